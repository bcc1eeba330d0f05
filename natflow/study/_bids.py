"""The runs of a folder of BIDS derivatives: fMRIPrep's, or those of ``natflow preprocess``."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._image_files import plausible_tr
from natflow.settings._base import AnalysisSettings
from natflow.study._bids_index import NIFTI, BidsFile, BidsIndex, read_description, select_files
from natflow.study._run import Run

_SERIES = (*NIFTI, ".func.gii", ".dtseries.nii", ".ptseries.nii")
_NATIVE = "native"
_INDIVIDUAL_SPACES = (_NATIVE, "T1w", "anat", "fsnative", "boldref", "func", "individual")


def is_simulated(folder: Path) -> bool:
    """Tell whether a BIDS folder says that its data are simulated."""
    return read_description(folder).get("Simulated") is True


def is_raw_bids(folder: str | Path) -> bool:
    """Tell whether a folder holds BOLD runs as they came from the scanner."""
    return is_raw(BidsIndex(Path(folder)))


def is_raw(index: BidsIndex) -> bool:
    """Tell the same of an indexed folder. Old derivatives state no type, but their names do."""
    runs = index.files("bold", _SERIES)
    if not runs or read_description(index.folder).get("DatasetType") == "derivative":
        return False
    return any(not {"space", "desc"} & run.entities.keys() for run in runs)


def sidecar_tr(file: BidsFile, metadata: dict[str, Any], notices: list[str]) -> float | None:
    """Return the RepetitionTime of a run's sidecars, in seconds."""
    if (stated := metadata.get("RepetitionTime")) is None:
        return None
    is_number = isinstance(stated, int | float) and not isinstance(stated, bool)
    if not is_number or (seconds := plausible_tr(stated)) is None:
        raise InputError(
            f"{file.path}: its sidecar's RepetitionTime is {stated!r}; give a number of seconds"
        )
    if seconds < stated / 100:
        notices.append(f"A RepetitionTime of {stated:g} was read as milliseconds.")
    return seconds


def read_bids_runs(
    folder: Path, settings: AnalysisSettings
) -> tuple[list[Run], Path | None, list[str]]:
    """Return the runs in one space, the participants table, and notices. No image is opened."""
    index = BidsIndex(folder)
    files = index.files("bold", _SERIES)
    if not files or is_raw(index):
        raise InputError(_raw_advice(folder) if files else no_runs_advice(folder))
    files = select_files(folder, files, settings.participant_label, settings.conditions)
    space, chosen = _in_one_space(folder, files, settings.space)
    notices = list(_space_notices(space, chosen, files))
    raw = _raw_data(folder)
    runs, problems = [], list[str]()
    for file in chosen:
        try:
            metadata = index.metadata(file)
            # The raw tables count from a volume that this run no longer has.
            source = None if metadata.get("DroppedVolumes") else raw
            runs.append(_run(file, sidecar_tr(file, metadata, notices), index, source))
            notices += _repeated_steps(metadata, settings)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return runs, index.participants or (raw.participants if raw else None), notices


def _run(file: BidsFile, tr: float | None, index: BidsIndex, raw: BidsIndex | None) -> Run:
    def table(suffix: str) -> Path | None:
        return index.nearest(file, suffix) or (raw.nearest(file, suffix) if raw else None)

    subject, task, name = file.acquisition
    masks = index.inherited(file, "mask", NIFTI, desc="brain") if file.extension in NIFTI else []
    # A mask without a space applies by name, but lies on the scanner's grid.
    masks = [mask for mask in masks if ("_space-" in mask.name) == ("space" in file.entities)]
    return Run(
        subject=subject,
        condition=task,
        run=name,
        path=file.path,
        tr=tr,
        confounds=index.nearest(file, "timeseries", desc="confounds")
        or index.nearest(file, "regressors", desc="confounds"),
        events=table("events"),
        ratings=table("ratings"),
        mask=masks[-1] if masks else None,
        where=str(file.path),
    )


def no_runs_advice(folder: Path) -> str:
    """Return what to do about a folder in which no BOLD run was found."""
    tables = [name for name in ("runs.tsv", "runs.csv", "study.tsv") if (folder / name).is_file()]
    if tables:
        advice = f"to analyse the study table in it, give {folder / tables[0]}"
    elif inner := _bids_folders(folder):
        advice = f"did you mean {' or '.join(map(str, inner[:3]))}?"
    else:
        advice = "give the folder that holds the sub-* folders"
    return f"{folder}: has no BOLD runs named as in BIDS (sub-*/[ses-*/]func/*_bold.*); {advice}"


