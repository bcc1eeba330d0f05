"""Does ISC differ between two conditions seen by the same subjects?

S subjects, P pairs, T volumes, F features, D draws, N units whose signs are flipped.
"""

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import MAX_R, correlation_matrices, fisher_z, pairwise_isc
from natflow.methods.correlation._isc_subjects import jackknife
from natflow.methods.resampling._draws import feature_blocks, p_against_null, sign_draws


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


def pair_differences(first: np.ndarray, second: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return each pair's (P, F) ZPF of two (S, T, F) unit series; NaN unless (S, F) ``valid``.

    Series of different lengths have no correlation with each other, which ZPF needs; they get
    the difference of Fisher's z.
    """
    # Stored feature by feature once, for all three products.
    first, second = (
        np.ascontiguousarray(unit.transpose(2, 0, 1)).transpose(1, 2, 0) for unit in (first, second)
    )
    within = pairwise_isc(first, valid), pairwise_isc(second, valid)
    if first.shape[1] != second.shape[1]:
        return fisher_z(within[0]) - fisher_z(within[1])
    j, k = np.triu_indices(len(first), 1)
    across = np.ascontiguousarray(correlation_matrices(first, second).transpose(1, 2, 0))
    return zpf(*within, across[j, j], across[j, k], across[k, j], across[k, k], first.shape[1])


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
    extremes = np.full((len(draws), 2), -np.inf, np.float32)
    for many in feature_blocks(len(draws), max(256, 20_000_000 // n_units)):
        signs, found = sign_draws(seed, "flip", draws[many], n_units), extremes[many]
        for block in feature_blocks(n_features, max(64, min(1024, 4_000_000 // n_units))):
            values = np.asarray(scores[:, block], np.float32)
            values = np.nan_to_num(values[:, ~np.isnan(values).all(axis=0)])
            # A few draws at a time, so that the sums stay in the processor's cache.
            for few in feature_blocks(len(signs) * bool(values.size), 128):
                sums = signs[few] @ values
                np.maximum(found[few, 0], sums.max(axis=1), out=found[few, 0])
                np.maximum(found[few, 1], -sums.min(axis=1), out=found[few, 1])
    return extremes


def family_wise_p(
    statistic: np.ndarray, extremes: np.ndarray, each_side: bool = False
) -> np.ndarray:
    """Return (F,) p-values corrected by (D, 2) extremes: two-sided, or for ``each_side`` alone."""
    null = extremes.ravel() if each_side else extremes.max(axis=1)
    return p_against_null(np.abs(statistic) * (1 - 1e-5), null)
