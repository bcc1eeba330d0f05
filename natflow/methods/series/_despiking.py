"""Wavelet despiking, after Patel et al. (2014). T volumes, F features, J scales."""

import numpy as np
import pywt
from scipy.ndimage import maximum_filter1d

from natflow.methods.resampling._draws import feature_blocks

_WAVELET = "db2"
_MAX_SCALES = 4
_REACH = 5  # two volumes either side
_SD_PER_MAD = 1.4826
_VALUES_PER_BLOCK = 500_000
MIN_VOLUMES = 12


def _transform(series: np.ndarray, n_scales: int) -> list[np.ndarray]:
    return pywt.swt(series, _WAVELET, n_scales, axis=-1, trim_approx=True, norm=True)


def _delays(length: int, n_scales: int) -> list[int]:
    """How far from an impulse each scale has its largest coefficient."""
    impulse = np.eye(1, length, length // 2)[0]
    return [int(np.abs(d).argmax()) - length // 2 for d in _transform(impulse, n_scales)[1:]]


def _chains(details: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Mark the large (J, F, T) coefficients that have a large neighbour at an adjacent scale."""
    size = np.abs(details)
    peaks = (size > limit) & (size >= 0.5 * maximum_filter1d(size, _REACH, axis=-1))
    near = maximum_filter1d(peaks, _REACH, axis=-1)
    linked = np.zeros_like(peaks)
    linked[1:] |= near[:-1]
    linked[:-1] |= near[1:]
    return peaks & linked


def despike(
    series: np.ndarray, threshold: float = 3.0, out: np.ndarray | None = None
) -> np.ndarray:
    """Remove sudden events: chains of large wavelet coefficients that cross scales.

    Parameters
    ----------
    series : (T, F) array
    threshold : float
        A coefficient is large beyond this many robust SDs of its feature and scale.
    out : (T, F) array, optional

    Returns
    -------
    (T, F) float32 array
        A feature with a missing value is returned as it is.
    """
    n_volumes, n_features = series.shape
    if n_volumes < MIN_VOLUMES:
        raise ValueError(f"despiking needs at least {MIN_VOLUMES} volumes")
    n_scales = min(_MAX_SCALES, pywt.dwt_max_level(n_volumes, _WAVELET))
    # The transform is circular and needs a length that halves at every scale.
    margin = 3 * 2**n_scales
    padding = (margin, margin + -n_volumes % 2**n_scales)
    inner = slice(margin, margin + n_volumes)
    delays = _delays(n_volumes + sum(padding), n_scales)
    out = np.empty(series.shape, np.float32) if out is None else out
    for features in feature_blocks(n_features, _VALUES_PER_BLOCK // n_volumes):
        block = np.array(series[:, features].T, dtype=float)
        whole = np.isfinite(block).all(axis=1, keepdims=True)
        padded = np.pad(np.where(whole, block, 0), ((0, 0), padding), mode="reflect")
        smooth, *scales = _transform(padded, n_scales)
        details = np.stack([np.roll(d, -by, -1) for d, by in zip(scales, delays, strict=True)])
        spread = _SD_PER_MAD * np.median(np.abs(details[..., inner]), axis=-1, keepdims=True)
        details *= _chains(details, threshold * spread)
        events = [np.roll(d, by, -1) for d, by in zip(details, delays, strict=True)]
        spikes = pywt.iswt([0 * smooth, *events], _WAVELET, norm=True, axis=-1)
        out[:, features] = (block - spikes[:, inner]).T
    return out
