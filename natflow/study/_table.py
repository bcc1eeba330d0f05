"""The table with a row per run."""

import difflib
import math
from pathlib import Path
from typing import Any, NamedTuple

from natflow._errors import InputError
from natflow.io._tables import Table, column_key, read_table
from natflow.study._names import spelling_problems
from natflow.study._participants import SUBJECT_ALIASES
from natflow.study._paths import locate, why_missing
from natflow.study._run import Run
from natflow.study._volume_paths import first_file

FORMAT_VERSION = 1
MAX_RUNS = 20_000
MAX_TR = 60.0
_REQUIRED = ("subject", "condition", "path")
FILE_COLUMNS = ("path", "confounds", "events", "ratings", "mask")
_TEXTS = ("subject", "condition", "run", "group")
_NUMBERS = ("tr", "start", "stop")
_ALIASES = SUBJECT_ALIASES | {
    "task": "condition",
    "file": "path",
    "repetition_time": "tr",
    "repetitiontime": "tr",
    "tr_(s)": "tr",
}


class Listed(NamedTuple):
    """A run as a study lists it, with what is wrong with its row."""

    run: Run
    problems: list[str]


class StudyTable(NamedTuple):
    """What a study table says."""

    listed: list[Listed]
    problems: list[str]
    notices: list[str]
    simulated: bool


def read_study_table(path: Path, group_column: str | None = None) -> StudyTable:
    """Read the rows, without opening the files that they name."""
    table = read_table(path, _REQUIRED, _ALIASES)
    if len(table) > MAX_RUNS:
        raise InputError(f"{path}: lists {len(table):,} runs; the limit is {MAX_RUNS:,}")
    if table.has("format_version") and (table.numbers("format_version") > FORMAT_VERSION).any():
        raise InputError(f"{path}: has a later format version; upgrade natflow to read it")
    columns: dict[str, Any] = {name: table.text(name) for name in _TEXTS if table.has(name)}
    if group_column:
        columns["group"] = (
            table.text(group_column) if table.has(group_column) else [None] * len(table)
        )
    columns |= {name: table.cells(name) for name in (*FILE_COLUMNS, *_NUMBERS) if table.has(name)}
    listed = [
        _read_row(table, index, {name: cells[index] for name, cells in columns.items()})
        for index in range(len(table))
    ]
    problems = [
        problem
        for name in ("condition", "group")
        for problem in spelling_problems(table, name, columns.get(name, ()))
    ]
    simulated = table.has("simulated") and "yes" in table.text("simulated")
    return StudyTable(listed, problems, _near_misses(table), simulated)


def _near_misses(table: Table) -> list[str]:
    """Warn of a column that we ignore but that was probably meant as one of ours."""
    absent = [name for name in (*_TEXTS, *FILE_COLUMNS, *_NUMBERS) if not table.has(name)]
    return [
        f"{table.path.name}: the column {column!r} is ignored; did you mean {guess!r}?"
        for column in table.columns
        for guess in difflib.get_close_matches(column_key(column), absent, n=1, cutoff=0.75)
    ]


def _read_row(table: Table, index: int, cells: dict[str, Any]) -> Listed:
    values: dict[str, Any] = {name: cells.get(name) for name in _TEXTS}
    causes: list[str] = []
    for name in FILE_COLUMNS:
        if (written := cells.get(name, "")).lower() not in ("", "n/a", "na"):
            values[name] = locate(written, table.path.parent)
    # The other files are opened by the analyses that need them.
    if "path" in values:
        try:
            values["path"] = first_file(values["path"])
        except InputError as error:
            causes += error.problems
        else:
            causes += filter(None, [why_missing(cells["path"], values["path"])])
    for name in _NUMBERS:
        try:
            if not math.isnan(number := table.number(cells.get(name, ""))):
                values[name] = _checked_tr(number) if name == "tr" else _checked_volume(number)
        except ValueError as error:
            causes.append(f"{name} {error}")
    for name in _REQUIRED:
        if values.get(name) is None:
            causes.append(f"has no {name}")
            values[name] = Path() if name == "path" else ""
    where = table.where(index)
    return Listed(Run(**values, where=where), [f"{where}: {cause}" for cause in causes])


def _checked_tr(seconds: float) -> float:
    if seconds > MAX_TR:
        raise ValueError(f"{seconds:g} looks like milliseconds; give seconds ({seconds / 1000:g})")
    if seconds <= 0:
        raise ValueError(f"must be above 0 seconds, not {seconds:g}")
    return seconds


def _checked_volume(number: float) -> int:
    if number < 0 or not number.is_integer():
        raise ValueError(f"must be a volume's index, counted from 0, not {number:g}")
    return int(number)
