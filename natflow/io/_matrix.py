"""A table of numbers alone, such as a text series."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._cells import Row, is_comment, is_undecoded, read_rows
from natflow.io._matrix_header import afni_columns, afni_regions, is_numeric_header, label_text
from natflow.io._numbers import is_missing, looks_numeric, parse_number, uses_decimal_comma

MAX_MATRIX_BYTES = 500_000_000
_HEAD_ROWS = 60
_BOOKKEEPING = re.compile(
    r"|x|(time|timepoint|t|onset|seconds|volume|vol|frame|index|tr|scan|row|unnamed:|level|sub"
    r"|subject|subj|participant|id|run|session|ses)([ _(].*)?|\.\.\.1",
    re.IGNORECASE,
)
_VOLUME_NAME = re.compile(r"\d+[-:]|(t|tr|time|timepoint|vol|volume|frame|scan|row)[\W_]*\d", re.I)


def read_matrix(path: str | Path) -> tuple[np.ndarray, list[str] | None]:
    """Return the (rows, columns) values and the columns' names, if there is a header.

    Columns that only count the rows, tell the time or name the run are left out, as are columns
    of text.
    """
    path = Path(path)
    rows = read_rows(path, MAX_MATRIX_BYTES)
    head = list(islice(rows, _HEAD_ROWS))
    for index, row in enumerate(head[:3]):
        if columns := afni_columns(row.cells):
            return _read_afni(path, columns, chain(head[index + 1 :], rows))
    first = next((i for i, row in enumerate(head) if _is_data(row.cells)), None)
    if first is None:
        raise InputError(f"{path}: {'holds no rows of numbers' if head else 'is empty'}")
    above, sample = head[:first], list(_uncommented(iter(head[first:])))
    comma = uses_decimal_comma(cell for row in sample for cell in row.cells)
    _refuse_coordinates(path, sample)
    if is_numeric_header(sample[0].cells, [row.cells for row in sample[1:]], comma):
        line, labels = sample.pop(0)
        above.append(Row(line, list(map(label_text, labels))))
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    names = _names(path, above, width, has_index=width > 2 or sample[0].cells[0] == "1")
    # Empty cells at the end of every row are regions without values.
    shortest = min(width, len(names) - 1) if names else width
    width = max(width, len(names or ()))
    unused = _unused_columns(path, sample, names, width)
    values = None if comma or unused else _read_plain(path, sample[0], width)
    if values is None:
        body = chain(sample, _uncommented(rows))
        values = np.array([_parse(path, row, shortest, width, unused, comma) for row in body])
    return _regions_alone(values, names and _without(names, unused))


def _read_afni(path: Path, names: list[str], rows: Iterator[Row]) -> tuple[np.ndarray, list[str]]:
    """Read 3dROIstats' table, whose values end each row, whatever stands before them."""
    regions, width = afni_regions(names), len(names)
    body = [Row(row.line, row.cells[-width:]) for row in _uncommented(rows)]
    if not body or not regions:
        raise InputError(f"{path}: has no rows of regions' means or medians")
    values = np.array([_parse(path, row, width, width, set(), False) for row in body])
    return values[:, list(regions)], list(regions.values())


def _uncommented(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if not is_comment(row.cells))


def _refuse_coordinates(path: Path, rows: list[Row]) -> None:
    whole = [all(cell.isdecimal() for cell in row.cells) for row in rows]
    varied = len({cell for row in rows[:3] for cell in row.cells}) > 1
    if len(rows) > 8 and len(rows[0].cells) > 2 and varied and all(whole[:3]) > any(whole[3:]):
        raise InputError(
            f"{path}: its first three rows look like the voxel coordinates that `fslmeants "
            "--showall` writes; remove them"
        )


