"""Correlating time courses with film regressors. M windows, C courses, G regressors."""

import numpy as np

from natflow.methods.connectivity._isfc import window_starts
from natflow.methods.correlation._isc import unit_series
from natflow.methods.resampling._draws import (
    feature_blocks,
    p_against_null,
    p_from_hits,
    permutation_draws,
)


def windowed_regressor(values: np.ndarray, window: int, step: int, lag: float) -> np.ndarray:
    """Delay (T,) values by ``lag`` volumes and return their (M,) means in the windows.

    Gaps are bridged by straight lines, and the first value stands for the time before it.
    """
    time, known = np.arange(len(values)), ~np.isnan(values)
    delayed = np.interp(time - lag, time[known], values[known])
    return delayed[window_starts(len(values), window, step)[:, None] + np.arange(window)].mean(1)


def _unit_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit (M, C) columns in which a missing value is the column's mean."""
    known = ~np.isnan(columns)
    means = np.nansum(columns, axis=0) / np.maximum(known.sum(axis=0), 1)
    unit, valid = unit_series(np.where(known, columns, means))
    return unit.astype(float), valid


def shift_correlations(
    courses: np.ndarray, regressors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (C, G) correlations and their two-sided family-wise p; NaN for a flat column.

    The null is every circular shift of the regressors together. M shifts cannot resolve a
    Bonferroni threshold, so the family is controlled by the largest standardised correlation.
    """
    (x, x_valid), (y, y_valid) = _unit_columns(courses), _unit_columns(regressors)
    spectra = np.fft.rfft(x, axis=0)[:, :, None] * np.fft.rfft(y, axis=0).conj()[:, None, :]
    r = np.fft.irfft(spectra, len(x), axis=0)
    z = np.abs(r) / np.maximum(r.std(axis=0), 1e-6)
    tested = np.outer(x_valid, y_valid)
    p = p_against_null(np.where(tested, z[0], np.nan), z[1:].max(axis=(1, 2)))
    return np.where(tested, r[0], np.nan), p


def shuffle_correlations(
    courses: np.ndarray, regressors: np.ndarray, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (C, G) correlations and the paper's p: shuffled time points, then Bonferroni.

    There are at least 100 draws per test, or no corrected p could come near 0.05.
    """
    (x, x_valid), (y, y_valid) = _unit_columns(courses), _unit_columns(regressors)
    r, tested = x.T @ y, np.outer(x_valid, y_valid)
    shuffles = range(max(draws, 100 * int(tested.sum())))
    hits = np.zeros(r.shape)
    for batch in feature_blocks(len(shuffles), 2_000_000 // (y.size + r.size)):
        shuffled = y[permutation_draws(seed, "states/shuffle", shuffles[batch], len(y))]
        hits += (np.abs(x.T @ shuffled) >= np.abs(r) - 1e-9).sum(axis=0)
    p = np.minimum(p_from_hits(hits, len(shuffles)) * tested.sum(), 1)
    return np.where(tested, r, np.nan), np.where(tested, p, np.nan)
