"""A table of numbers alone, such as a text series."""

from collections import Counter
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

    A first column that only counts the rows or tells the time is left out.
    """
    path = Path(path)
    rows = read_rows(path, MAX_MATRIX_BYTES)
    head = list(islice(rows, 50))
    first = next((i for i, row in enumerate(head) if _is_data(row.cells)), None)
    if first is None:
        raise InputError(f"{path}: {'holds no rows of numbers' if head else 'is empty'}")
    width = Counter(len(row.cells) for row in head[first:]).most_common(1)[0][0]
    if _numbers_columns(head[first].cells):
        first += 1
    names = _names(path, head[:first], width)
    width = max(width, len(names or ()))
    comma = uses_decimal_comma(cell for row in head[first:] for cell in row.cells)
    parsed = [_parse(path, row, width, comma, bool(names)) for row in chain(head[first:], rows)]
    if not parsed:
        raise InputError(f"{path}: has a header but no rows")
    values = np.array(parsed)
    if width > 1 and _is_clock(values[:, 0], names[0] if names else None):
        return values[:, 1:], names and names[1:]
    return values, names


def _is_data(cells: list[str]) -> bool:
    sample = [cell for cell in cells[:50] if not is_missing(cell)]
    return not sample or 2 * sum(map(looks_numeric, sample)) > len(sample)


def _numbers_columns(cells: list[str]) -> bool:
    """Tell whether a row is a header of ascending whole numbers, such as parcel labels."""
    labels = cells[1:] if not cells[0] else cells
    if len(labels) < 3 or not all(cell.isascii() and cell.isdigit() for cell in labels):
        return False
    steps = np.diff([float(cell) for cell in labels])
    return bool((steps == 1).all() and labels[0] in "01") or (len(steps) > 11 and (steps > 0).all())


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
