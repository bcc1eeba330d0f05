"""Does an LV belong to the kind of stimulus, or only to the clips that were shown?

Every condition is cut into the same number of stretches, whose parts of the condition's mean add up
to it. Shapes: C conditions, S stretches, K contrasts, L LVs, F features.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

# Fewer stretches have too few sign patterns to reach p = 0.05; more would be less independent.
FEWEST_STRETCHES, _MOST_STRETCHES = 6, 12
SHORTEST_SECONDS = 20.0
_USUAL_TR = 2.0


def stretch_count(n_volumes: int, tr: float | None) -> int:
    """Return into how many stretches to cut series this short; 0 if they are too short."""
    n = min(int(n_volumes * (tr or _USUAL_TR) / SHORTEST_SECONDS), n_volumes // 2, _MOST_STRETCHES)
    return n if n >= FEWEST_STRETCHES else 0


def stretch_members(n_volumes: int, n: int) -> np.ndarray:
    """Return the (S, T) ones that say which volumes make up each stretch."""
    return (np.arange(n_volumes) * n // n_volumes == np.arange(n)[:, None]).astype(np.float32)


def stretch_gram(parts: Sequence[np.ndarray], usable: np.ndarray) -> np.ndarray:
    """Return the (C S, C S) products of the conditions' (S, F) parts; they add over features."""
    stacked = np.vstack(parts)[:, usable].astype(float)
    return stacked @ stacked.T


def stretch_p_values(gram: np.ndarray, contrasts: np.ndarray, n_lvs: int) -> np.ndarray:
    """Test each LV over stretches, by every way of flipping their signs; NaN without stretches.

    If the earlier LVs are all that a kind of stimulus brings about, what they leave of a stretch is
    as likely positive as negative. The n-th stretches of all conditions flip together, which keeps
    what two viewings of one film share. An LV's p is never below that of an earlier one.
    """
    n = len(gram) // len(contrasts)
    if not n:
        return np.full(n_lvs, np.nan)
    # Any vectors with these products stand for the parts, in far fewer dimensions than F.
    values, vectors = np.linalg.eigh(gram)
    by_condition = (vectors * np.sqrt(np.maximum(values, 0))).reshape(len(contrasts), n, -1)
    parts = contrasts.T @ by_condition.swapaxes(0, 1)
    design, _, brain = np.linalg.svd(parts.sum(axis=0), full_matrices=False)
    signs = np.array([(1.0, *others) for others in product((1.0, -1.0), repeat=n - 1)])
    pairs_of_signs = (signs[:, :, None] * signs[:, None]).reshape(len(signs), -1)
    p = np.ones(n_lvs)
    for lv in range(n_lvs):
        left = design[:, lv:].T @ (parts - parts @ brain[:lv].T @ brain[:lv])
        products = left[:, None] @ left.swapaxes(1, 2)
        flipped = np.tensordot(pairs_of_signs, products.reshape(n * n, *products.shape[2:]), 1)
        largest = np.linalg.eigvalsh(flipped)[:, -1]
        p[lv] = np.mean(largest >= largest[0] * (1 - 1e-9))
        if p[lv] > 0.5:
            break
    return np.maximum.accumulate(p)
