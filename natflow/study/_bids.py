"""The runs of a folder of BIDS derivatives: fMRIPrep's, XCP-D's or natflow's own."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._censoring import is_postprocessed
from natflow.io._image_files import plausible_tr
from natflow.settings._base import AnalysisSettings
from natflow.study._bids_advice import no_runs_advice as no_runs_advice
from natflow.study._bids_advice import raw_advice
from natflow.study._bids_index import NIFTI, BidsFile, BidsIndex, read_description, select_files
from natflow.study._bids_spaces import in_one_space
from natflow.study._names import natural_order, run_order, some, subject_key
from natflow.study._raters import BEHAVIOUR, has_raters, in_session, patterns_for, rater_patterns
from natflow.study._run import Run
from natflow.study._selection import chosen_runs

_SERIES = (*NIFTI, ".func.gii", ".dtseries.nii", ".ptseries.nii")
_RECORDINGS = (".tsv.gz", ".tsv")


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
    processed = {run.acquisition for run in runs if _is_processed(run)}
    return len({run.acquisition for run in runs if not _is_processed(run)}) >= len(processed)


def _is_processed(file: BidsFile) -> bool:
    return bool({"space", "desc"} & file.entities.keys())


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
    notices = list[str]()
    files = without_strays(_series(index), notices)
    files = select_files(folder, files, settings.participant_label, settings.conditions)
    kept = chosen_runs(folder, [file.acquisition for file in files], settings, notices)
    chosen = in_one_space(folder, [files[i] for i in kept], settings.space, notices)
    chosen.sort(key=_scanning_order)
    raw = _raw_data(folder)
    raters = [rater_patterns(each.folder, BEHAVIOUR) for each in (index, raw) if each]
    runs, problems = [], list[str]()
    for file in chosen:
        try:
            metadata = _metadata(file, index, raw, settings)
            # The raw tables count from a volume that this run no longer has.
            is_shifted = metadata.get("DroppedVolumes") or is_postprocessed(file.path)
            sources = [index] if is_shifted or raw is None else [index, raw]
            run = _run(file, sidecar_tr(file, metadata, notices), sources)
            ratings = run.ratings or _recordings(file, sources, raters, notices)
            runs.append(replace(run, ratings=ratings))
            notices += _repeated_steps(metadata, settings)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return runs, index.participants or (raw.participants if raw else None), notices


def _scanning_order(file: BidsFile) -> tuple[Any, ...]:
    subject, task, name = file.acquisition
    session, *within = run_order(name)
    return natural_order(subject), session, natural_order(task), *within


def _series(index: BidsIndex) -> list[BidsFile]:
    """Return the processed BOLD files, and XCP-D's parcel series."""
    files = [f for f in index.files("bold", _SERIES) if f.entities.get("part", "mag") == "mag"]
    if is_raw(index) and not (files := list(filter(_is_processed, files))):
        raise InputError(raw_advice(index.folder))
    for extension in (".tsv", ".ptseries.nii"):  # XCP-D writes the same values as both
        if found := [f for f in index.files("timeseries", [extension]) if is_postprocessed(f.path)]:
            return files + found
    if not files:
        raise InputError(no_runs_advice(index.folder))
    return files


def without_strays(files: list[BidsFile], notices: list[str]) -> list[BidsFile]:
    """Leave out files with odd names or in wrong folders, unless a subject has no others."""
    usual = {(f.subject, f.acquisition[1]) for f in files if f.is_regular and f.is_in_place}

    def is_stray(file: BidsFile) -> bool:
        if "task" not in file.entities:
            return True
        is_odd = not (file.is_regular and file.is_in_place)
        owners = [part for part in file.path.parent.parts[-3:] if part.startswith("sub-")]
        is_foreign = bool(usual and owners) and subject_key(owners[-1]) != subject_key(file.subject)
        return is_odd and (is_foreign or (file.subject, file.acquisition[1]) in usual)

    strays = dict.fromkeys(filter(is_stray, files))
    if len(strays) == len(files):
        return files
    if strays:
        notices.append(
            "Files that have no task-, another odd name, or lie in the wrong folder were left "
            f"out: {some([str(file.path) for file in strays], 3)}."
        )
    return [file for file in files if file not in strays]


def _metadata(
    file: BidsFile, index: BidsIndex, raw: BidsIndex | None, settings: AnalysisSettings
) -> dict[str, Any]:
    """Return a run's sidecars; a parcel series, which has no header, may take its BOLD run's TR."""
    try:
        metadata = index.metadata(file)
    except InputError as error:
        if settings.tr is None:
            raise InputError(f"{error}, or pass --tr to do without it") from None
        return {}
    if file.suffix != "bold" and "RepetitionTime" not in metadata:
        scans = [(i, f) for i in (index, raw) if i for f in i.scans.get(file.acquisition, ())]
        for source, scan in scans:
            with suppress(InputError, KeyError):
                return metadata | {"RepetitionTime": source.metadata(scan)["RepetitionTime"]}
    return metadata


def _recordings(
    file: BidsFile, sources: list[BidsIndex], raters: list[list[Path]], notices: list[str]
) -> Path | None:
    """Return a run's _stim files, or else the subject's in beh/, or else those of all raters."""
    for source, patterns in zip(sources, raters, strict=False):
        if found := source.inherited(file, "stim", _RECORDINGS, whatever="recording"):
            name = re.sub(r"recording-[^_]+", "recording-*", found[-1].name)
            return found[-1].with_name(name) if len(found) > 1 else found[-1]
        if len(fitting := patterns_for(dict(file.entities), patterns)) == 1:
            everyone = in_session(fitting[0], file.entities.get("session"))
            within = str(everyone.relative_to(source.folder))
            if has_raters(own := source.folder / within.replace("sub-*", file.subject)):
                return own
            notices.append(
                f"A subject without ratings of their own has the mean of all raters: {everyone}."
            )
            return everyone
    return None


def _run(file: BidsFile, tr: float | None, sources: list[BidsIndex]) -> Run:
    def table(suffix: str) -> Path | None:
        return next(filter(None, (source.nearest(file, suffix) for source in sources)), None)

    index = sources[0]
    tables = index.inherited(file, "timeseries", [".tsv"], desc="confounds")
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
        confounds=next((t for t in reversed(tables) if not is_postprocessed(t)), None),
        events=table("events"),
        ratings=table("ratings"),
        mask=masks[-1] if masks else None,
        where=str(file.path),
    )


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
