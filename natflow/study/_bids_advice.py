"""What to do about a folder that has no runs to analyse."""

import shlex
from pathlib import Path

from natflow.io._image_files import file_format
from natflow.io._patterns import matching

_PLACES = ("sub-*/func", "sub-*/ses-*/func", "sub-*/ses-*", "sub-*", "sub-*/*", "*", ".")


def _bids_folders(folder: Path) -> list[Path]:
    places = [*folder.glob("*/sub-*/"), *folder.glob("derivatives/*/sub-*/")]
    return sorted({place.parent for place in places if place.parent.name != "previous"})


def _example(folder: Path) -> Path | None:
    """Return the file that is most likely a series."""
    for place in _PLACES:
        if files := [file for file in matching(folder / place / "*") if file_format(file)]:
            return max(files[:200], key=lambda file: file.stat().st_size if file.is_file() else 0)
    return None


def no_runs_advice(folder: Path) -> str:
    """Return what to do about a folder in which no BOLD run was found."""
    tables = [name for name in ("runs.tsv", "runs.csv", "study.tsv") if (folder / name).is_file()]
    subjects = [place for place in (folder, *folder.parents[:2]) if place.name.startswith("sub-")]
    funcs = [file.name for place in _PLACES[:2] for file in matching(folder / place / "*")]
    is_minimal = any("_boldref." in name or "_xfm." in name for name in funcs)
    if tables:
        advice = f"to analyse the study table in it, give {folder / tables[0]}"
    elif is_minimal and not any("_bold_" in name for name in funcs):
        advice = (
            "it has only references and transforms, as fMRIPrep leaves at --level minimal or "
            "resampling; run fMRIPrep again with --level full"
        )
    elif inner := _bids_folders(folder):
        advice = f"did you mean {' or '.join(map(str, inner[:3]))}?"
    elif subjects and not any(folder.glob("sub-*/")):
        advice = f"give the folder that holds the sub-* folders, {subjects[0].parent}"
    elif example := _example(folder):
        advice = (
            f"if files such as {example.relative_to(folder)} are the runs, list them in a study "
            "table with the columns subject, condition and path"
        )
    else:
        advice = "it holds no images or tables at all"
    return f"{folder}: has no BOLD runs named as in BIDS (sub-*/[ses-*/]func/*_bold.*); {advice}"


def raw_advice(folder: Path) -> str:
    """Return what to do about raw data that was given to an analysis."""
    ready = [
        place for place in _bids_folders(folder) if place.is_relative_to(folder / "derivatives")
    ]
    return (
        f"{folder}: holds raw BIDS data, which is not yet aligned between subjects; run "
        f"`natflow preprocess {shlex.quote(str(folder))} -o OUT` and analyse OUT"
        + (f", or analyse {' or '.join(map(str, ready[:3]))}" if ready else "")
        + ". Runs that are already preprocessed can be listed in a study table"
    )
