"""Amplitude-adjusted Fourier transform (AAFT) surrogates (Theiler et al., 1992)."""

import numpy as np
from scipy import fft


def _in_order_of(values: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Return each row's sorted ``values`` rearranged to have the ranks of ``pattern``."""
    arranged = np.empty(pattern.shape, values.dtype)
    np.put_along_axis(arranged, np.argsort(pattern, axis=-1), values, axis=-1)
    return arranged


def aaft(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return an independent surrogate of each row of (..., T) series.

    It has exactly the row's values, in an order that nearly keeps its autocorrelation.
    """
    n_volumes = series.shape[-1]
    normal = np.sort(rng.standard_normal(series.shape, dtype=np.float32), axis=-1)
    spectra = fft.rfft(_in_order_of(normal, series), axis=-1)
    phases = rng.random(spectra.shape, dtype=np.float32) * np.float32(2 * np.pi)
    phases[..., 0] = 0
    if n_volumes % 2 == 0:  # this bin is real, so only its sign is free
        phases[..., -1] = np.pi * (phases[..., -1] > np.pi)
    spectra *= np.cos(phases) + 1j * np.sin(phases)
    return _in_order_of(np.sort(series, axis=-1), fft.irfft(spectra, n_volumes, axis=-1))