def _unused_columns(path: Path, rows: list[Row], names: list[str] | None, width: int) -> set[int]:
    """Return the columns of text, and the empty ones that leading separators make."""

    def column(place: int) -> list[str]:
        return [row.cells[place] if place < len(row.cells) else "" for row in rows]

    unused: set[int] = set()
    while len(unused) < width - 1 and not any(column(len(unused))):
        if names and names[len(unused)]:
            break
        unused.add(len(unused))
    for place, cell in enumerate(rows[0].cells if len(rows) > 2 else ()):
        if _is_text(cell) and all(map(_is_text, texts := column(place))):
            is_labelled = names and not all(name.isdecimal() for name in names[1:])
            if place == 0 and not is_labelled and _name_regions(texts):
                raise InputError(
                    f"{path}: looks transposed, since its rows are named ({texts[0][:30]}, "
                    f"{texts[1][:30]}, ...); save a row per volume"
                )
            unused.add(place)
    return unused


def _is_text(cell: str) -> bool:
    is_value = is_missing(cell) or looks_numeric(cell) or cell.lower().lstrip("+-") == "inf"
    return not is_value and re.search(r"[^\W\d]|[\[:]", cell) is not None and cell[0] != "#"


def _name_regions(texts: list[str]) -> bool:
    return len(set(texts)) == len(texts) and not all(map(_VOLUME_NAME.match, texts))


def _without(cells: list[str], places: set[int]) -> list[str]:
    return [cell for place, cell in enumerate(cells) if place not in places] if places else cells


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
    if is_comment(cells):
        return False
    sample = [cell for cell in cells[:50] if not is_missing(cell)]
    if not sample:
        return not set(cells) <= {"", "-", "--"}  # dashes alone are a row of units
    is_3dmaskave = cells[-1] == "voxels]"
    return 2 * sum(map(looks_numeric, sample)) > len(sample) or is_3dmaskave


def _names(path: Path, above: list[Row], width: int, has_index: bool) -> list[str] | None:
    for row in reversed(above):
        cells = row.cells
        is_remark = is_comment(cells)
        if is_remark:
            cells = cells[1:] if cells[0] == "#" else [cell.lstrip("# ") for cell in cells]
        if any(map(is_undecoded, cells)):
            raise InputError(f"{path}, line {row.line}: is not UTF-8 text; save the file as UTF-8")
        if len(cells) >= width > 1 or len(cells) == width:
            if len(cells) > width and is_remark:
                continue
            given = [cell for cell in cells if cell]
            if row is not above[-1] or len(set(given)) == len(given):
                return cells
        elif len(cells) == width - 1 and row is above[-1] and has_index and not is_remark:
            return ["", *cells]  # R gives the column of row numbers no header
    return None


def _parse(
    path: Path, row: Row, shortest: int, width: int, unused: set[int], comma: bool
) -> np.ndarray:
    if not shortest <= len(row.cells) <= width:
        raise InputError(
            f"{path}, line {row.line}: has {len(row.cells)} values where other rows have {width}; "
            "the file may be cut short. Write n/a where there is no value"
        )
    cells = _without(row.cells + [""] * (width - len(row.cells)), unused)
    if not comma:
        with suppress(ValueError):
            return np.array([cell if cell != "n/a" else "nan" for cell in cells], dtype=float)
    try:
        return np.array([parse_number(cell, comma) for cell in cells])
    except ValueError as error:
        raise InputError(f"{path}, line {row.line}: {error}") from None


def _regions_alone(
    values: np.ndarray, names: list[str] | None
) -> tuple[np.ndarray, list[str] | None]:
    """Leave out the columns that keep the books, such as the time or the run's number."""
    kept = np.ones(values.shape[1], bool)
    if len(values) > 4 and len(kept) > 1:
        for place, name in enumerate(names or ()):
            kept[place] = not (_BOOKKEEPING.fullmatch(name) and _is_even(values[:, place], 0.02))
        first = values[:, 0]
        counts = first[0] in (0, 1) and (np.diff(first) == 1).all()
        is_clock = first[1] > first[0] and _is_even(first, 1e-3) > _is_even(values[:, 1], 1e-3)
        kept[0] &= not (counts or is_clock)
    if kept.any() and not kept.all():
        values, names = values[:, kept], names and list(compress(names, kept))
    return values, names


def _is_even(column: np.ndarray, tolerance: float) -> bool:
    """Tell whether a column is constant, or rises in equal steps."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(column)
    return bool(steps[0] >= 0 and np.allclose(steps, steps[0], rtol=tolerance, atol=0))
