"""Tests that permute labels over stimuli or blocks, not over volumes.

Shapes: E stimuli or blocks, F features, L labels, T volumes, D draws.
"""

from collections.abc import Iterable
from math import comb

import numpy as np
from scipy import stats

from natflow.methods.resampling._draws import p_against_null, permutation_draws

# Relative to the mean variance between stimuli. Less regularisation gains little on real series.
_RIDGE = 0.1


def _labellings(high: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """Return the (E,) classes and, below them, D permutations."""
    return np.vstack([high, high[permutation_draws(seed, "stimuli", range(draws), len(high))]])


def p_over_stimuli(
    blocks: Iterable[np.ndarray], levels: np.ndarray, draws: int, seed: int = 0
) -> np.ndarray:
    """Test whether each label's classes differ more than random groupings of the same stimuli.

    If everyone saw the same stimuli, any two sets of them can be told apart in a new subject, so
    a test over subjects says nothing about the classes. This one looks for a widespread difference,
    by the margin of a ridge classifier of the stimuli, and for one in few features, by the sum of
    the differences' fourth powers. Each labelling counts with the better of its two ranks.

    Parameters
    ----------
    blocks : iterable of (E, f) arrays
        The group's mean response to each stimulus, a few features at a time. The features must
        not have been chosen by the labels.
    levels : (E, L) int array
        1 for high, 0 for low, -1 for neither.
    draws, seed : int

    Returns
    -------
    p : (L,) array
        NaN for a label without both classes.
    """
    tested = np.flatnonzero((levels == 0).any(axis=0) & (levels == 1).any(axis=0))
    used = [levels[:, label] >= 0 for label in tested]
    classes = [levels[rows, label] for rows, label in zip(used, tested, strict=True)]
    contrasts = [_labellings(own, draws, seed) - own.mean() for own in classes]
    grams = [np.zeros((len(own), len(own))) for own in classes]
    peaks = np.zeros((len(tested), draws + 1))
    for block in blocks:
        for rows, contrast, gram, peak in zip(used, contrasts, grams, peaks, strict=True):
            responses = block[rows] - block[rows].mean(axis=0, dtype=float)
            gram += responses @ responses.T
            squares = np.square(contrast @ responses)
            peak += np.einsum("df,df->d", squares, squares)
    p = np.full(levels.shape[1], np.nan)
    for label, contrast, gram, peak in zip(tested, contrasts, grams, peaks, strict=True):
        ridge = (_RIDGE * np.trace(gram) / len(gram) or 1.0) * np.eye(len(gram))
        cost = np.einsum("de,ed->d", contrast, np.linalg.solve(gram + ridge, contrast.T))
        # Single precision makes the repeats of one labelling tie.
        best = np.maximum(*(stats.rankdata(own.astype(np.float32)) for own in (-cost, peak)))
        p[label] = np.mean(best >= best[0])
    return p


def least_p_over_stimuli(levels: np.ndarray) -> float:
    """Return the smallest p that (E,) levels allow; swapping equal classes changes nothing."""
    n_low, n_high = int(np.sum(levels == 0)), int(np.sum(levels == 1))
    return min(1.0, (1 + (n_low == n_high)) / comb(n_low + n_high, n_high))


def p_over_blocks(
    said_high: np.ndarray, labels: np.ndarray, blocks: np.ndarray, draws: int, seed: int = 0
) -> float:
    """Test one held-out subject's balanced accuracy, by permuting the labels of their blocks.

    The arguments are (T,): the answers, the labels (1, 0, or -1 for none) and each volume's block.
    """
    known = labels >= 0
    block = np.unique(blocks[known], return_inverse=True)[1]
    sizes, said = np.bincount(block), np.bincount(block, said_high[known])
    high = np.bincount(block, labels[known]) > sizes / 2
    if high.all() or not high.any():
        return np.nan
    drawn = _labellings(high, draws, seed)
    scores = 1 + drawn @ said / (drawn @ sizes) - ~drawn @ said / (~drawn @ sizes)
    return float(p_against_null(scores[0], scores[1:]))
