"""ISC under resampling of subjects. S subjects, T volumes, F features, D draws, P pairs."""

import numpy as np

from natflow.methods.correlation._isc import pairwise_isc
from natflow.methods.resampling._draws import feature_blocks

# Above this many subjects, summing weighted series is cheaper than weighting pairs.
_MOST_PAIRED = 80
_OUTLIER_Z = 3.5


def means_without(own: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the (S, F) mean over the pairs that leave each subject out.

    ``own`` is (S, F): the sum over each subject's own pairs. Three ``valid`` subjects are needed.
    """
    n = np.where(valid.sum(axis=0) > 2, valid.sum(axis=0), np.nan)
    return np.where(valid, (own.sum(axis=0) / 2 - own) / ((n - 1) * (n - 2) / 2), np.nan)


def jackknife(own: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the subjects' (S, F) pseudo-values of a mean over pairs, whose mean they share.

    Pairs that share a subject are dependent; pseudo-values are nearly independent.
    """
    n = valid.sum(axis=0)
    return own.sum(axis=0) / np.maximum(n - 1, 1) - (n - 1) * means_without(own, valid)


def jackknife_interval(own: np.ndarray, valid: np.ndarray, level: float) -> np.ndarray:
    """Return the (2, F) bounds of Student's interval around the mean pairwise ISC."""
    from scipy.special import stdtrit

    values, counts = jackknife(own, valid), valid.sum(axis=0)
    n = np.where(counts > 2, counts, np.nan)
    mean = np.nansum(values, axis=0) / n
    error = np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (n * (n - 1)))
    sizes, which = np.unique(n, return_inverse=True)
    margin = stdtrit(sizes - 1, (1 + level) / 2)[which] * error
    return np.clip([mean - margin, mean + margin], -1, 1)


def _pair_sums(unit: np.ndarray, valid: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the (D, F) sums of w_i w_j r_ij over pairs of distinct subjects."""
    sums = np.empty((len(weights), unit.shape[2]), np.float32)
    if len(unit) <= _MOST_PAIRED:
        i, j = np.triu_indices(len(unit), 1)
        r = np.nan_to_num(pairwise_isc(unit, valid))
        for part in feature_blocks(len(weights), 4_000_000 // len(i)):
            np.matmul(weights[part, i] * weights[part, j], r, out=sums[part])
        return sums
    for feature, series in enumerate(unit.transpose(2, 0, 1)):
        total = weights @ np.ascontiguousarray(series)
        sums[:, feature] = np.einsum("dt,dt->d", total, total)
    return (sums - weights**2 @ valid.astype(np.float32)) / 2


def _pair_weights(valid: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the sums of w_i w_j over usable pairs, as (D, F) or (D, 1); NaN if there is none."""
    present = (valid[:, :1] if valid.all() else valid).astype(np.float32)
    total = ((weights @ present) ** 2 - weights**2 @ present) / 2
    return np.where(total > 0, total, np.float32(np.nan))


def weighted_isc(unit: np.ndarray, valid: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the (D, F) mean pairwise ISC of samples that hold each subject (D, S) times.

    A subject paired with their own copy would give r = 1, so such pairs are left out.
    """
    weights = weights.astype(np.float32)
    sums = _pair_sums(unit, valid, weights)
    return np.divide(sums, _pair_weights(valid, weights), out=sums)


def percentile_interval(samples: np.ndarray, level: float) -> np.ndarray:
    """Return the (2, F) bounds of (D, F) samples, leaving out NaN."""
    ordered = np.sort(np.ascontiguousarray(samples.T), axis=1)
    last = np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)
    places = last * np.array([[1 - level], [1 + level]]) / 2
    below, rows = np.floor(places).astype(int), np.arange(len(ordered))
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
    return low + (high - low) * (places - below)


def outliers(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (S,) robust z-scores, from the median and its deviation, and which exceed 3.5."""
    known = values[np.isfinite(values)]
    spread = 1.4826 * np.median(np.abs(known - np.median(known))) if len(known) > 4 else 0
    z = (values - np.median(known)) / spread if spread > 0 else np.full(len(values), np.nan)
    return z, np.abs(z) > _OUTLIER_Z
