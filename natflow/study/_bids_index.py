"""The files of a BIDS folder, their entities, and what they inherit."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._bids_names import applies_to, parse_name, read_json_object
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
_SUFFIXES = {"bold", "T1w", "mask", "events", "ratings", "stim", "timeseries"}


@dataclass(frozen=True, eq=False)
class BidsFile:
    """A file, with its name taken apart; entities have their long names, such as subject."""

    path: Path
    entities: Mapping[str, Any]
    suffix: str
    extension: str
    is_regular: bool = True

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
    def is_in_place(self) -> bool:
        """Whether the file lies in the func folder of the subject and session that it names."""
        session = [f"ses-{self.entities['session']}"] if "session" in self.entities else []
        folders = [part for part in self.path.parent.parts[-3:] if session or part[:4] != "ses-"]
        return folders[-2 - len(session) :] == [self.subject, *session, "func"]

    @property
    def acquisition(self) -> tuple[str, str, str | None]:
        """What all files of one run have in common."""
        return self.subject, self.entities.get("task", ""), self.run_name


def _parse(path: Path) -> BidsFile:
    return BidsFile(path, *parse_name(path.name))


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
        else:
            yield Path(entry.path)


def read_description(folder: Path) -> dict[str, Any]:
    """Return the folder's dataset_description.json, or nothing if it cannot be read."""
    try:
        return read_json_object(folder / "dataset_description.json")
    except InputError:
        return {}


class BidsIndex:
    """The images, tables and sidecars of one BIDS folder that natflow has a use for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files = [file for file in map(_parse, _walk(folder)) if file.suffix in _SUFFIXES]
        self._places: dict[tuple[Path, str], list[BidsFile]] = defaultdict(list)
        for file in self._files:
            self._places[file.path.parent, file.suffix].append(file)
        self._read = cache(read_json_object)

    @cached_property
    def scans(self) -> dict[tuple[str, str, str | None], list[BidsFile]]:
        """The BOLD files of each run, in whatever space and format."""
        found = defaultdict(list)
        for file in self._files:
            if file.suffix == "bold" and "subject" in file.entities:
                found[file.acquisition].append(file)
        return found

    def files(self, suffix: str, extensions: Collection[str]) -> list[BidsFile]:
        """Return subjects' files of one kind, in natural order."""
        return [
            file
            for file in self._files
            if file.suffix == suffix and file.extension in extensions and "subject" in file.entities
        ]

    def inherited(
        self,
        file: BidsFile,
        suffix: str,
        extensions: Collection[str],
        whatever: str = "",
        **entities: str,
    ) -> list[Path]:
        """Return the files that apply to ``file`` by BIDS inheritance, the most specific last.

        ``file`` may belong to another folder, as a derivative does to its raw data. The entity
        ``whatever`` may have any value.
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
                if other.extension in extensions
                and (other.is_regular or not file.is_regular)
                and applies_to({k: v for k, v in other.entities.items() if k != whatever}, wanted)
            ]
            found += [other.path for other in sorted(applying, key=lambda f: len(f.entities))]
        return found

    def nearest(
        self, file: BidsFile, suffix: str, extensions: Collection[str] = (".tsv",), **entities: str
    ) -> Path | None:
        """Return the most specific file of a kind that applies to ``file``."""
        return next(reversed(self.inherited(file, suffix, extensions, "", **entities)), None)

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
        and not tasks
        and (not subjects or subject_key(file.subject) in map(subject_key, subjects))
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
