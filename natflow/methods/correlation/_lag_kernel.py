"""`lag_sums` as one compiled loop, which makes each table where it is looked up: in the cache.

S subjects, T volumes, F features, D draws, L the length of the transforms, K = L // 2 + 1.
"""

from itertools import count

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods._lanes import LANES, aligned_zeros, inlined, larger, load, store, times_i
from natflow.methods.series._fourier import Plan, plan, spectrum, transform

# So many tables are looked up together.
_TABLES = 8


@inlined
def _correlate(first: np.ndarray, second: np.ndarray, tile: np.ndarray) -> None:
    """Fill an (L, 16) tile so that its transform is the correlation of two (K, 2, 16) spectra."""
    length = len(tile)
    for k in range(len(first)):
        a, b = load(first, 2 * k), load(first, 2 * k + 1)
        c, d = load(second, 2 * k), load(second, 2 * k + 1)
        even, odd = a * c + b * d, times_i(b * c - a * d)
        store(tile, k, even + odd)
        store(tile, length - k if k else 0, even - odd)


@inlined
def _widen(table: np.ndarray, spare: np.ndarray, n_volumes: int, reach: int) -> None:
    """Put at each lag the highest value within ``reach`` of it, by doubling the window."""
    for lag in range(n_volumes):
        store(spare, lag, load(table, lag - reach + n_volumes * (lag < reach)))
    covered = 1
    while covered <= 2 * reach:
        step = min(covered, 2 * reach + 1 - covered)
        for lag in range(n_volumes):
            later = lag + step - n_volumes * (lag + step >= n_volumes)
            store(table, lag, larger(load(spare, lag), load(spare, later)))
        for lag in range(n_volumes):
            store(spare, lag, load(table, lag))
        covered += step


@inlined
def _find_rows(first: np.ndarray, second: np.ndarray, n: int, top: int, rows: np.ndarray) -> None:
    """Write the (D,) rows of two subjects' lags, in a table of ``n`` rows from ``top``."""
    for draw in range(len(rows)):
        lag = np.int32(first[draw] - second[draw])
        rows[draw] = lag + (np.int32(top + n) if lag < 0 else np.int32(top))


@inlined
def _look_up(tables: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    for draw in range(len(sums)):
        total = load(sums, draw)
        for place in range(_TABLES):
            total += load(tables, rows[place, draw])
        store(sums, draw, total)


@compiled
def _sum_tile(
    unit: np.ndarray,
    start: int,
    shifts: np.ndarray,
    reach: int,
    how: Plan,
    spectra: np.ndarray,
    tiles: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to (D, 16) sums L times the tables' values under (S, D) shifts, from ``start`` on."""
    n_subjects, n_volumes, _ = unit.shape
    spare, tables, length = tiles[0], tiles[1:], tiles.shape[1]
    for subject in range(n_subjects):
        spectrum(unit[subject], start, tiles, how, spectra[subject])
    rows, place = np.zeros((_TABLES, len(sums)), np.int32), 0
    for first in range(n_subjects - 1):
        for second in range(first + 1, n_subjects):
            table = tables[place]
            begin, end = (spare, table) if len(how.factors) % 2 else (table, spare)
            _correlate(spectra[first], spectra[second], begin)
            transform(begin, end, how)
            # A circular lag is two lags of the padded series.
            for lag in range(n_volumes * (length > n_volumes)):
                store(table, lag, load(table, lag) + load(table, length - n_volumes + lag))
            if reach:
                _widen(table, spare, n_volumes, reach)
            _find_rows(shifts[first], shifts[second], n_volumes, place * length, rows[place])
            place = (place + 1) % _TABLES
            if not place:
                _look_up(tables, rows, sums)
    if place:  # The tables that are not needed give a row of zeros.
        store(tables, place * length, 0)
        rows[place:].fill(place * length)
        _look_up(tables, rows, sums)


def _plan_for(n_volumes: int) -> Plan:
    padded = (plan(length) for length in count(2 * n_volumes))
    return plan(n_volumes) or next(how for how in padded if how and how.factors.max() <= 5)


def compiled_lag_sums(unit: np.ndarray, shifts: np.ndarray, reach: int) -> np.ndarray:
    """Return what `lag_sums` does."""
    (n_subjects, n_volumes, n_features), how = unit.shape, _plan_for(unit.shape[1])
    unit, length = np.ascontiguousarray(unit, np.float32), len(how.sines)
    shifts = np.ascontiguousarray(shifts.T % n_volumes, np.int32)
    n_draws = shifts.shape[1]
    spectra = aligned_zeros(n_subjects, length // 2 + 1, 2, LANES)
    tiles, own = aligned_zeros(1 + _TABLES, length, LANES), aligned_zeros(n_draws, LANES)
    sums = np.empty((n_draws, n_features), np.float32)
    for start in range(0, n_features, LANES):
        own.fill(0)
        _sum_tile(unit, start, shifts, reach, how, spectra, tiles, own)
        np.multiply(own[:, : n_features - start], 1 / length, out=sums[:, start : start + LANES])
    return sums
