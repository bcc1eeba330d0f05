"""What can be analysed, but may well count data twice or compare what does not correspond."""

import filecmp
import gzip
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from natflow.io._bids_names import parse_name, spelled
from natflow.io._image_files import reading
from natflow.study._bids_spaces import INDIVIDUAL_SPACES
from natflow.study._checks import runs_by_subject
from natflow.study._names import run_number, session_of, some
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.study._volume_paths import is_image

_SAMPLE_BYTES, _UNPACKED_BYTES = 4096, 8_000_000


def _samples(path: Path) -> tuple[int, bytes]:
    """Return what two files with one content share; gzip ends with its content's checksum."""
    with open(path, "rb", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        if path.suffix == ".gz":
            return 0, os.pread(file.fileno(), 8, max(size - 8, 0))
        starts = (size // 3, size // 2, max(size - _SAMPLE_BYTES, 0))
        return size, b"".join(os.pread(file.fileno(), _SAMPLE_BYTES, start) for start in starts)


def _are_same(first: Path, second: Path) -> bool:
    if first.suffix != ".gz":
        return filecmp.cmp(first, second, shallow=False)
    with reading(second), gzip.open(first) as one, gzip.open(second) as other:
        return one.read(_UNPACKED_BYTES) == other.read(_UNPACKED_BYTES)


def _end_files(run: Run) -> tuple[Path, ...]:
    """Return a run's first and last data file: a header or one volume does not identify it."""
    files = list(filter(is_image, (run.path, *run.info.other_files))) or [run.path]
    return tuple(dict.fromkeys((files[0], files[-1])))


def copied_runs(runs: Sequence[Run]) -> Iterator[str]:
    """Yield a warning if different files have the same content."""
    first_with: dict[int, tuple[Path, ...]] = {}
    copies = []
    for files in dict.fromkeys(map(_end_files, runs)):
        if all(file.is_file() for file in files):
            first = first_with.setdefault(hash(tuple(map(_samples, files))), files)
            if first != files and all(map(_are_same, first, files)):
                copies.append(f"{files[0]} is a copy of {first[0]}")
    if copies:
        yield f"The same data are counted more than once: {some(copies, 3)}."


def _templates(runs: Sequence[Run]) -> Iterator[str]:
    examples: dict[str, str] = {}
    for run in runs:
        known = parse_name(run.path.name).entities
        if "space" in known or run._is_from_folder:
            parts = [spelled(key, known[key]) for key in ("cohort", "seg", "atlas") if key in known]
            examples.setdefault(":".join([known.get("space", "native"), *parts]), run.subject)
    if len(examples) > 1:
        listed = some([f"{name} ({subject})" for name, subject in examples.items()], 4)
        yield f"By their names the runs lie in different templates, which are pooled: {listed}."
    own = [name for name in examples if name.partition(":")[0] in INDIVIDUAL_SPACES]
    if own and len({run.subject for run in runs}) > 1:
        yield (
            f"The space {own[0]} is each subject's own, so a feature is not the same place in "
            "different subjects. To compare them, use runs in a template space."
        )


def _orders(study: Study, condition: str) -> Iterator[str]:
    by_subject = runs_by_subject(study.runs_of(condition))
    for subject, runs in by_subject.items():
        places = {(session_of(run.run), run_number(run.run) or "1") for run in runs}
        has_entities = any(re.search(r"(acq|dir|ce|rec)-", run.run or "") for run in runs)
        if len(places) < len(runs) and (has_entities or runs[0]._is_from_folder):
            yield (
                f"The names do not tell in which order the runs of {condition} were scanned. They "
                f"are taken as separate runs, in this order for {subject}: "
                f"{some([run.run or 'the one without a number' for run in runs])}. If that is "
                f"wrong, number them in the run column of {runs[0]._table}."
            )
            return
    numbers = {
        subject: tuple(run_number(run.run) or "1" for run in runs)
        for subject, runs in by_subject.items()
        if runs[0]._is_from_folder
    }
    having = defaultdict(list)
    for subject, own in numbers.items():
        having[own].append(subject)
    for usual, _ in Counter(numbers.values()).most_common(1):
        for own, subjects in having.items():
            if own != usual and len(own) == len(usual):
                yield (
                    f"Run {', '.join(own)} of {condition} in {some(subjects)} is taken to show "
                    f"what run {', '.join(usual)} shows in other subjects."
                )


def doubts(study: Study) -> Iterator[str]:
    """Yield warnings that follow from the runs' names."""
    yield from _templates(study.runs)
    for condition in study.conditions:
        yield from _orders(study, condition)
