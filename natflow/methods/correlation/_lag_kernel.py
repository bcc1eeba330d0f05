"""`lag_sums` and `peak_sums` as compiled loops, which use each table while it is in the cache.

S subjects, T volumes, F features, D draws, L the length of the transforms, K = L // 2 + 1.
"""

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods._lanes import (
    LANES,
    aligned_zeros,
    inlined,
    larger,
    load,
    store,
    times_i,
    zeros,
)
from natflow.methods.series._fourier import spectrum, transform
from natflow.methods.series._fourier_plan import Plan, correlation_plan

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
def _make_table(
    first: np.ndarray,
    second: np.ndarray,
    n_volumes: int,
    reach: int,
    how: Plan,
    spare: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill the top of an (L, 16) tile with L times the table of two (K, 2, 16) spectra."""
    begin, end = (spare, table) if len(how.factors) % 2 else (table, spare)
    _correlate(first, second, begin)
    transform(begin, end, how)
    # A circular lag is two lags of the padded series.
    for lag in range(n_volumes * (len(table) > n_volumes)):
        store(table, lag, load(table, lag) + load(table, len(table) - n_volumes + lag))
    if reach:
        _widen(table, spare, n_volumes, reach)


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
def _fill_spectra(
    unit: np.ndarray, start: int, tiles: np.ndarray, how: Plan, spectra: np.ndarray
) -> None:
    for subject in range(len(unit)):
        spectrum(unit[subject], start, tiles, how, spectra[subject])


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
    _fill_spectra(unit, start, tiles, how, spectra)
    rows, place = np.zeros((_TABLES, len(sums)), np.int32), 0
    for first in range(n_subjects - 1):
        for second in range(first + 1, n_subjects):
            _make_table(
                spectra[first], spectra[second], n_volumes, reach, how, spare, tables[place]
            )
            _find_rows(shifts[first], shifts[second], n_volumes, place * length, rows[place])
            place = (place + 1) % _TABLES
            if not place:
                _look_up(tables, rows, sums)
    if place:  # The tables that are not needed give a row of zeros.
        store(tables, place * length, 0)
        rows[place:].fill(place * length)
        _look_up(tables, rows, sums)


@compiled
def _peak_tile(
    unit: np.ndarray,
    start: int,
    reach: int,
    how: Plan,
    spectra: np.ndarray,
    tiles: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill (S, 3, 16) with the `peak_sums` of each subject's pairs with the later ones."""
    n_subjects, n_volumes, _ = unit.shape
    spare, table, scale = tiles[0], tiles[1], 1 / tiles.shape[1]
    _fill_spectra(unit, start, tiles, how, spectra)
    for first in range(n_subjects):
        peaks = means = squares = zeros()
        for second in range(first + 1, n_subjects):
            _make_table(spectra[first], spectra[second], n_volumes, reach, how, spare, table)
            total = square = zeros()
            for lag in range(n_volumes):
                total += load(table, lag)
            mean = total * (1 / n_volumes)
            for lag in range(n_volumes):
                deviation = load(table, lag) - mean
                square += deviation * deviation
            peaks, means, squares = peaks + load(table, 0), means + mean, squares + square
        store(sums[first], 0, peaks * scale)
        store(sums[first], 1, means * scale)
        store(sums[first], 2, squares * scale**2)


def _room(unit: np.ndarray, n_tables: int) -> tuple[Plan, np.ndarray, np.ndarray]:
    """Return a plan, (S, K, 2, 16) room for spectra, and a spare tile and one for each table."""
    length = len((how := correlation_plan(unit.shape[1])).sines)
    spectra = aligned_zeros(len(unit), length // 2 + 1, 2, LANES)
    return how, spectra, aligned_zeros(1 + n_tables, length, LANES)


def compiled_lag_sums(unit: np.ndarray, shifts: np.ndarray, reach: int) -> np.ndarray:
    """Return what `lag_sums` does."""
    unit, (how, spectra, tiles) = np.ascontiguousarray(unit, np.float32), _room(unit, _TABLES)
    (_, n_volumes, n_features), scale = unit.shape, 1 / len(how.sines)
    own, sums = aligned_zeros(len(shifts), LANES), np.empty((len(shifts), n_features), np.float32)
    shifts = np.ascontiguousarray(shifts.T % n_volumes, np.int32)
    for start in range(0, n_features, LANES):
        own.fill(0)
        _sum_tile(unit, start, shifts, reach, how, spectra, tiles, own)
        np.multiply(own[:, : n_features - start], scale, out=sums[:, start : start + LANES])
    return sums


def compiled_peak_sums(unit: np.ndarray, reach: int) -> np.ndarray:
    """Return what `peak_sums` does."""
    unit, room, n_features = np.ascontiguousarray(unit, np.float32), _room(unit, 1), unit.shape[2]
    own, sums = aligned_zeros(len(unit), 3, LANES), np.empty((3, n_features))
    for start in range(0, n_features, LANES):
        _peak_tile(unit, start, reach, *room, own)
        sums[:, start : start + LANES] = own.sum(axis=0, dtype=float)[:, : n_features - start]
    return sums
