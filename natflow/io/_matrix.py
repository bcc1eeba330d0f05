"""A table of numbers alone, such as a text series."""

import warnings
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._cells import Row, is_undecoded, read_rows
from natflow.io._numbers import is_missing, looks_numeric, parse_number, uses_decimal_comma

MAX_MATRIX_BYTES = 500_000_000
_CLOCKS = ("", "time", "t", "onset", "volume", "frame", "index", "tr", "timepoint", "scan")


def read_matrix(path: str | Path) -> tuple[np.ndarray, list[str] | None]:
    """Return the (rows, columns) values and the columns' names, if there is a header.

    A first column that only counts the rows or tells the time is left out, as are columns of text.
    """
    path = Path(path)
    rows = read_rows(path, MAX_MATRIX_BYTES)
    head = list(islice(rows, 30))
    first = next((i for i, row in enumerate(head) if _is_data(row.cells)), None)
    if first is None:
        raise InputError(f"{path}: {'holds no rows of numbers' if head else 'is empty'}")
    width = Counter(len(row.cells) for row in head[first:]).most_common(1)[0][0]
    if _numbers_columns(head[first].cells):
        first += 1
    names = _names(path, head[:first], width)
    width = max(width, len(names or ()))
    comma = uses_decimal_comma(cell for row in head[first:] for cell in row.cells)
    if first == len(head):
        raise InputError(f"{path}: has a header but no rows")
    body: Iterable[Row] = chain(head[first:], rows)
    if names and (notes := _text_columns(head[first:], width)):
        names, width = _without(names, notes), width - len(notes)
        body = (Row(row.line, _without(row.cells, notes)) for row in body)
    values = None if comma else _read_plain(path, head[first], width)
    if values is None:
        values = np.array([_parse(path, r, width, comma, bool(names)) for r in body])
    if width > 1 and _is_clock(values[:, 0], names[0] if names else None):
        return values[:, 1:], names and names[1:]
    return values, names


def _text_columns(rows: list[Row], width: int) -> set[int]:
    """Return the columns of notes or names, which hold text in every row."""

    def is_text(row: Row, place: int) -> bool:
        cell = row.cells[place] if place < len(row.cells) else ""
        return cell[:1].isalpha() and not is_missing(cell) and cell.lower() != "inf"

    places = range(width) if len(rows) > 2 else ()
    return {place for place in places if all(is_text(row, place) for row in rows)}


def _without(cells: list[str], places: set[int]) -> list[str]:
    return [cell for place, cell in enumerate(cells) if place not in places]


def _read_plain(path: Path, first: Row, width: int) -> np.ndarray | None:
    """Read plain UTF-8 numbers at numpy's speed; return None for anything else."""
    for separator in (None, ",", ";"):
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(
                path,
                comments=None,
                delimiter=separator,
                skiprows=first.line - 1,
                ndmin=2,
                encoding="utf-8-sig",
            )
            return values if values.shape[1] == width == len(first.cells) else None
    return None


def _is_data(cells: list[str]) -> bool:
    sample = [cell for cell in cells[:50] if not is_missing(cell)]
    if not sample:
        return not set(cells) <= {"", "-", "--"}  # dashes alone are a row of units
    return 2 * sum(map(looks_numeric, sample)) > len(sample)


def _numbers_columns(cells: list[str]) -> bool:
    """Tell whether a row is a header of ascending whole numbers, such as parcel labels."""
    labels = cells[1:] if not cells[0] else cells
    if len(labels) < 3 or not all(cell.isascii() and cell.isdigit() for cell in labels):
        return False
    steps = np.diff([float(cell) for cell in labels])
    return bool((steps == 1).all() and labels[0] in "01") or bool(
        len(steps) > 11 and steps.min() > 0
    )


def _names(path: Path, above: list[Row], width: int) -> list[str] | None:
    for row in reversed(above):
        cells = row.cells[1:] if row.cells[0] == "#" else row.cells
        if any(map(is_undecoded, cells)):
            raise InputError(f"{path}, line {row.line}: is not UTF-8 text; save the file as UTF-8")
        if len(cells) >= width > 1 or len(cells) == width:
            if len(cells) > width and row.cells[0].startswith("#"):
                continue
            if row is not above[-1] or len(set(cells)) == len(cells):
                return cells
        elif len(cells) == width - 1 > 1 and row is above[-1] and row.cells[0] != "#":
            return ["", *cells]  # R gives the column of row numbers no header
    return None


def _parse(path: Path, row: Row, width: int, comma: bool, named: bool) -> np.ndarray:
    short_by = width - len(row.cells)
    if short_by < 0 or short_by > int(named):
        raise InputError(
            f"{path}, line {row.line}: has {len(row.cells)} values where other rows have {width}; "
            "the file may be cut short. Write n/a where there is no value"
        )
    cells = row.cells + [""] * short_by
    if not comma:
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    try:
        return np.array([parse_number(cell, comma) for cell in cells])
    except ValueError as error:
        raise InputError(f"{path}, line {row.line}: {error}") from None


def _is_clock(column: np.ndarray, name: str | None) -> bool:
    steps = np.diff(column)
    if len(steps) < 4 or not (steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02)):
        return False
    named_so = name is not None and name.lower().split(" ")[0].split("_")[0] in _CLOCKS
    return named_so or bool(column[0] in (0, 1) and (steps == 1).all())
