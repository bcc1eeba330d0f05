"""The shift null of the mean ISC for thousands of draws at every feature.

With so many draws nearly all time goes into looking up lags. A compiled loop over a few pairs'
tables at a time, which stay in the processor's cache, is three times as fast as a sparse product.
S subjects, T volumes, F features, D draws.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft

from natflow.methods.correlation._isc import pair_counts
from natflow.methods.correlation._shift_null import shifted_isc

_PAIRS_AT_ONCE = 8
_WORTH_COMPILING = 1000
# Measured: beyond this S squared per volume, summing shifted series is cheaper than pairs.
_PAIRS_WIN_UP_TO = 120


def _add_lags(tables: np.ndarray, pairs: np.ndarray, shifts: np.ndarray, sums: np.ndarray) -> None:
    """Add to (D, F) sums the rows of (8, T, F) tables at the lags of their (8, 2) pairs."""
    lags = np.empty(_PAIRS_AT_ONCE, np.uint32)
    for draw in range(len(sums)):
        for p in range(_PAIRS_AT_ONCE):
            lag = shifts[draw, pairs[p, 0]] - shifts[draw, pairs[p, 1]]
            lags[p] = lag + (lag < 0) * tables.shape[1]
        # Written out, the loop over features compiles to vector instructions.
        a, b, c, d, e, g, h, i = lags
        for f in range(sums.shape[1]):
            four = (tables[0, a, f] + tables[1, b, f]) + (tables[2, c, f] + tables[3, d, f])
            more = (tables[4, e, f] + tables[5, g, f]) + (tables[6, h, f] + tables[7, i, f])
            sums[draw, f] += four + more


@cache
def _compiled() -> Callable[..., None]:
    import numba

    return numba.njit(_add_lags)


def many_shifted_isc(unit: np.ndarray, valid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return what `shifted_isc` does: the (D, F) mean pairwise ISC under (D, S) shifts."""
    n_subjects, n_volumes, n_features = unit.shape
    if len(shifts) < _WORTH_COMPILING or n_subjects**2 > _PAIRS_WIN_UP_TO * n_volumes:
        return shifted_isc(unit, valid, shifts)
    spectra = fft.rfft(unit, axis=1)
    conjugates = spectra.conj()
    pairs = np.column_stack(np.triu_indices(n_subjects, 1))
    # The last group is filled up with pairs whose tables are zero.
    pairs = np.pad(pairs, [(0, -len(pairs) % _PAIRS_AT_ONCE), (0, 0)])
    shifts = np.ascontiguousarray(shifts, dtype=np.int32)
    cross = np.empty((_PAIRS_AT_ONCE, *spectra.shape[1:]), spectra.dtype)
    sums = np.zeros((len(shifts), n_features), np.float32)
    for group in pairs.reshape(-1, _PAIRS_AT_ONCE, 2):
        for product, (first, second) in zip(cross, group, strict=True):
            np.multiply(conjugates[first], spectra[second] if second else 0, out=product)
        tables = fft.irfft(cross, n_volumes, axis=1, overwrite_x=True)
        _compiled()(np.ascontiguousarray(tables), np.ascontiguousarray(group), shifts, sums)
    sums /= pair_counts(valid).astype(np.float32)
    return sums
