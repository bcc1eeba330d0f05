"""Each pair's correlation at every circular lag, and sums of them looked up for random shifts.

S subjects, T volumes, F features, D draws. A shift of s moves a series as ``numpy.roll`` does.
"""

from collections.abc import Iterator

import numpy as np

from natflow.methods.resampling._draws import feature_blocks
from natflow.methods.series._fourier_plan import correlation_plan

# So many tables of so many features stay in the processor's cache.
_PAIRS_AT_ONCE = 8
_FEATURES_AT_ONCE = 48
# Measured cost of an element of a table, in lookups.
TABLE_COST = 10
_LOOKUPS_WORTH_COMPILING = 20_000_000


def _highest_within(tables: np.ndarray, reach: int) -> np.ndarray:
    """Return the maximum of (..., T, F) tables over each lag and ``reach`` lags either side."""
    window, covered = 2 * reach + 1, 1
    highest = np.concatenate([tables[:, -reach:], tables, tables[:, :reach]], axis=1)
    while covered < window:
        step = min(covered, window - covered)
        highest, covered = np.maximum(highest[:, :-step], highest[:, step:]), covered + step
    return highest


def _lag_tables(unit: np.ndarray, reach: int = 0) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Yield a subject of (S, T, F) unit series, a few later ones, and those pairs' tables.

    A (T, F) table has the pair's correlation when its first subject is shifted by each lag, or the
    highest within ``reach`` of that lag.
    """
    from scipy import fft

    n_subjects, n_volumes, _ = unit.shape
    length = len(correlation_plan(n_volumes).sines)
    spectra = fft.rfft(unit, length, axis=1)
    for first in range(n_subjects - 1):
        conjugate = spectra[first].conj()
        for start in range(first + 1, n_subjects, _PAIRS_AT_ONCE):
            others = slice(start, start + _PAIRS_AT_ONCE)
            tables = fft.irfft(conjugate * spectra[others], length, axis=1)
            if length > n_volumes:  # A circular lag is two lags of the padded series.
                tables = tables[:, :n_volumes] + tables[:, -n_volumes:]
            yield first, others, _highest_within(tables, reach) if reach else tables


def _is_worth_compiling(unit: np.ndarray, n_draws: int) -> bool:
    n_subjects, n_volumes, n_features = unit.shape
    n_tables = n_features * n_subjects * (n_subjects - 1) // 2
    return bool(n_tables * (n_draws + TABLE_COST * n_volumes) > _LOOKUPS_WORTH_COMPILING)


def lag_sums(unit: np.ndarray, shifts: np.ndarray, reach: int = 0) -> np.ndarray:
    """Return the (D, F) sum over pairs of their tables' values under (D, S) shifts."""
    if _is_worth_compiling(unit, len(shifts)):
        from natflow.methods.correlation._lag_kernel import compiled_lag_sums

        return compiled_lag_sums(unit, shifts, reach)
    sums = np.zeros((len(shifts), unit.shape[2]), np.float32)
    for block in feature_blocks(unit.shape[2], _FEATURES_AT_ONCE):
        for first, others, tables in _lag_tables(unit[:, :, block], reach):
            for table, theirs in zip(tables, shifts.T[others], strict=True):
                sums[:, block] += table[shifts[:, first] - theirs]
    return sums


def peak_sums(unit: np.ndarray, reach: int) -> np.ndarray:
    """Return (3, F) sums over pairs: of a table's lag 0, its mean, and its squared deviations."""
    if _is_worth_compiling(unit, 0):
        from natflow.methods.correlation._lag_kernel import compiled_peak_sums

        return compiled_peak_sums(unit, reach)
    sums = np.zeros((3, unit.shape[2]))
    for *_, tables in _lag_tables(unit, reach):
        means = tables.mean(axis=1, keepdims=True)
        squares = np.square(tables - means).sum(axis=1)
        sums += np.sum([tables[:, 0], means[:, 0], squares], axis=1)
    return sums
