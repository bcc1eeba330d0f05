"""Does ISC differ between two conditions, over people and over stretches of the stimuli?

S subjects, P pairs, T volumes, F features, B stretches.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation import _isc_difference as difference
from natflow.methods.correlation._sources import Source, over_blocks, pair_block_size
from natflow.methods.correlation._synchrony import cached_block_size, source_of
from natflow.methods.correlation._unit_block import unit_block
from natflow.methods.correlation._welch_null import welch_null

# Neighbouring stretches of a film are alike, the more so the shorter they are.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 30, 60
_FEWEST_STRETCHES, _WANTED_STRETCHES = 4, 5
# With fewer, two contiguous parts of one film differ more often than they should.
ENOUGH_STRETCHES = 10
_FEWEST_VOLUMES = 8
USUAL_TR = 2.0


def stretch_lengths(volumes: tuple[int, int], trs: tuple[float, float]) -> tuple[int, int] | None:
    """Return the volumes in a stretch of each condition, or None if one is too short for four.

    Stretches last a minute, or down to 30 s where that is needed to get five.
    """
    shortest = min(n * tr for n, tr in zip(volumes, trs, strict=True))
    seconds = min(max(shortest / _WANTED_STRETCHES, _SHORTEST_SECONDS), _LONGEST_SECONDS)
    first, second = (max(_FEWEST_VOLUMES, int(seconds / tr + 1e-6)) for tr in trs)
    enough = min(volumes[0] // first, volumes[1] // second) >= _FEWEST_STRETCHES
    return (first, second) if enough else None


@dataclass(frozen=True)
class ContrastScores:
    """Two conditions compared, before any null.

    Attributes
    ----------
    difference, zpf, t : (F,) array
        The difference in mean ISC, the sum over pairs of ZPF, and the t of its pseudo-values.
    scores : (S, F) or (P, F) array
        What sign flips act on.
    stretches : two (B, F) arrays, or none
        Each condition's ISC in each stretch.
    """

    difference: np.ndarray
    zpf: np.ndarray
    t: np.ndarray
    scores: np.ndarray
    stretches: list[np.ndarray]


def contrast_scores(
    first: Source,
    second: Source,
    *,
    by_pairs: bool = False,
    stretches: tuple[int, ...] | None = None,
    threads: int = 1,
) -> ContrastScores:
    """Compare the same subjects' series of two conditions, in one pass over them."""
    n_subjects, _, n_features = first.shape
    if second.shape[::2] != first.shape[::2]:
        raise ValueError(
            "the two conditions need the same subjects and features, but have the shapes "
            f"{first.shape} and {second.shape}"
        )
    n_units = n_subjects * (n_subjects - 1) // 2 if by_pairs else n_subjects
    scores, maps = np.empty((n_units, n_features), np.float32), np.empty((3, n_features))
    lengths = stretches or ()
    by_stretch = [
        np.empty((series.shape[1] // length, n_features), np.float32)
        for series, length in zip((first, second), lengths, strict=False)
    ]

    def compare(block: slice, *values: np.ndarray) -> None:
        one, other = (unit_block(own, n_features) for own in values)
        valid = one.valid & other.valid
        one, other = one.only(valid), other.only(valid)
        pairs = difference.pair_differences(one, other)
        subjects = difference.self_normalised(difference.pseudo_values(pairs, valid))
        scores[:, block] = pairs if by_pairs else subjects
        maps[0, block] = one.mean() - other.mean()
        maps[1:, block] = difference.sum_of_known(pairs), difference.t_of_normalised(subjects)
        for out, own, length in zip(by_stretch, (one, other), lengths, strict=False):
            out[:, block] = own.stretch_isc(length)

    size = min(pair_block_size(first), cached_block_size(first))
    over_blocks(compare, [first, second], size, threads=threads)
    return ContrastScores(maps[0], maps[1], maps[2], scores, by_stretch)


def stretch_p(
    first: np.ndarray, second: np.ndarray, effect: np.ndarray, permutations: int, seed: int
) -> np.ndarray:
    """Return (F,) family-wise p-values from permuting two conditions' (B, F) stretches.

    Where the stretches differ the other way than the whole conditions' ``effect``, p is 1.
    """
    t, extremes = welch_null(first, second, permutations, seed, "stretches")
    return np.where(t * effect < 0, 1.0, difference.family_wise_p(t, extremes))


@dataclass(frozen=True)
class IscContrast:
    """A contrast of two conditions; each array is (F,), and NaN where there was no test.

    Attributes
    ----------
    difference
        Mean pairwise ISC in the first condition minus that in the second.
    t
        The one-sample t of the subjects' jackknife pseudo-values.
    p
        Family-wise p-values over people: would others differ between these two clips too?
    p_stretches
        Family-wise p-values over stretches: would these people differ in more of the same
        material too? All NaN if a condition is too short for four stretches.
    """

    difference: np.ndarray
    t: np.ndarray
    p: np.ndarray
    p_stretches: np.ndarray


def contrast_test(
    first: Source, second: Source, tr: float, draws: int, seed: int, threads: int = 1
) -> IscContrast:
    """Return what `isc_contrast` does, for any sources."""
    if draws < 1 or tr <= 0:
        raise ValueError("draws and tr must be above 0")
    lengths = stretch_lengths((first.shape[1], second.shape[1]), (tr, tr))
    found = contrast_scores(first, second, stretches=lengths, threads=threads)
    extremes = difference.flip_extremes(found.scores, seed, range(draws))
    p = difference.family_wise_p(difference.sum_of_known(found.scores), extremes)
    over_stretches = np.full(len(p), np.nan)
    if found.stretches:
        one, other = found.stretches
        over_stretches = stretch_p(one, other, found.difference, draws, seed)
    return IscContrast(found.difference, found.t, p, over_stretches)


def isc_contrast(
    first: ArrayLike, second: ArrayLike, *, tr: float = USUAL_TR, draws: int = 10_000, seed: int = 0
) -> IscContrast:
    """Test where the same subjects' ISC differs between two conditions.

    Any two clips differ somewhere, even two parts of one film. So ``p`` is about these clips
    alone, and a claim about their kinds needs at least ``p_stretches`` as well.

    Parameters
    ----------
    first, second : (S, T, F) array
        The same subjects in the same order. The conditions may differ in length.
    tr : float
        Repetition time in seconds, to cut the series into stretches of 30 to 60 s.
    draws : int
        Sign flips of the subjects, and permutations of the stretches.
    seed : int

    Returns
    -------
    IscContrast
        With ``difference``, ``t``, and the two-sided family-wise ``p`` and ``p_stretches``.
    """
    sources = source_of(first, 3, "first"), source_of(second, 3, "second")
    return contrast_test(*sources, tr, draws, seed)
