"""The files of a BIDS folder, their entities, and what they inherit."""

import json
import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._cells import decode_text
from natflow.io._image_files import require_content
from natflow.study._names import natural_order, subject_key

NIFTI = (".nii", ".nii.gz")
# The entities that tell one subject's runs of one task apart.
RUN_ENTITIES = {
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "run": "run",
}
_SUFFIXES = {"bold", "T1w", "mask", "events", "ratings", "timeseries", "regressors"}
_MAX_JSON_BYTES = 20_000_000


@dataclass(frozen=True, eq=False)
class BidsFile:
    """A file, with its name taken apart; entities have pybids' names."""

    path: Path
    entities: Mapping[str, Any]
    suffix: str
    extension: str

    @property
    def subject(self) -> str:
        return f"sub-{self.entities['subject']}"

    @property
    def run_name(self) -> str | None:
        """Session, run and the like, as in the file's name."""
        known = self.entities
        parts = [f"{short}-{known[name]}" for name, short in RUN_ENTITIES.items() if name in known]
        return "_".join(parts) or None

    @property
    def acquisition(self) -> tuple[str, str, str | None]:
        """What all files of one run have in common."""
        return self.subject, self.entities.get("task", ""), self.run_name


@cache
def _entity_definitions() -> list[Any]:
    from bids.layout import Config

    known = {**Config.load("bids").entities, **Config.load("derivatives").entities}
    return [entity for name, entity in known.items() if name not in ("datatype", "scans", "fmap")]


def _parse(path: Path) -> BidsFile:
    from bids.layout import parse_file_entities

    # BIDSLayout matches whole paths, so a data set kept under run-2/ would get that run throughout.
    entities = parse_file_entities(f"/{path.name}", entities=_entity_definitions())
    return BidsFile(path, entities, entities.pop("suffix", ""), entities.pop("extension", ""))


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        found = [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder ({error.strerror})") from None
    return sorted(found, key=lambda entry: natural_order(entry.name))


def _walk(folder: Path, children: tuple[str, ...] = ("sub-",)) -> Iterator[Path]:
    """Yield files of the top level and of subjects; never of work, previous or derivatives."""
    for entry in _entries(folder):
        if entry.is_dir():
            if entry.name.startswith(children):
                deeper = ("ses-", "anat", "func") if "sub-" in children else ("anat", "func")
                yield from _walk(Path(entry.path), () if entry.name[:4] in deeper[-2:] else deeper)
        elif entry.name.partition(".")[0].rpartition("_")[2] in _SUFFIXES:
            yield Path(entry.path)


def read_json_object(path: Path) -> dict[str, Any]:
    """Read a sidecar or a dataset description."""
    require_content(path)
    if path.stat().st_size > _MAX_JSON_BYTES:
        raise InputError(f"{path}: a JSON file may have at most {_MAX_JSON_BYTES:,} bytes")
    try:
        content = json.loads(decode_text(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}); mend it") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: must hold a JSON object, in braces")
    return content


def read_description(folder: Path) -> dict[str, Any]:
    """Return the folder's dataset_description.json, or nothing if it has none."""
    path = folder / "dataset_description.json"
    return read_json_object(path) if os.path.lexists(path) else {}


class BidsIndex:
    """The images, tables and sidecars of one BIDS folder that natflow has a use for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files = [_parse(path) for path in _walk(folder)]
        self._places: dict[tuple[Path, str], list[BidsFile]] = defaultdict(list)
        for file in self._files:
            self._places[file.path.parent, file.suffix].append(file)
        self._read = cache(read_json_object)

    def files(self, suffix: str, extensions: Collection[str]) -> list[BidsFile]:
        """Return subjects' files of one kind, in natural order."""
        return [
            file
            for file in self._files
            if file.suffix == suffix and file.extension in extensions and "subject" in file.entities
        ]

    def inherited(
        self, file: BidsFile, suffix: str, extensions: Collection[str], **entities: str
    ) -> list[Path]:
        """Return the files that apply to ``file`` by BIDS inheritance, the most specific last.

        ``file`` may belong to another folder, as a derivative does to its raw data.
        """
        wanted = {**file.entities, **entities}
        levels = [self.folder, self.folder / file.subject]
        if "session" in wanted:
            levels.append(levels[-1] / f"ses-{wanted['session']}")
        levels.append(levels[-1] / file.path.parent.name)
        found = []
        for level in levels:
            applying = [
                other
                for other in self._places.get((level, suffix), ())
                if other.extension in extensions and other.entities.items() <= wanted.items()
            ]
            found += [other.path for other in sorted(applying, key=lambda f: len(f.entities))]
        return found

    def nearest(
        self, file: BidsFile, suffix: str, extensions: Collection[str] = (".tsv",), **entities: str
    ) -> Path | None:
        """Return the most specific file of a kind that applies to ``file``."""
        return next(reversed(self.inherited(file, suffix, extensions, **entities)), None)

    def metadata(self, file: BidsFile) -> dict[str, Any]:
        """Return the file's sidecars, merged."""
        sidecars = self.inherited(file, file.suffix, (".json",))
        merged = {key: value for path in sidecars for key, value in self._read(path).items()}
        return {key: value for key, value in merged.items() if value not in (None, "n/a")}

    @property
    def participants(self) -> Path | None:
        """The folder's participants.tsv, if it has one."""
        path = self.folder / "participants.tsv"
        return path if os.path.lexists(path) else None


def select_files(
    folder: Path, files: Sequence[BidsFile], subjects: Sequence[str], tasks: Sequence[str]
) -> list[BidsFile]:
    """Return the BOLD files of these subjects and tasks; none named means all."""
    problems = [
        f"{file.path}: its name has no task-, which natflow takes as the condition; add one"
        for file in files
        if "task" not in file.entities
    ]
    has_tasks = list(dict.fromkeys(file.entities.get("task", "") for file in files))
    has_subjects = {subject_key(file.subject): file.subject for file in files}
    problems += [
        f"{folder}: has no task {task!r}; it has {', '.join(has_tasks[:20])}"
        for task in tasks
        if task not in has_tasks
    ]
    problems += [
        f"{folder}: has no subject {name!r} with BOLD runs; it has "
        + ", ".join(list(has_subjects.values())[:8])
        + ", ..." * (len(has_subjects) > 8)
        for name in subjects
        if subject_key(name) not in has_subjects
    ]
    wanted = set(map(subject_key, subjects)) or set(has_subjects)
    selected = [
        file
        for file in files
        if subject_key(file.subject) in wanted and file.acquisition[1] in (tasks or has_tasks)
    ]
    if problems or not selected:
        raise InputError(problems or f"{folder}: has no run of these subjects and tasks")
    return selected
