"""The null of a map's largest Welch's t, for groups of subjects or of stretches of a stimulus.

N units, F features, D draws. It needs only the extremes, so it is a few matrix products.
"""

import numpy as np

from natflow.methods.resampling._draws import distinct_splits, feature_blocks, permutation_draws

_FEATURES_AT_ONCE = 512
_DRAWS_AT_ONCE = 96


def _centred(values: np.ndarray) -> np.ndarray:
    """Return values with mean 0 and sum of squares 1; a missing one becomes the mean."""
    known = np.isfinite(values)
    mean = np.sum(values, axis=0, where=known, dtype=float) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, values - mean, 0)
    norm = np.linalg.norm(centred, axis=0)
    return centred / np.where(norm > 1e-7, norm, np.nan)


def welch_null(
    first: np.ndarray, second: np.ndarray, permutations: int, seed: int, stream: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return (F,) Welch's t, and its (D, 2) largest and largest negated value when permuted.

    A feature with fewer than two values on either side is not tested.
    """
    m, n = len(first), len(second)
    orders = permutation_draws(seed, stream, range(permutations), m + n)
    splits, which = distinct_splits(orders < m)
    in_first = np.vstack([np.arange(m + n) < m, splits])
    # With s the first side's sum, t = k s / sqrt(L - g s^2), where L weighs the squares by their
    # side. That rises with s |s| / L, whose extremes are therefore all that is needed.
    sides = in_first.astype(np.float32)
    weights = np.where(in_first, 1 / (m * (m - 1)), 1 / (n * (n - 1))).astype(np.float32)
    k, g = 1 / m + 1 / n, 1 / (m * m * (m - 1)) + 1 / (n * n * (n - 1))
    observed = np.full(first.shape[1], np.nan)
    extremes = np.zeros((len(sides), 2), np.float32)
    for block in feature_blocks(len(observed), _FEATURES_AT_ONCE):
        values = _centred(np.vstack([first[:, block], second[:, block]]))
        counts = [np.isfinite(side[:, block]).sum(axis=0) for side in (first, second)]
        tested = np.isfinite(values[0]) & (np.minimum(*counts) > 1)
        values = np.ascontiguousarray(values[:, tested], np.float32)
        squares = values**2
        for few in feature_blocks(len(sides) * bool(values.size), _DRAWS_AT_ONCE):
            ratios = sides[few] @ values
            ratios *= np.abs(ratios)
            ratios /= weights[0, 0] if m == n else weights[few] @ squares
            if few.start == 0:
                observed[block][tested] = ratios[0]
            np.maximum(extremes[few, 0], ratios.max(axis=1), out=extremes[few, 0])
            np.maximum(extremes[few, 1], -ratios.min(axis=1), out=extremes[few, 1])

    def as_t(ratios: np.ndarray) -> np.ndarray:
        size = np.abs(ratios, dtype=float)
        return k * np.sign(ratios) * np.sqrt(size / np.maximum(1 - g * size, 1e-5))

    return as_t(observed), as_t(extremes[1 + which])
