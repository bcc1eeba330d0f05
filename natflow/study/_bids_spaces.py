"""One file for each run, where a folder holds it in several spaces or versions."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from natflow._errors import InputError
from natflow.io._bids_names import spelled, unpadded
from natflow.study._bids_index import RUN_ENTITIES, BidsFile

_NATIVE = "native"
INDIVIDUAL_SPACES = (_NATIVE, "T1w", "T2w", "anat", "fsnative", "boldref", "func", "individual")
_OF_SPACE = ("tpl", "cohort", "res", "den", "seg", "atlas", "desc", "echo")
_OF_RUN = ("subject", "task", "hemi", *(name for name in RUN_ENTITIES if name != "reconstruction"))
# What fMRIPrep's --output-spaces takes, but writes otherwise in a file's name.
_TYPED = {
    "anat": "t1w",
    **dict.fromkeys(("func", "run", "boldref", "sbref"), _NATIVE),
    **{f"fsaverage:den-{d}": f"fsaverage{n}" for d, n in (("10k", 5), ("41k", 6), ("164k", ""))},
}
_KINDS = {".func.gii": "gifti", ".dtseries.nii": "cifti", ".ptseries.nii": "ptseries"}


def _space_name(file: BidsFile) -> str:
    """Return the space as fMRIPrep's --output-spaces writes it, such as fsLR:den-91k."""
    known = file.entities
    parts = [f"{name}-{known[name]}" for name in _OF_SPACE if name in known]
    return ":".join([known.get("space", _NATIVE), *(p for p in parts if p != "desc-preproc")])


def _version(file: BidsFile) -> str:
    """Return what tells apart files of one scan in one space, such as two reconstructions."""
    others = {k: v for k, v in file.entities.items() if k not in ("space", *_OF_SPACE, *_OF_RUN)}
    return ":".join(spelled(*item) for item in others.items()) or "plain"


def _scan(file: BidsFile) -> tuple[str, ...]:
    return tuple(unpadded(file.entities.get(name, "")) for name in _OF_RUN if name != "hemi")


def _parts(name: str) -> set[str]:
    text = re.sub(r"\+(?=\w)", ":cohort-", name.casefold().removeprefix("space-"))
    return {re.sub(r"-0+(?=\d)", "-", part) for part in re.split("[:_]", text)} - {"desc-preproc"}


def _by_space(files: Iterable[BidsFile]) -> dict[str, list[BidsFile]]:
    kinds: dict[str, dict[str, list[BidsFile]]] = defaultdict(lambda: defaultdict(list))
    for file in files:
        kinds[_space_name(file)][_KINDS.get(file.extension, "nifti")].append(file)
    return {
        name if len(each) == 1 else f"{name}:{kind}": own
        for name, each in sorted(kinds.items())
        for kind, own in each.items()
    }


def _matching(names: Iterable[str], wanted: set[str]) -> list[str]:
    parts = {name: _parts(name) for name in names}
    exact = [name for name in parts if wanted == parts[name]]
    return exact or [name for name in parts if wanted <= parts[name]]


def _asked_for(folder: Path, names: Sequence[str], typed: str, versions: set[str]) -> list[str]:
    for text in (typed, _TYPED.get(typed.casefold(), typed), typed.replace(":res-native", "")):
        if found := _matching(names, _parts(text) - versions):
            return found
    raise InputError(
        f"{folder}: has no runs in the space {typed!r}; give --space one of {', '.join(names)}"
    )


def _only_choice(spaces: dict[str, list[BidsFile]]) -> list[str]:
    """Pass over subjects' own spaces and a few stray files, if one template has every run."""
    scans = {name: set(map(_scan, files)) for name, files in spaces.items()}
    every = set().union(*scans.values())
    serious = [
        name
        for name in spaces
        if name.partition(":")[0] not in INDIVIDUAL_SPACES and 2 * len(scans[name]) >= len(every)
    ]
    return serious if len(serious) == 1 and scans[serious[0]] == every else list(spaces)


def in_one_space(
    folder: Path, files: Sequence[BidsFile], typed: str | None, notices: list[str]
) -> list[BidsFile]:
    """Return a file for each run in the space that ``typed`` names, or in the only one there is."""
    spaces = _by_space(files)
    versions = {part for file in files for part in _parts(_version(file))}
    names = _asked_for(folder, list(spaces), typed, versions) if typed else list(spaces)
    choices = _only_choice({name: spaces[name] for name in names})
    if len(choices) > 1:
        cause = f"several spaces fit {typed!r}" if typed else "has runs in several spaces"
        raise InputError(f"{folder}: {cause}; choose one with --space: {', '.join(choices)}")
    (space,) = choices
    if others := [name for name in names if name != space]:
        notices.append(f"The runs in {space} are used, and not those in {', '.join(others)}.")
    scans: dict[tuple[str, ...], list[BidsFile]] = defaultdict(list)
    for file in spaces[space]:
        scans[_scan(file)].append(file)
    absent = {file.acquisition for file in files if _scan(file) not in scans}
    for name in sorted(" ".join(filter(None, parts)) for parts in absent):
        notices.append(f"{name} has no file in the space {space} and was left out.")
    wanted = _parts(typed or "") & versions
    return [_one_file(own, space, wanted, notices) for own in scans.values()]


def _one_file(files: list[BidsFile], space: str, wanted: set[str], notices: list[str]) -> BidsFile:
    # One path stands for both hemispheres; a lone right one stays, to be reported.
    files = [file for file in files if file.entities.get("hemi") != "R"] or files
    versions = list(dict.fromkeys(map(_version, files)))
    chosen = _matching(versions, wanted) if wanted and len(versions) > 1 else versions
    if len(chosen) != 1:
        raise InputError(
            f"{files[0].path}: is one of {len(versions)} versions of one scan, which would be "
            f"counted twice; choose with --space: {', '.join(f'{space}:{v}' for v in versions)}"
        )
    *copies, file = sorted(
        (file for file in files if _version(file) in chosen), key=lambda file: len(file.extension)
    )
    if others := [copy.path for copy in copies if f"{copy.path}.gz" != str(file.path)]:
        raise InputError(
            f"{file.path}: names the same run as {others[0]}; move one out of the folder, or "
            "tell them apart with ses- or run- in their names"
        )
    if copies:
        notices.append("Where a run is there as both .nii and .nii.gz, the .nii.gz file is used.")
    return file
