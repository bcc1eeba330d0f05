"""Each pair's correlation at every circular lag, and sums of them looked up for random shifts.

S subjects, T volumes, F features, D draws. A shift of s moves a series as ``numpy.roll`` does.
"""

from collections.abc import Iterator

import numpy as np

from natflow.methods.resampling._draws import feature_blocks

# So many tables of so many features stay in the processor's cache.
_PAIRS_AT_ONCE = 8
_FEATURES_AT_ONCE = 48
# Measured cost of an element of a table, in lookups.
TABLE_COST = 10
_LOOKUPS_WORTH_COMPILING = 20_000_000
_SLOW_PRIME = 64


def _transform_length(n_volumes: int) -> int:
    """Return T, or a quick length of at least 2 T if T has a large prime factor."""
    from scipy import fft

    rest = n_volumes
    for factor in range(2, _SLOW_PRIME):
        while rest % factor == 0:
            rest //= factor
    return n_volumes if rest == 1 else int(fft.next_fast_len(2 * n_volumes))


def _highest_within(tables: np.ndarray, reach: int) -> np.ndarray:
    """Return the maximum of (..., T, F) tables over each lag and ``reach`` lags either side."""
    window, covered = 2 * reach + 1, 1
    highest = np.concatenate([tables[:, -reach:], tables, tables[:, :reach]], axis=1)
    while covered < window:
        step = min(covered, window - covered)
        highest, covered = np.maximum(highest[:, :-step], highest[:, step:]), covered + step
    return highest


def lag_tables(unit: np.ndarray, reach: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield (8, 2) pairs of (S, T, F) unit series, with their (8, T, F) tables.

    A table has the pair's correlation when its first subject is shifted by each lag, or the
    highest within ``reach`` of that lag. Groups are filled up with the pair (0, 0) and zeros.
    """
    from scipy import fft

    n_subjects, n_volumes, _ = unit.shape
    length = _transform_length(n_volumes)
    spectra = fft.fft(unit, length, axis=1)
    # Two subjects make one complex series, whose transform takes a third of two real ones' time.
    twos = spectra[::2].copy()
    twos[: n_subjects // 2] += np.complex64(1j) * spectra[1::2]
    conjugates = np.conjugate(spectra, out=spectra)
    if length > n_volumes:
        # Against two copies end to end, the first T lags of a padded correlation are circular.
        delay = np.exp(-2j * np.pi * np.arange(length) * n_volumes / length)
        twos *= (1 + delay).astype(twos.dtype)[:, None]
    couples = [(s, two) for s in range(n_subjects - 1) for two in range((s + 1) // 2, len(twos))]
    half = _PAIRS_AT_ONCE // 2
    cross = np.zeros((half, *twos.shape[1:]), twos.dtype)
    for start in range(0, len(couples), half):
        pairs = np.zeros((2, half, 2), np.intp)
        for place, (first, two) in enumerate(couples[start : start + half]):
            np.multiply(conjugates[first], twos[two], out=cross[place])
            pairs[:, place] = (first, 2 * two), (first, 2 * two + 1)
        both = fft.ifft(cross, axis=1, overwrite_x=True)[:, :n_volumes]
        tables, group = np.concatenate([both.real, both.imag]), pairs.reshape(-1, 2)
        is_spare = (group[:, 1] <= group[:, 0]) | (group[:, 1] >= n_subjects)
        tables[is_spare], group[is_spare] = 0, 0
        yield group, np.ascontiguousarray(_highest_within(tables, reach)) if reach else tables


def lag_sums(unit: np.ndarray, shifts: np.ndarray, reach: int = 0) -> np.ndarray:
    """Return the (D, F) sum over pairs of their tables' values under (D, S) shifts."""
    n_subjects, n_volumes, n_features = unit.shape
    n_tables = n_features * n_subjects * (n_subjects - 1) // 2
    if n_tables * (len(shifts) + TABLE_COST * n_volumes) > _LOOKUPS_WORTH_COMPILING:
        from natflow.methods.correlation._lag_kernel import compiled_lag_sums

        return compiled_lag_sums(unit, shifts, reach)
    sums = np.zeros((len(shifts), n_features), np.float32)
    for block in feature_blocks(n_features, _FEATURES_AT_ONCE):
        for pairs, tables in lag_tables(unit[:, :, block], reach):
            for table, (first, second) in zip(tables, pairs, strict=True):
                sums[:, block] += table[shifts[:, first] - shifts[:, second]]
    return sums
