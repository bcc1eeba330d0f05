"""Events: what was shown when, from a BIDS table or from FSL's three-column files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from natflow._errors import InputError
from natflow.io._cells import Row, is_comment, read_rows
from natflow.io._numbers import is_missing, looks_numeric
from natflow.io._patterns import files_of, is_pattern
from natflow.io._tables import Table, column_key, read_table
from natflow.study._names import spelling_problems

_FSL_COLUMNS = ["onset", "duration", "weight"]
_ENDINGS = (".txt", ".tsv", ".csv", ".ev", ".bfsl", ".1d", ".dat", ".par", "")
# Parts of a file's name that say whose events they are, and not of what.
_OF_THE_RUN = re.compile(r"(sub|ses|task|acq|dir|run)-.+|(subj?(ect)?|sess?|run)-?\d+|events", re.I)


@dataclass(frozen=True)
class Events:
    """A run's events, in seconds from its first kept volume."""

    onsets: np.ndarray
    durations: np.ndarray
    table: Table

    def labels(self, column: str = "trial_type") -> list[str | None]:
        """Return each event's value in a column, None where it has none."""
        labels = self.table.text(column)
        if problems := list(spelling_problems(self.table, column, labels)):
            raise InputError(problems)
        return labels


class _JoinedTable(Table):
    """The rows of several three-column files, each of which is one trial type."""

    def __init__(self, path: Path, rows: list[tuple[Path, Row]]) -> None:
        named = [Row(row.line, [*row.cells, _trial_type(file, path)]) for file, row in rows]
        super().__init__(path, Row(0, [*_FSL_COLUMNS, "trial_type"]), named, {})
        self._rows_of = rows

    def where(self, index: SupportsIndex) -> str:
        file, row = self._rows_of[index]
        return f"{file}, line {row.line}"


def _trial_type(file: Path, named_by: Path) -> str:
    """Return a file's name without what names its run, or what its pattern spells out."""
    shared = {folder.name for folder in file.parents[:3]}
    if is_pattern(named_by):
        shared |= set(named_by.stem.split("_"))
    parts = [p for p in file.stem.split("_") if p not in shared and not _OF_THE_RUN.fullmatch(p)]
    return "_".join(parts) or file.stem


def events_files(path: str | Path) -> list[Path]:
    """Return the table that a path names, or the files of a folder or a pattern."""
    path = Path(path)
    return files_of(path, lambda f: is_pattern(path) or f.suffix.lower() in _ENDINGS, "events")


def _rows(path: Path) -> list[Row]:
    rows = (Row(row.line, [cell for cell in row.cells if cell]) for row in read_rows(path))
    return [row for row in rows if not is_comment(row.cells)]


def has_no_events(path: Path) -> bool:
    """Tell whether a table is empty or has a header alone, as converters leave them."""
    if not path.is_file() or path.stat().st_size > 2000:
        return False
    try:
        rows = _rows(path)
    except InputError:
        return False
    if rows and "onset" not in map(column_key, rows[0].cells):
        return False
    return all(is_missing(cell) for row in rows[1:] for cell in row.cells)


def _three_columns(path: Path, rows: list[Row]) -> list[tuple[Path, Row]]:
    """Return the rows of a three-column file, but for those of weight 0, which mark no event."""
    for row in rows:
        if len(row.cells) != len(_FSL_COLUMNS) or not all(map(looks_numeric, row.cells)):
            raise InputError(
                f"{path}, line {row.line}: is not an onset, a duration and a weight, as in FSL's "
                "files; other events need one table with the header onset, duration, trial_type"
            )
    table = Table(path, Row(0, _FSL_COLUMNS), rows, {})
    onsets, durations, weights = map(table.numbers, _FSL_COLUMNS)
    if rows and (onsets < durations).all() and (durations < weights).all():
        raise InputError(
            f"{path}: looks like AFNI's three onsets for each run, not FSL's onset, duration and "
            "weight; give one table with the header onset, duration, trial_type"
        )
    return [(path, row) for row, weight in zip(rows, weights, strict=True) if weight]


def _table(path: Path) -> Table:
    files = {file: _rows(file) for file in events_files(path)}
    first, rows = next(iter(files.items()))
    has_header = any(column_key(cell) == "onset" for row in rows[:50] for cell in row.cells)
    if len(files) == 1 and (has_header or not rows or not any(map(looks_numeric, rows[0].cells))):
        return read_table(first, required=("onset", "duration"))
    joined = [row for file, own in files.items() for row in _three_columns(file, own)]
    if not joined:
        raise InputError(f"{path}: has no events")
    order = np.argsort(_JoinedTable(path, joined).numbers("onset"), kind="stable")
    return _JoinedTable(path, [joined[index] for index in order])


def read_events(path: str | Path) -> Events:
    """Read a table with onset and duration, or FSL's files; a missing duration is an instant."""
    table = _table(Path(path))
    onsets, durations = table.numbers("onset"), np.nan_to_num(table.numbers("duration"))
    problems = [f"{table.where(i)}: has no onset" for i in np.flatnonzero(np.isnan(onsets))]
    problems += [
        f"{table.where(i)}: has a negative duration" for i in np.flatnonzero(durations < 0)
    ]
    if problems:
        raise InputError(problems[:5])
    return Events(onsets, durations, table)