def _bids_folders(folder: Path) -> list[Path]:
    places = [*folder.glob("*/sub-*/"), *folder.glob("derivatives/*/sub-*/")]
    return sorted({place.parent for place in places if place.parent.name != "previous"})


def _raw_advice(folder: Path) -> str:
    ready = [
        place for place in _bids_folders(folder) if place.is_relative_to(folder / "derivatives")
    ]
    return (
        f"{folder}: holds raw BIDS data, which is not yet aligned between subjects; run "
        f"`natflow preprocess {shlex.quote(str(folder))} -o OUT` and analyse OUT"
        + (f", or analyse {' or '.join(map(str, ready[:3]))}" if ready else "")
        + ". Runs that are already preprocessed can be listed in a study table"
    )


def _space_name(file: BidsFile) -> str:
    """Return the space as fMRIPrep's --output-spaces writes it, such as fsLR:den-91k."""
    known = file.entities
    parts = [f"{name}-{known[name]}" for name in ("res", "den", "desc", "echo") if name in known]
    return ":".join([known.get("space", _NATIVE), *(p for p in parts if p != "desc-preproc")])


def _in_one_space(
    folder: Path, files: Sequence[BidsFile], wanted: str | None
) -> tuple[str, list[BidsFile]]:
    spaces: dict[str, list[BidsFile]] = defaultdict(list)
    for file in files:
        spaces[_space_name(file)].append(file)
    names = sorted(spaces)
    if wanted is not None:
        parts = set(wanted.casefold().removeprefix("space-").replace("_", ":").split(":"))
        parts_of = {name: set(name.casefold().split(":")) for name in names}
        names = [n for n in names if parts == parts_of[n]] or [
            n for n in names if parts <= parts_of[n]
        ]
        if not names:
            raise InputError(
                f"{folder}: has no runs in the space {wanted!r}; "
                f"give --space one of {', '.join(sorted(spaces))}"
            )
    if len(names) > 1:
        raise InputError(
            f"{folder}: has runs in several spaces; choose one with --space: {', '.join(names)}"
        )
    # One path stands for both hemispheres; a lone right one stays, to be reported.
    left = {file.acquisition for file in spaces[names[0]] if file.entities.get("hemi") == "L"}
    return names[0], [
        file
        for file in spaces[names[0]]
        if file.entities.get("hemi") != "R" or file.acquisition not in left
    ]


def _space_notices(
    space: str, chosen: Sequence[BidsFile], files: Sequence[BidsFile]
) -> Iterator[str]:
    if space.partition(":")[0] in _INDIVIDUAL_SPACES and len({f.subject for f in chosen}) > 1:
        yield (
            f"The space {space} is each subject's own, so a feature is not the same place in "
            "different subjects. Choose a template space with --space."
        )
    absent = {file.acquisition for file in files} - {file.acquisition for file in chosen}
    for name in sorted(" ".join(filter(None, parts)) for parts in absent):
        yield f"{name} has no file in the space {space} and was left out."


def _raw_data(folder: Path) -> BidsIndex | None:
    """Return the raw data of a derivative, because fMRIPrep copies neither events nor scores."""
    description = read_description(folder)
    links = description.get("DatasetLinks")
    link = links.get("raw") if isinstance(links, dict) else None
    places = [folder / link.removeprefix("file://")] if isinstance(link, str) else []
    places += [folder / "sourcedata" / "raw", folder / "sourcedata"]
    places += [place.parent for place in (folder, folder.parent) if place.name == "derivatives"]
    for place in places:
        try:
            if place != folder and any(place.glob("sub-*/")):
                return BidsIndex(place)
        except (OSError, ValueError, InputError):  # a link from another machine
            continue
    return None


def _repeated_steps(metadata: dict[str, Any], settings: AnalysisSettings) -> Iterator[str]:
    if settings.smooth and isinstance(fwhm := metadata.get("SmoothingFWHM"), int | float) and fwhm:
        yield f"The runs were already smoothed by {fwhm:g} mm; --smooth smooths them again."
    cleans = settings.denoise or settings.detrend or settings.high_pass or settings.scrub
    if cleans and metadata.get("TemporalCleaning"):
        yield (
            "The runs were already cleaned in preprocessing and are now cleaned again, which can "
            "put back what was removed. Clean in one of the two places."
        )
