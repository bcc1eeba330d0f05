"""Columns that are matched by the names in their headers."""

import re
from collections.abc import Iterable, Sequence

_NO_REGION = re.compile(
    r"([lr]h?[._-])?(\?\?\?|unknown|corpuscallosum|medial.?wall|background(\+.*)?)", re.IGNORECASE
)
# What pandas, R, MATLAB and spreadsheets call columns that have no name.
_DEFAULT_NAME = re.compile(r"(v|x|var|column ?|col_?|\.\.\.|)(\d+)", re.IGNORECASE)


def is_region(name: str) -> bool:
    """Tell whether a label names a region, and not the background or the medial wall."""
    return _NO_REGION.fullmatch(name) is None


def name_key(name: str) -> str:
    """Return what is left of a name when case and separators are ignored."""
    return re.sub(r"[\s_.-]+", " ", name).strip().casefold()


def _keys(names: Sequence[str]) -> Sequence[str]:
    keys = [name_key(name) for name in names]
    return keys if len(set(keys)) == len(keys) else names


def only_count_columns(names: Sequence[str]) -> bool:
    """Tell whether a header is a program's default, which says nothing of what a column is."""
    found = [match for name in names if (match := _DEFAULT_NAME.fullmatch(name))]
    if not found or len(found) < len(names) or len({match[1] for match in found}) > 1:
        return False
    numbers = [int(match[2]) for match in found]
    firsts = (0, 1) if found[0][1] else (0,)
    return any(numbers == list(range(first, first + len(names))) for first in firsts)


def places_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return where in ``names`` each wanted name stands, or -1."""
    exact = {name: place for place, name in enumerate(names)}
    loose = {key: place for place, key in enumerate(_keys(names))}
    pairs = zip(wanted, _keys(wanted), strict=True)
    return [exact.get(name, loose.get(key, -1)) for name, key in pairs]


def all_names(headers: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """Return every name once, in the order of the fullest header."""
    distinct = sorted(dict.fromkeys(headers), key=len, reverse=True)
    names = list(distinct[0])
    for header in distinct[1:]:
        places = places_of(header, names)
        following = len(names)
        added = []
        for name, place in zip(reversed(header), reversed(places), strict=True):
            if place >= 0:
                following = place
            else:
                added.append((following, name))
        for place, name in sorted(added, key=lambda item: -item[0]):
            names.insert(place, name)
    if all(map(str.isdecimal, names)) and list(distinct[0]) == sorted(distinct[0], key=int):
        names.sort(key=int)
    return tuple(names)
