"""Which lengths a Fourier transform is quick for, and their factors."""

from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

# A pass over a prime costs in proportion to it. Past this, padding to twice the length is cheaper.
_LARGEST_PRIME = 19


class Plan(NamedTuple):
    """The factors of a length, and the cosine and sine of each of its turns."""

    factors: np.ndarray
    cosines: np.ndarray
    sines: np.ndarray


@cache
def plan(length: int) -> Plan | None:
    """Return the plan of a length, or None if it has a large prime factor."""
    factors, rest = [], length
    for factor in (4, 2, *range(3, _LARGEST_PRIME + 1, 2)):
        while rest % factor == 0:
            factors.append(factor)
            rest //= factor
    angles = 2 * np.pi * np.arange(length) / length
    cosines, sines = (wave(angles).astype(np.float32) for wave in (np.cos, np.sin))
    return Plan(np.array(factors, np.intp), cosines, sines) if rest == 1 else None


def correlation_plan(n_volumes: int) -> Plan:
    """Return the plan of T volumes or, if there is none, of a quick length of at least 2 T."""
    padded = (plan(length) for length in count(2 * n_volumes))
    return plan(n_volumes) or next(how for how in padded if how and how.factors.max() <= 5)
