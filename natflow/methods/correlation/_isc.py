"""Inter-subject correlation. S subjects, T volumes, F features, P = S (S - 1) / 2 pairs."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.resampling._draws import feature_blocks
from natflow.methods.series._axes import subject_series

# A series that varies by less than float32's rounding of its mean carries no signal.
_FLAT = 2e-7
MAX_R = 1 - 1e-6
# So many values stay in the processor's cache as float64.
_CACHE_VALUES = 100_000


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
    if series.ndim == 3 and len(series) > 1 and series.size > _CACHE_VALUES:
        unit, valid = np.empty(series.shape, np.float32), np.empty(series.shape[::2], bool)
        for few in feature_blocks(len(series), _CACHE_VALUES // series[0].size):
            unit[few], valid[few] = unit_series(series[few])
        return unit, valid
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


def mean_over_pairs(total_norm2: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the (F,) mean correlation, given the squared norm of the sum of all unit series."""
    return (total_norm2 - valid.sum(axis=0)) / (2 * pair_counts(valid))


def mean_isc(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the (F,) mean correlation over pairs of (S, T, F) unit series, in linear time."""
    total = unit.sum(axis=0, dtype=np.float64)
    return mean_over_pairs(np.einsum("tf,tf->f", total, total), valid)


def correlation_matrices(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """Return (F, S, S) correlations between the subjects of two (S, T, F) unit series."""
    left = np.ascontiguousarray(first.transpose(2, 0, 1))
    right = left if second is None else np.ascontiguousarray(second.transpose(2, 0, 1))
    return left @ right.transpose(0, 2, 1)


def usable_pairs(products: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return (S, S, F) correlations as (P, F), in `numpy.triu_indices`' order; NaN if unusable."""
    i, j = np.triu_indices(len(valid), 1)
    return np.where(valid[i] & valid[j], products[i, j], np.nan)


def pairwise_isc(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the `usable_pairs` of (S, T, F) unit series."""
    return usable_pairs(correlation_matrices(unit).transpose(1, 2, 0), valid)


@dataclass(frozen=True)
class PairSums:
    """The sums of correlations behind the mean ISC, each subject's ISC and the jackknife.

    ``total_norm2`` is the (F,) squared norm of the sum of all unit series. ``own`` is (S, F): each
    subject's correlations with all the others, added up.
    """

    valid: np.ndarray
    total_norm2: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, unit: np.ndarray, valid: np.ndarray) -> "PairSums":
        """Return the sums of (S, T, F) unit series."""
        total = unit.sum(axis=0, dtype=np.float64)
        products = np.stack([np.einsum("tf,tf->f", subject, total) for subject in unit])
        return cls(valid, np.einsum("tf,tf->f", total, total), products - valid)

    @property
    def mean(self) -> np.ndarray:
        """The (F,) mean correlation over pairs."""
        return mean_over_pairs(self.total_norm2, self.valid)

    @property
    def others_norm(self) -> np.ndarray:
        """The (S, F) norm of the sum of the others' series; NaN where a subject has no ISC."""
        norm2 = self.total_norm2 - 2 * self.own - 1
        usable = self.valid & (self.valid.sum(axis=0) > 1) & (norm2 > 1e-10)
        return np.sqrt(np.where(usable, norm2, np.nan))

    @property
    def leave_one_out(self) -> np.ndarray:
        """Each subject's (S, F) correlation with the mean of the others."""
        return self.own / self.others_norm


def leave_one_out_isc(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return each subject's (S, F) correlation with the mean of the others' z-scored series."""
    return PairSums.of(unit, valid).leave_one_out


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
    unit, valid = unit_series(subject_series(series))
    if not leave_one_out and summary == "mean":
        return mean_isc(unit, valid)
    correlations = leave_one_out_isc if leave_one_out else pairwise_isc
    return summarise_correlations(correlations(unit, valid), summary)
