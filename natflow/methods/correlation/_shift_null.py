"""Mean pairwise ISC after circular shifts. S subjects, T volumes, F features, D draws, P pairs.

A shift of s moves a series as ``numpy.roll(series, s)`` does.
"""

import numpy as np
from scipy import fft, sparse

from natflow.methods.correlation._isc import pair_counts
from natflow.methods.resampling._draws import feature_blocks

# Measured cost of one element of a lag table, in additions.
_TABLE_COST = 12
# Tables and running sums of about this many floats stay in the processor's cache.
_CACHE_FLOATS = 600_000


def lag_tables(unit: np.ndarray) -> np.ndarray:
    """Return (P, T, F): each pair's correlation when its first subject is shifted by each lag."""
    n_subjects, n_volumes, n_features = unit.shape
    spectra = fft.rfft(unit, axis=1)
    tables = np.empty((n_subjects * (n_subjects - 1) // 2, n_volumes, n_features), np.float32)
    row = 0
    for first in range(n_subjects - 1):
        cross = spectra[first].conj() * spectra[first + 1 :]
        tables[row : row + len(cross)] = fft.irfft(cross, n_volumes, axis=1, overwrite_x=True)
        row += len(cross)
    return tables


def lag_selector(shifts: np.ndarray, n_volumes: int) -> sparse.csr_array:
    """Return the (D, P * T) matrix that picks each pair's lag out of flattened lag tables."""
    i, j = np.triu_indices(shifts.shape[1], 1)
    columns = (shifts[:, i] - shifts[:, j]) % n_volumes + n_volumes * np.arange(i.size)
    rows = np.arange(len(shifts) + 1) * i.size
    ones = np.ones(columns.size, np.float32)
    return sparse.csr_array((ones, columns.ravel(), rows), (len(shifts), i.size * n_volumes))


def lag_sums(unit: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the (D, F) sum over pairs of the shifted series' inner products, by look-up."""
    _, n_volumes, n_features = unit.shape
    selector = lag_selector(shifts, n_volumes)
    sums = np.empty((len(shifts), n_features), np.float32)
    for block in feature_blocks(n_features, max(32, _CACHE_FLOATS // selector.shape[1])):
        tables = lag_tables(unit[:, :, block])
        sums[:, block] = selector @ tables.reshape(selector.shape[1], -1)
    return sums


def _sums_by_spectra(unit: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Sum the shifted series as one matrix product per frequency, then apply Parseval."""
    n_volumes = unit.shape[1]
    spectra = np.ascontiguousarray(fft.rfft(unit, axis=1).transpose(1, 0, 2))
    turns = np.exp(-2j * np.pi * np.arange(n_volumes) / n_volumes).astype(np.complex64)
    own_power = np.einsum("stf,stf->f", unit, unit, dtype=np.float64)
    sums = np.empty((len(shifts), unit.shape[2]), np.float32)
    for block in feature_blocks(len(shifts), max(256, _CACHE_FLOATS // (4 * unit.shape[2]))):
        power = np.zeros((block.stop - block.start, 2 * unit.shape[2]), np.float32)
        for k in range(1, len(spectra)):
            total = (turns[k * shifts[block] % n_volumes] @ spectra[k]).view(np.float32)
            total *= total
            power += total / 2 if 2 * k == n_volumes else total
        sums[block] = (power[:, ::2] + power[:, 1::2]) / n_volumes - own_power / 2
    return sums


def shifted_isc(unit: np.ndarray, valid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the (D, F) float32 mean pairwise ISC under (D, S) shifts, by the cheaper route."""
    n_subjects, n_volumes, _ = unit.shape
    by_tables = n_subjects * (n_subjects - 1) / 2 * (_TABLE_COST * n_volumes + len(shifts))
    by_spectra = len(shifts) * n_volumes * (4 + n_subjects / 6)
    sums = (lag_sums if by_tables <= by_spectra else _sums_by_spectra)(unit, shifts)
    sums /= pair_counts(valid).astype(np.float32)
    return sums


def shift_null_sd(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the exact (F,) SD of the mean pairwise ISC over all shifts; its mean is zero.

    The lags of any two pairs are independent, so variances add; each pair's is the inner
    product of its power spectra.
    """
    n_volumes = unit.shape[1]
    spectra = fft.rfft(unit, axis=1)
    power = (spectra.real**2 + spectra.imag**2).astype(np.float64)
    over_pairs = power.sum(axis=0) ** 2 - np.einsum("skf,skf->kf", power, power)
    if n_volumes % 2 == 0:
        over_pairs[-1] /= 2
    return np.sqrt(np.maximum(over_pairs.sum(axis=0), 0)) / n_volumes / pair_counts(valid)
