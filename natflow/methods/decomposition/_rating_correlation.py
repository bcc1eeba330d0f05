"""Correlation of series with a rating that may have gaps. T volumes, F features, D draws.

Series are (T, F) and come from `unit_series`; a gap is NaN, and its volumes are left out.
"""

import numpy as np
from scipy import fft

from natflow.methods.correlation._isc import unit_series
from natflow.methods.decomposition._pls_stretches import stretch_members

# Below this share of its variance, what the gaps leave of a series is rounding.
_LEFT_OVER = 1e-5


def unit_rating(rating: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (T,) rating centred and of unit norm with zero in gaps, and the rated volumes."""
    rated = np.isfinite(rating)
    unit = np.zeros(len(rating), np.float32)
    unit[rated] = unit_series(rating[rated, None])[0][:, 0]
    return unit, rated


def _inverse_norm(sums: np.ndarray, squares: np.ndarray, n: int) -> np.ndarray:
    variation = squares - sums**2 / np.float32(n)
    return 1 / np.sqrt(np.where(variation > _LEFT_OVER, variation, np.nan))


def scale_to_rated(unit: np.ndarray, rated: np.ndarray) -> np.ndarray:
    """Return the (F,) factors that give series unit norm over the rated volumes; NaN if flat."""
    kept = unit[rated]
    return _inverse_norm(kept.sum(axis=0), np.einsum("tf,tf->f", kept, kept), len(kept))


def rating_correlation(unit: np.ndarray, rating: np.ndarray, n: int) -> np.ndarray:
    """Return (1 + n, F): the correlations with a (T,) rating, then each of n stretches' part."""
    regressor, rated = unit_rating(rating)
    courses = np.vstack([regressor, stretch_members(len(unit), n) * regressor])
    return courses @ unit * scale_to_rated(unit, rated)


def shifted_rating_correlations(unit: np.ndarray, rating: np.ndarray) -> np.ndarray:
    """Return (T, F) correlations with the rating, gaps and all, rolled by each of the T lags."""
    regressor, rated = unit_rating(rating)

    def at_each_lag(course: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        turned = fft.rfft(course.astype(np.float32)).conj()[:, None] * spectra
        return fft.irfft(turned, len(unit), axis=0, overwrite_x=True)

    spectra = fft.rfft(unit, axis=0)
    if rated.all():
        return at_each_lag(regressor, spectra) * scale_to_rated(unit, rated)
    sums, squares = at_each_lag(rated, spectra), at_each_lag(rated, fft.rfft(unit**2, axis=0))
    return at_each_lag(regressor, spectra) * _inverse_norm(sums, squares, rated.sum())
