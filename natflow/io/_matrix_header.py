"""Whether the first row of a table of numbers names its columns, and what it calls them."""

import re
from collections.abc import Sequence
from itertools import dropwhile

import numpy as np

from natflow.io._numbers import is_missing, looks_numeric, parse_number

_SAMPLE_COLUMNS = 400
# A row is far from the others at this many of their standard deviations.
_FAR = 8
_AFNI_STATISTIC = re.compile(r"(NZ)?(Mean|Med|Sigma|Min|Max|Mode|Sum|count|Volume|Mod)_")


def _value(cell: str, comma: bool) -> float:
    try:
        return parse_number(cell, comma)
    except ValueError:
        return np.nan


def _decimals(cell: str) -> int:
    found = re.fullmatch(r"[^.,eE]*(?:[.,](\d*))?(?:[eE]([-+]?\d{1,3}))?", cell)
    return len(found[1] or "") - int(found[2] or 0) if found else 0


def is_numeric_header(cells: Sequence[str], below: Sequence[Sequence[str]], comma: bool) -> bool:
    """Tell whether a row holds labels, such as pandas' 0, 1, 2 or an atlas's 10, 11, 17.

    Labels are different whole numbers where the rows ``below`` have fractions, or lie far from
    the values of those rows.
    """
    width = max(map(len, below), default=0)
    # R writes no header cell above its row numbers.
    shift = int(width == len(cells) + 1)
    cells = cells[:_SAMPLE_COLUMNS]
    places = [place for place, cell in enumerate(cells) if looks_numeric(cell)]
    labels = np.array([_value(cells[place], comma) for place in places])
    is_whole = len(labels) and (labels >= 0).all() and (labels == labels.round()).all()
    if not is_whole or not below:
        return False
    texts = [[row[p + shift] if p + shift < len(row) else "" for p in places] for row in below]
    values = np.ma.masked_invalid([[_value(cell, comma) for cell in row] for row in texts])
    words = [place for place, cell in enumerate(cells) if place not in places]
    if any(_heads_numbers(cells[place], place, below) for place in words):
        return True
    # Both hemispheres may count from 1, but a volume of zeros is no header.
    if len(labels) > 1 and len(set(labels)) < max(len(labels) / 2, 2):
        return False
    steps = np.diff(labels)
    counts = labels[0] in (0, 1) and (steps == 1).all()
    if (counts and len(labels) > 2) or (len(labels) > 12 and steps.min() > 0):
        return True
    written = [cell for row in texts for cell in row if looks_numeric(cell)]
    if not values.count():
        return False
    is_bare = all(cells[place].isdecimal() for place in places)
    if is_bare and len(below) > 4 and not any(cell.lstrip("-").isdecimal() for cell in written):
        return True
    distance = (labels - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)
    is_far = len(below) > 4 and np.ma.median(abs(distance)) > _FAR
    whole_share = (values == values.round()).mean()
    if whole_share >= 0.5:
        rises = len(labels) > 1 and steps.min() > 0 and (len(labels) > 4 or steps.min() == 1)
        is_run = len(labels) > 3 and (steps == 1).all() and (np.diff(values[0]) != 1).any()
        # A run's first volume may be brighter than the rest, but not darker.
        return bool(is_run or (is_far and (rises or (distance < 0).all())))
    decimals = np.median([_decimals(cell) for cell in written])
    by_chance = max(whole_share, 10.0 ** -min(decimals, 6)) ** len(labels)
    return bool(is_far or (len(labels) > 1 and (by_chance < 1e-3 or (counts and is_bare))))


def _heads_numbers(cell: str, place: int, below: Sequence[Sequence[str]]) -> bool:
    """Tell whether a cell is a word, or the blank above an index, on top of a column of numbers."""
    column = [row[place] for row in below if place < len(row)]
    if not column or not all(map(looks_numeric, column)):
        return False
    return not is_missing(cell) or (place == 0 and not cell and "".join(column).isdecimal())


def label_text(cell: str) -> str:
    """Return 17 for a label that was written as 17.0 or 1.7e+01."""
    number = _value(cell, "," in cell) if looks_numeric(cell) else np.nan
    return str(int(number)) if number.is_integer() else cell


def afni_columns(header: Sequence[str]) -> list[str] | None:
    """Return the names of the values in a header of 3dROIstats, or None for another header."""
    names = list(dropwhile(("", "#", "File", "#File", "Sub-brick", "name").__contains__, header))
    is_afni = 0 < len(names) < len(header) and _AFNI_STATISTIC.match(names[0])
    return names if is_afni else None


def afni_regions(names: Sequence[str]) -> dict[int, str]:
    """Return the columns of 3dROIstats' means, or else medians, with their regions."""
    for statistic in ("Mean_", "NZMean_", "Med_", "NZMed_"):
        if places := [place for place, name in enumerate(names) if name.startswith(statistic)]:
            return {place: names[place].removeprefix(statistic) for place in places}
    return {}
