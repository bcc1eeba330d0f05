"""Does ISC differ between two conditions seen by the same subjects?

S subjects, P pairs, T volumes, F features, D draws, N units whose signs are flipped.
"""

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import MAX_R, fisher_z
from natflow.methods.correlation._isc_subjects import jackknife
from natflow.methods.correlation._unit_block import UnitBlock
from natflow.methods.resampling._draws import (
    distinct_splits,
    feature_blocks,
    p_against_null,
    sign_draws,
)


def zpf(
    jk: ArrayLike, hm: ArrayLike, jh: ArrayLike, jm: ArrayLike, kh: ArrayLike, km: ArrayLike, n: int
) -> np.ndarray:
    """Return the modified Pearson-Filon statistic (Raghunathan, Rosenthal and Rubin, 1996).

    It compares two dependent correlations that share no variable.

    Parameters
    ----------
    jk, hm : array
        The correlation of two subjects in one condition, and of the same two in the other.
    jh, jm, kh, km : array
        The correlations between those series across the conditions.
    n : int
        The number of volumes.
    """
    jk, hm = np.clip(jk, -MAX_R, MAX_R), np.clip(hm, -MAX_R, MAX_R)
    jh, jm, kh, km = map(np.asarray, (jh, jm, kh, km))
    k = (
        (jh - jk * kh) * (km - kh * hm)
        + (jm - jh * hm) * (kh - jk * jh)
        + (jh - jm * hm) * (km - jk * jm)
        + (jm - jk * km) * (kh - km * hm)
    )
    independence = np.maximum(1 - k / (2 * (1 - jk**2) * (1 - hm**2)), 1e-6)
    return ((n - 3) / 2) ** 0.5 * (np.arctanh(jk) - np.arctanh(hm)) / np.sqrt(independence)


def pair_differences(first: UnitBlock, second: UnitBlock) -> np.ndarray:
    """Return each pair's (P, F) ZPF of two conditions; NaN unless it is usable in both.

    Series of different lengths have no correlation with each other, which ZPF needs; they get
    the difference of Fisher's z.
    """
    n_subjects, n_volumes, _ = first.unit.shape
    within = first.pairs(), second.pairs()
    if n_volumes != second.unit.shape[1]:
        return fisher_z(within[0]) - fisher_z(within[1])
    j, k = np.triu_indices(n_subjects, 1)
    across = np.ascontiguousarray(first.products(second))
    return zpf(*within, across[j, j], across[j, k], across[k, j], across[k, k], n_volumes)


def pseudo_values(pairs: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the subjects' (S, F) jackknife pseudo-values of the mean of (P, F) pair values.

    They are NaN for a subject who is not ``valid``, and where fewer than three are.
    """
    j, k = np.triu_indices(len(valid), 1)
    square = np.zeros((len(valid), *valid.shape), np.float32)
    square[j, k] = square[k, j] = np.nan_to_num(pairs)
    return jackknife(square.sum(axis=0, dtype=float), valid)


def self_normalised(values: np.ndarray) -> np.ndarray:
    """Scale (N, F) values to unit sums of squares, so that their sum rises with their t."""
    norm = np.sqrt(np.nansum(values**2, axis=0))
    return values / np.where(norm > 1e-6, norm, np.nan)


def sum_of_known(values: np.ndarray) -> np.ndarray:
    """Return the (F,) sums of (N, F) values, NaN where all are NaN."""
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0, dtype=float))


def t_of_normalised(scores: np.ndarray) -> np.ndarray:
    """Return the (F,) one-sample t of self-normalised (N, F) scores."""
    n, total = np.isfinite(scores).sum(axis=0), sum_of_known(scores)
    return total * np.sqrt(np.maximum(n - 1, 0) / np.maximum(n - total**2, 1e-6))


def flip_extremes(scores: np.ndarray, seed: int, draws: range) -> np.ndarray:
    """Return the (D, 2) largest sum and largest negated sum of (N, F) scores under sign flips."""
    n_units, n_features = scores.shape
    extremes = np.empty((len(draws), 2), np.float32)
    for many in feature_blocks(len(draws), max(256, 20_000_000 // n_units)):
        drawn = sign_draws(seed, "flip", draws[many], n_units)
        # Flipping every sign only swaps the two extremes.
        as_first, which = distinct_splits(drawn == drawn[:, :1])
        signs = np.where(as_first, np.float32(1), np.float32(-1))
        found = np.full((len(signs), 2), -np.inf, np.float32)
        for block in feature_blocks(n_features, max(64, min(1024, 4_000_000 // n_units))):
            values = np.asarray(scores[:, block], np.float32)
            values = np.nan_to_num(values[:, ~np.isnan(values).all(axis=0)])
            # A few draws at a time, so that the sums stay in the processor's cache.
            for few in feature_blocks(len(signs) * bool(values.size), 128):
                sums = signs[few] @ values
                np.maximum(found[few, 0], sums.max(axis=1), out=found[few, 0])
                np.maximum(found[few, 1], -sums.min(axis=1), out=found[few, 1])
        extremes[many] = np.where(drawn[:, :1] > 0, found[which], found[which, ::-1])
    return extremes


def family_wise_p(
    statistic: np.ndarray, extremes: np.ndarray, each_side: bool = False
) -> np.ndarray:
    """Return (F,) p-values corrected by (D, 2) extremes: two-sided, or for ``each_side`` alone."""
    null = extremes.ravel() if each_side else extremes.max(axis=1)
    return p_against_null(np.abs(statistic) * (1 - 1e-5), null)
