"""The shift null of the mean ISC for thousands of draws at every feature.

With so many draws nearly all time goes into looking up lags. A compiled loop over a few pairs'
tables at a time, which stay in the processor's cache, is three times as fast as a sparse product.
S subjects, T volumes, F features, D draws.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft

from natflow.methods._isc import pair_counts
from natflow.methods._resampling import feature_blocks
from natflow.methods._shift_null import shifted_isc

_PAIRS_AT_ONCE = 8
_WORTH_COMPILING = 1000


def _add_lags(tables: np.ndarray, lags: np.ndarray, sums: np.ndarray) -> None:
    """Add to the (D, F) sums the rows that (D, P) lags pick from (P, T, F) tables."""
    n_pairs, _, n_features = tables.shape
    for d in range(len(sums)):
        for p in range(0, n_pairs - 3, 4):
            a, b, c, e = lags[d, p], lags[d, p + 1], lags[d, p + 2], lags[d, p + 3]
            for f in range(n_features):
                two = tables[p, a, f] + tables[p + 1, b, f]
                sums[d, f] += two + (tables[p + 2, c, f] + tables[p + 3, e, f])
        for p in range(n_pairs - n_pairs % 4, n_pairs):
            for f in range(n_features):
                sums[d, f] += tables[p, lags[d, p], f]


@cache
def _compiled() -> Callable[..., None]:
    import numba

    return numba.njit(_add_lags)


def many_shifted_isc(unit: np.ndarray, valid: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return what `shifted_isc` does: the (D, F) mean pairwise ISC under (D, S) shifts."""
    n_subjects, n_volumes, n_features = unit.shape
    # Pairs grow as S squared, so for hundreds of subjects summing shifted series wins.
    if len(shifts) < _WORTH_COMPILING or n_subjects > 2 * n_volumes:
        return shifted_isc(unit, valid, shifts)
    spectra = fft.rfft(unit, axis=1)
    conjugates = spectra.conj()
    first, second = np.triu_indices(n_subjects, 1)
    by_subject = np.ascontiguousarray(shifts.T, dtype=np.int32)
    sums = np.zeros((len(shifts), n_features), np.float32)
    for pairs in feature_blocks(len(first), _PAIRS_AT_ONCE):
        i, j = first[pairs], second[pairs]
        tables = fft.irfft(conjugates[i] * spectra[j], n_volumes, axis=1, overwrite_x=True)
        lags = by_subject[i] - by_subject[j]
        lags += (lags < 0) * np.int32(n_volumes)
        _compiled()(np.ascontiguousarray(tables), lags.T.astype(np.uint32, order="C"), sums)
    sums /= pair_counts(valid).astype(np.float32)
    return sums
