"""ISC between people whose responses come at different delays.

S subjects, T volumes, F features, L lags. Lags are circular, as the shifts of the null are.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from natflow.methods.correlation._isc import PairSums, pair_counts, unit_series
from natflow.methods.correlation._lag_tables import peak_sums
from natflow.methods.correlation._pooled_null import PooledNull
from natflow.methods.correlation._shift_test import pooled_draws
from natflow.methods.correlation._sources import Source, over_blocks
from natflow.methods.correlation._synchrony import cached_block_size, source_of

# Most shifts must carry a pair out of reach, or the null holds what it is compared with.
_RUN_PER_LAG = 10


def lag_reach(seconds: float, tr: float, n_volumes: int) -> int:
    """Return the longest lag in whole volumes, if the run allows it."""
    if not tr > 0:
        raise ValueError(f"tr must be above 0, not {tr}")
    if not seconds / tr + 1e-6 >= 1:
        raise ValueError(f"{seconds:g} s is shorter than one volume; give at least {tr:g} s")
    if (reach := int(seconds / tr + 1e-6)) > (most := n_volumes // _RUN_PER_LAG):
        raise ValueError(
            f"{seconds:g} s is more than a tenth of the {n_volumes} volumes; give at most "
            f"{most * tr:g} s"
        )
    return reach


@dataclass(frozen=True)
class LaggedIsc:
    """ISC over a range of lags.

    Attributes
    ----------
    lags : (L,) array
        In seconds. At a positive lag, a subject's response comes later than the others'.
    isc : (L, F) array
        The subjects' mean leave-one-out ISC at each lag.
    best_lag : (S, F) array
        The lag at which each subject agrees best with the others' mean.
    peak, chance : (F,) array
        The mean over pairs of their highest correlation at any of the lags, and what shifted
        series give on average. Picking the highest puts ``chance`` well above zero.
    p : (F,) array
        The uncorrected one-sided p-value of ``peak``.
    """

    lags: np.ndarray
    isc: np.ndarray
    best_lag: np.ndarray
    peak: np.ndarray
    chance: np.ndarray
    p: np.ndarray


def _leave_one_out_at(unit: np.ndarray, valid: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Return the (S, L, F) correlation of each subject at t + lag with the others' mean at t."""
    spectra = fft.rfft(unit, axis=1)
    sums = fft.irfft(spectra * (spectra.sum(axis=0) - spectra).conj(), unit.shape[1], axis=1)
    return sums[:, lags] / PairSums.of(unit, valid).others_norm[:, None]


def _peak_moments(unit: np.ndarray, valid: np.ndarray, reach: int) -> np.ndarray:
    """Return the pairs' mean peak, and its exact mean and SD over all shifts, as (3, F)."""
    sums = peak_sums(unit, reach)
    sums[2] = np.sqrt(sums[2] / unit.shape[1])
    return sums / pair_counts(valid)


def lag_test(
    series: Source, tr: float, seconds: float, draws: int, seed: int, threads: int = 1
) -> LaggedIsc:
    """Return what `lagged_isc` does, with a pool of ``draws`` null values."""
    n_subjects, n_volumes, n_features = series.shape
    reach = lag_reach(seconds, tr, n_volumes)
    lags = np.arange(-reach, reach + 1)
    isc, best = (np.empty((n, n_features), np.float32) for n in (len(lags), n_subjects))
    moments = np.empty((3, n_features))

    def observe(block: slice, values: np.ndarray) -> None:
        unit, valid = unit_series(values)
        curves = _leave_one_out_at(unit, valid, lags)
        known = np.isfinite(curves[:, 0])
        isc[:, block] = np.nansum(curves, axis=0) / np.where(known.any(0), known.sum(0), np.nan)
        best[:, block] = np.where(known, tr * lags[curves.argmax(axis=1)], np.nan)
        moments[:, block] = _peak_moments(unit, valid, reach)

    over_blocks(observe, [series], cached_block_size(series), threads=threads)
    peak, chance, sd = moments
    null = PooledNull(peak, np.where(sd > 1e-6, sd, np.nan), chance, reach)
    return LaggedIsc(tr * lags, isc, best, peak, chance, null.p(series, draws, seed, threads)[0])


def lagged_isc(
    series: ArrayLike, tr: float, seconds: float, *, draws: int = 1000, seed: int = 0
) -> LaggedIsc:
    """Compute ISC at each lag, and test for synchrony at whichever lag suits each pair best.

    Every shift of the null picks its best lags afresh, so the p-values allow for that choice.

    Parameters
    ----------
    series : (S, T, F) array
    tr : float
        Repetition time in seconds.
    seconds : float
        The longest lag either way: from one volume to a tenth of the run.
    draws : int
        Null values for each feature. The null pools them, so it has draws x F values.
    seed : int

    Returns
    -------
    LaggedIsc
        With ``lags`` (L,), ``isc`` (L, F), ``best_lag`` (S, F), and ``peak``, ``chance`` and the
        uncorrected ``p`` (F,).
    """
    source = source_of(series, 2)
    return lag_test(source, tr, seconds, pooled_draws(draws, source.shape[2]), seed)
