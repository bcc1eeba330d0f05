"""BIDS's continuous recordings: rows without a header, whose names and rate are in a sidecar."""

import warnings
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from natflow._errors import InputError
from natflow.io._bids_names import parse_name, read_json_object, sidecars_of
from natflow.io._cells import MAX_TABLE_BYTES, Row, read_bytes, read_rows
from natflow.io._tables import Table, column_key

SUFFIXES = ("stim", "physio")


class Recording(NamedTuple):
    """What the sidecars say of a recording."""

    path: Path
    columns: tuple[str, ...]
    rate: float
    start_time: float

    def samples(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a column's (N,) onsets in seconds and its values."""
        status = self.path.stat() if self.path.exists() else None
        stamp = status and (status.st_size, status.st_mtime_ns)
        values = _values(self.path, self.columns, stamp)
        place = [column_key(name) for name in self.columns].index(column_key(column))
        return self.start_time + np.arange(len(values)) / self.rate, values[:, place]


def recording_sidecars(path: Path) -> list[Path]:
    """Return the sidecars of a file that is named as a recording."""
    return sidecars_of(path) if parse_name(path.name).suffix in SUFFIXES else []


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float) and abs(value) < 1e12


def describe_recording(path: Path) -> Recording | None:
    """Return what its sidecars say of a file, or None if it has none that names its columns."""
    sidecars = recording_sidecars(path)
    about = {key: value for file in sidecars for key, value in read_json_object(file).items()}
    if "Columns" not in about:
        return None
    columns, rate = about["Columns"], about.get("SamplingFrequency")
    start_time = about.get("StartTime", 0)
    is_list = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
    if not is_list or len(set(map(column_key, columns))) < max(len(columns), 1):
        raise InputError(f"{sidecars[-1]}: Columns must list a different name for each column")
    if not _is_number(rate) or rate <= 0:
        raise InputError(f"{sidecars[-1]}: SamplingFrequency is {rate!r}; give a number in Hz")
    if not _is_number(start_time):
        raise InputError(f"{sidecars[-1]}: StartTime is {start_time!r}; give a number of seconds")
    return Recording(path, tuple(columns), float(rate), float(start_time))


@lru_cache(maxsize=128)
def _values(path: Path, columns: tuple[str, ...], stamp: object) -> np.ndarray:
    """Every subject's run asks for the same raters' files."""
    raw = read_bytes(path, MAX_TABLE_BYTES)
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        lines = raw.decode("ascii").replace("n/a", "nan").splitlines()
        values = np.loadtxt(lines, delimiter="\t", comments=None, ndmin=2)
        if values.shape == (len(lines), len(columns)) and not np.isinf(values).any():
            return values
    return _values_as_saved(path, columns)


def _values_as_saved(path: Path, columns: tuple[str, ...]) -> np.ndarray:
    rows, names = list(read_rows(path)), list(columns)
    if rows and sorted(map(column_key, rows[0].cells)) == sorted(map(column_key, columns)):
        names = rows.pop(0).cells
    if not rows:
        raise InputError(f"{path}: is empty")
    if (width := max(len(row.cells) for row in rows)) != len(columns):
        raise InputError(
            f"{path}: has {width} columns, but its sidecar names {len(columns)} "
            f"({', '.join(columns[:12])})"
        )
    lines = np.array([row.line for row in rows])
    if (gaps := np.flatnonzero(np.diff(lines) > 1)).size and len(columns) > 1:
        raise InputError(
            f"{path}, line {lines[gaps[0]] + 1}: is empty; remove it, or write n/a in each column "
            "if it is a sample without ratings"
        )
    table = Table(path, Row(0, names), rows, {})
    values = np.full((lines[-1] - lines[0] + 1, len(columns)), np.nan)
    values[lines - lines[0]] = np.column_stack([table.numbers(name) for name in columns])
    return values
