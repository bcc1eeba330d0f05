"""Does ISC differ between two groups of people? S subjects, T volumes, F features, D draws.

Each group is judged on its own pairs alone. Permuting the subjects' series would also pair people
across the groups, and find a difference wherever two groups are equally in step, but not with
each other.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc_difference import family_wise_p
from natflow.methods.correlation._isc_subjects import jackknife
from natflow.methods.correlation._sources import Source, over_blocks
from natflow.methods.correlation._synchrony import cached_block_size, source_of
from natflow.methods.correlation._unit_block import unit_block
from natflow.methods.correlation._welch_null import welch_null

FEWEST_IN_GROUP = 3


def _own_values(series: Source, threads: int) -> np.ndarray:
    """Return a group's mean pairwise ISC, and below it the subjects' pseudo-values: (1 + S, F)."""
    found = np.empty((1 + series.shape[0], series.shape[2]), np.float32)

    def observe(block: slice, values: np.ndarray) -> None:
        sums = unit_block(values, series.shape[2]).sums()
        found[0, block], found[1:, block] = sums.mean, jackknife(sums.own, sums.valid)

    over_blocks(observe, [series], cached_block_size(series), threads=threads)
    return found


def permuted_groups(
    first: Source, second: Source, draws: int, seed: int, threads: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the (F,) difference in ISC, its Welch's t, and the (D, 2) extremes of permuted t."""
    if first.shape[2] != second.shape[2]:
        raise ValueError(
            f"the groups need the same features, but have {first.shape[2]} and {second.shape[2]}"
        )
    if draws < 1:
        raise ValueError(f"draws must be at least 1, not {draws}")
    one, other = _own_values(first, threads), _own_values(second, threads)
    return one[0] - other[0], *welch_null(one[1:], other[1:], draws, seed, "groups")


@dataclass(frozen=True)
class IscGroups:
    """A comparison of two groups; each array is (F,), and NaN where there was no test.

    Attributes
    ----------
    difference
        Mean pairwise ISC within the first group minus that within the second.
    t
        Welch's t of the groups' jackknife pseudo-values.
    p
        Two-sided family-wise p-values.
    """

    difference: np.ndarray
    t: np.ndarray
    p: np.ndarray


def isc_groups(
    first: ArrayLike, second: ArrayLike, *, draws: int = 10_000, seed: int = 0
) -> IscGroups:
    """Test where two groups of people differ in how closely their own members agree.

    The test generalises over people, for this stimulus.

    Parameters
    ----------
    first, second : (S, T, F) array
        Each group's series, with three subjects or more.
    draws : int
        Permutations of the subjects.
    seed : int

    Returns
    -------
    IscGroups
        With ``difference``, ``t`` and the two-sided family-wise ``p``, each (F,).
    """
    one = source_of(first, FEWEST_IN_GROUP, "first")
    other = source_of(second, FEWEST_IN_GROUP, "second")
    difference, t, extremes = permuted_groups(one, other, draws, seed)
    return IscGroups(difference, t, family_wise_p(t, extremes))
