"""Regions as a user names them."""

import difflib
import fnmatch
import re
from collections.abc import Sequence

from natflow._errors import InputError
from natflow.spaces._space import Space


def parcel_numbers(space: Space) -> list[int]:
    """Return each parcel's column in its file, from 1; other spaces have none."""
    in_file = space.columns if len(space.columns) == len(space.names) else range(len(space.names))
    return [int(column) + 1 for column in in_file]


def _matches(wanted: str, names: Sequence[str], numbers: Sequence[int]) -> list[int]:
    key, keys = wanted.casefold(), [name.casefold() for name in names]
    for found in (
        [i for i, name in enumerate(names) if name == wanted],
        [i for i, name in enumerate(keys) if name in (key, f"region {key}")],
        [i for i, number in enumerate(numbers) if str(number) == key],
        [i for i, name in enumerate(keys) if fnmatch.fnmatchcase(name, key)],
    ):
        if found:
            return found
    # A name may leave out a prefix, such as 7Networks_, if it then still means one region.
    endings = [i for i, name in enumerate(keys) if name.endswith(f"_{key}")]
    return endings if len(endings) == 1 and not key.isdigit() else []


def resolve_regions(
    requests: Sequence[str], names: Sequence[str], numbers: Sequence[int] = ()
) -> dict[str, list[int]]:
    """Return the indices into ``names`` of each requested region.

    A request is a name, a parcel's number or a pattern, or several of them joined by + or commas,
    and may begin with ``NAME=``.
    """
    regions, problems = {}, []
    for request in requests:
        title, _, listed = ("", "", request) if request in names else request.rpartition("=")
        members: set[int] = set()
        for part in [listed] if listed in names else map(str.strip, re.split("[+,]", listed)):
            members.update(found := _matches(part, names, numbers))
            if not found:
                close = [name for name in names if part and part.casefold() in name.casefold()]
                close = close or difflib.get_close_matches(part, names) or list(names)
                problems.append(
                    f"--regions: there is no region {part!r}; there are {len(names):,}, such as "
                    + ", ".join(close[:4])
                    + " (parcels get their names from --atlas)" * names[0].isdigit()
                )
        title = title or (names[min(members)] if len(members) == 1 else listed)
        if title in regions:
            problems.append(f"--regions: names {title!r} twice")
        regions[title] = sorted(members)
    if problems:
        raise InputError(problems)
    return regions
