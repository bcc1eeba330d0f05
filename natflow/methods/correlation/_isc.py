"""Inter-subject correlation. S subjects, T volumes, F features, P = S (S - 1) / 2 pairs."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

# A series that varies by less than float32's rounding of its mean carries no signal.
_FLAT = 2e-7
MAX_R = 1 - 1e-6


def unit_series(series: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Centre series and scale them to unit norm, so that inner products are correlations.

    Parameters
    ----------
    series : (..., T, F) array

    Returns
    -------
    unit : (..., T, F) float32 array
        Zero where the series is flat or has a missing value.
    valid : (..., F) bool array
    """
    series = np.asarray(series)
    with np.errstate(invalid="ignore", over="ignore"):
        mean = series.mean(axis=-2, keepdims=True, dtype=np.float64)
        centred = series - mean
        norm = np.sqrt(np.einsum("...tf,...tf->...f", centred, centred))
        floor = _FLAT * np.sqrt(series.shape[-2]) * np.abs(mean[..., 0, :])
        valid = np.isfinite(norm) & (norm > floor)
        centred *= (1 / np.where(valid, norm, 1))[..., None, :]
        unit = centred.astype(np.float32)
    if not valid.all():
        np.moveaxis(unit, -2, -1)[~valid] = 0
    return unit, valid


def pair_counts(valid: np.ndarray) -> np.ndarray:
    """Return the (F,) number of usable pairs, NaN where there is none; valid is (S, F)."""
    n = valid.sum(axis=0)
    return np.where(n > 1, n * (n - 1) / 2, np.nan)


def mean_isc(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the (F,) mean correlation over pairs of (S, T, F) unit series, in linear time."""
    total = unit.sum(axis=0, dtype=np.float64)
    return (np.einsum("tf,tf->f", total, total) - valid.sum(axis=0)) / (2 * pair_counts(valid))


def correlation_matrices(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """Return (F, S, S) correlations between the subjects of two (S, T, F) unit series."""
    left = np.ascontiguousarray(first.transpose(2, 0, 1))
    right = left if second is None else np.ascontiguousarray(second.transpose(2, 0, 1))
    return left @ right.transpose(0, 2, 1)


def pairwise_isc(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return (P, F) correlations in the order of ``numpy.triu_indices(S, 1)``; NaN if unusable."""
    i, j = np.triu_indices(len(unit), 1)
    return np.where(valid[i] & valid[j], correlation_matrices(unit)[:, i, j].T, np.nan)


def leave_one_out_isc(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return each subject's (S, F) correlation with the mean of the others' z-scored series."""
    total = unit.sum(axis=0, dtype=np.float64)
    with_total = np.stack([np.einsum("tf,tf->f", subject, total) for subject in unit])
    others_norm2 = np.einsum("tf,tf->f", total, total) - 2 * with_total + 1
    usable = valid & (valid.sum(axis=0) > 1) & (others_norm2 > 1e-10)
    return np.where(usable, (with_total - 1) / np.sqrt(np.where(usable, others_norm2, 1)), np.nan)


def fisher_z(r: np.ndarray) -> np.ndarray:
    """Return atanh(r), kept finite at r = 1."""
    return np.arctanh(np.clip(r, -MAX_R, MAX_R))


def summarise_correlations(r: np.ndarray, summary: str) -> np.ndarray:
    """Reduce (N, F) correlations to (F,) by their ``mean``, ``fisher`` mean or ``median``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a feature that nobody has gives NaN
        if summary == "mean":
            return np.asarray(np.nanmean(r, axis=0, dtype=np.float64))
        if summary == "fisher":
            return np.tanh(np.nanmean(fisher_z(r), axis=0, dtype=np.float64))
        if summary == "median":
            return np.nanmedian(r, axis=0) if np.isnan(r).any() else np.median(r, axis=0)
    raise ValueError(f"summary must be mean, fisher or median, not {summary!r}")


def isc(series: ArrayLike, *, leave_one_out: bool = False, summary: str = "mean") -> np.ndarray:
    """Compute the group's inter-subject correlation at each feature.

    Parameters
    ----------
    series : (S, T, F) array
        A subject whose series is flat or has a missing value is left out at that feature.
    leave_one_out : bool
        Correlate each subject with the others' mean instead of with each other subject.
    summary : {"mean", "fisher", "median"}
        How the correlations become one value.

    Returns
    -------
    (F,) array
        NaN where fewer than two subjects are usable.
    """
    if np.ndim(series) != 3:
        raise ValueError("series must be subjects x volumes x features")
    unit, valid = unit_series(series)
    if not leave_one_out and summary == "mean":
        return mean_isc(unit, valid)
    correlations = leave_one_out_isc if leave_one_out else pairwise_isc
    return summarise_correlations(correlations(unit, valid), summary)
