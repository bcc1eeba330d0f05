"""ISC in frequency bands. S subjects, T volumes, F features, B bands.

Series are filtered as if mirrored at both ends, by the cosine transform. A circular filter would
give every subject a jump at the same moment, which a shift null takes for synchrony.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._pooled_null import PooledNull
from natflow.methods.correlation._shift_test import observed_isc, pooled_draws
from natflow.methods.correlation._sources import Source
from natflow.methods.correlation._synchrony import source_of

_MOST_LEVELS = 4
_FEWEST_FREQUENCIES = 8


def _wavelet_bank(n_volumes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the octaves of a stationary Daubechies-4 transform, in cycles per volume."""
    if (levels := min(_MOST_LEVELS, math.floor(math.log2(n_volumes / _FEWEST_FREQUENCIES)))) < 1:
        raise ValueError(f"bands need {2 * _FEWEST_FREQUENCIES} volumes, but there are {n_volumes}")
    angle, left, powers = np.pi * np.arange(n_volumes) / (2 * n_volumes), np.ones(n_volumes), []
    for level in range(levels):
        sine2 = np.sin(2**level * angle) ** 2
        powers.append(left * sine2**2 * (3 - 2 * sine2))
        left = np.maximum(left - powers[-1], 0)
    return np.append(0, 0.5 ** np.arange(levels + 1, 0, -1)), np.sqrt([left, *powers[::-1]])


def _low_pass(hertz: np.ndarray, edge: float) -> np.ndarray:
    """Return the share of power that a fourth-order Butterworth filter lets through."""
    return 1 / (1 + (hertz / edge) ** 8) if edge else np.zeros_like(hertz)


def filter_bank(
    n_volumes: int, tr: float, edges: Sequence[float] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bands' (B, 2) limits in Hz, slowest first, and (B, T) gains of the cosines."""
    if not tr > 0:
        raise ValueError(f"tr must be above 0, not {tr}")
    if not len(edges):
        cycles, gains = _wavelet_bank(n_volumes)
        return np.array(list(pairwise(cycles / tr))), gains
    if len(edges) < 2 or edges[0] < 0 or not (np.diff(edges) > 0).all():
        raise ValueError("needs two or more edges from 0 Hz, in rising order")
    if edges[-1] > 0.5 / tr * (1 + 1e-9):
        raise ValueError(
            f"{edges[-1]:g} Hz is above the Nyquist frequency, {0.5 / tr:.4g} Hz at a TR of "
            f"{tr:g} s; lower that edge"
        )
    hertz, bands = np.arange(n_volumes) / (2 * n_volumes * tr), np.array(list(pairwise(edges)))
    inside = (hertz >= bands[:, :1]) & (hertz < bands[:, 1:])
    for low, high in bands[inside.sum(axis=1) < _FEWEST_FREQUENCIES][:1]:
        raise ValueError(
            f"the band from {low:g} to {high:g} Hz is too narrow for {n_volumes} volumes; make it "
            f"at least {1.01 * _FEWEST_FREQUENCIES * hertz[1]:.3g} Hz wide"
        )
    # Sharp edges would ring, and make the shift test too liberal for series with steep spectra.
    below = [_low_pass(hertz, edge) if edge < hertz[-1] else np.ones(n_volumes) for edge in edges]
    return bands.astype(float), np.sqrt(np.maximum(np.diff(below, axis=0), 0))


class BandPassed:
    """A source's series, with a (T,) gain on each cosine."""

    def __init__(self, series: Source, gain: np.ndarray) -> None:
        self._series, self._gain, self.shape = series, gain.astype(np.float32), series.shape

    def read(self, features: slice, room: np.ndarray | None = None) -> np.ndarray:
        passed, _ = unit_series(self._series.read(features, room))
        for subject in passed:
            cosines = fft.dct(subject, axis=0) * self._gain[:, None]
            subject[:] = fft.idct(cosines, axis=0, overwrite_x=True)
        return passed


@dataclass(frozen=True)
class BandIsc:
    """ISC in each frequency band.

    Attributes
    ----------
    bands : (B, 2) array
        Their limits in Hz, slowest first.
    isc, p : (B, F) array
        The mean pairwise ISC, and its uncorrected one-sided p-value.
    """

    bands: np.ndarray
    isc: np.ndarray
    p: np.ndarray


def band_test(
    series: Source, tr: float, edges: Sequence[float], draws: int, seed: int, threads: int = 1
) -> BandIsc:
    """Return what `band_isc` does, with a pool of ``draws`` null values for each band."""
    bands, gains = filter_bank(series.shape[1], tr, edges)
    isc, p = np.empty((2, len(bands), series.shape[2]))
    for row, gain in enumerate(gains):
        passed = BandPassed(series, gain)
        isc[row], sd = observed_isc(passed, threads)
        p[row], _ = PooledNull(isc[row], sd).p(passed, draws, seed, threads)
    return BandIsc(bands, isc, p)


def band_isc(
    series: ArrayLike, tr: float, *, edges: Sequence[float] = (), draws: int = 1000, seed: int = 0
) -> BandIsc:
    """Compute ISC in frequency bands, and test each against circular shifts.

    Parameters
    ----------
    series : (S, T, F) array
    tr : float
        Repetition time in seconds.
    edges : sequence of float, optional
        Limits between adjacent bands in Hz, such as ``(0.01, 0.04, 0.1)`` for two bands. By
        default a wavelet filter bank gives up to four octaves and all that is slower.
    draws : int
        Null values for each feature. Each band's null pools them over the features.
    seed : int

    Returns
    -------
    BandIsc
        With ``bands`` (B, 2), and ``isc`` and the uncorrected ``p`` (B, F).
    """
    source = source_of(series, 2)
    return band_test(source, tr, edges, pooled_draws(draws, source.shape[2]), seed)
