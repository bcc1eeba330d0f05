"""Unit series and their sums in one compiled loop. S subjects, T volumes, F features."""

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods.correlation._isc import _FLAT, PairSums, unit_series

_VALUES_WORTH_COMPILING = 200_000_000


def _standardise(unit: np.ndarray, flat: float, valid: np.ndarray, total: np.ndarray) -> None:
    """Turn (S, T, F) series into unit series in place, and add them to the (T, F) total."""
    n_subjects, n_volumes, n_features = unit.shape
    for s in range(n_subjects):
        mean, scale = np.zeros(n_features), np.zeros(n_features)
        for t in range(n_volumes):
            for f in range(n_features):
                mean[f] += unit[s, t, f]
        for f in range(n_features):
            mean[f] /= n_volumes
        for t in range(n_volumes):
            for f in range(n_features):
                scale[f] += (unit[s, t, f] - mean[f]) ** 2
        for f in range(n_features):
            norm = np.sqrt(scale[f])
            valid[s, f] = np.isfinite(norm) and norm > flat * abs(mean[f])
            scale[f] = 1 / norm if valid[s, f] else 0
        for t in range(n_volumes):
            for f in range(n_features):
                value = np.float32((unit[s, t, f] - mean[f]) * scale[f] if scale[f] else 0)
                unit[s, t, f] = value
                total[t, f] += value


def _add_products(unit: np.ndarray, total: np.ndarray, products: np.ndarray) -> None:
    for s in range(unit.shape[0]):
        for t in range(unit.shape[1]):
            for f in range(unit.shape[2]):
                products[s, f] += unit[s, t, f] * total[t, f]


def unit_and_sums(values: np.ndarray, n_features: int) -> tuple[np.ndarray, PairSums]:
    """Return a block's unit series and sums; ``n_features`` are those of all the blocks."""
    n_subjects, n_volumes, width = values.shape
    if values.dtype != np.float32 or n_subjects * n_volumes * n_features < _VALUES_WORTH_COMPILING:
        unit, valid = unit_series(values)
        return unit, PairSums.of(unit, valid)
    unit, valid = np.array(values, order="C"), np.empty((n_subjects, width), bool)
    total, products = np.zeros((n_volumes, width)), np.zeros((n_subjects, width))
    compiled(_standardise)(unit, _FLAT * np.sqrt(n_volumes), valid, total)
    compiled(_add_products)(unit, total, products)
    return unit, PairSums(valid, np.einsum("tf,tf->f", total, total), products - valid)
