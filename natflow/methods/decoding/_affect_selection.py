"""Choosing the features that respond to the labels, by a GLM and group t-tests.

Shapes: S subjects, T volumes, F features, L labels, C contrasts, Q categories. A category is one
combination of the labels' levels: 1 high, 0 low, -1 neither.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from natflow.methods.series._glm import fit_glm, one_sample_t, regressor_design
from natflow.methods.spaces._clusters import label_clusters

# A label, and the level at which each other label is held (-1: at any).
Contrast = tuple[int, Sequence[int]]


def category_effects(
    series: np.ndarray,
    regressors: np.ndarray,
    categories: np.ndarray,
    sessions: np.ndarray,
    contrasts: Sequence[Contrast],
) -> np.ndarray:
    """Return one subject's (C, F) effects of high against low; NaN where it has not both.

    Parameters
    ----------
    series : (T, F) array
    regressors : (T, Q) array
    categories : (Q, L) int array
    sessions : (T,) int array
        Each session gets a constant of its own.
    contrasts : sequence of C contrasts
    """
    # The fading response to an event just outside these volumes says too little about it.
    shown = regressors.max(axis=0) > 0.1 * regressors.max()
    categories = categories[shown]
    constants = sessions[:, None] == np.unique(sessions)
    design = regressor_design(regressors[:, shown], range(shown.sum()), nuisance=constants)
    weights = np.zeros((len(contrasts), design.matrix.shape[1]))
    for row, (label, held) in zip(weights, contrasts, strict=True):
        eligible = ((categories == held) | (np.asarray(held) < 0)).all(axis=1)
        high, low = (eligible & (categories[:, label] == level) for level in (1, 0))
        if high.any() and low.any():
            row[: len(categories)] = high / high.sum() - low / low.sum()
    effects = np.full((len(contrasts), series.shape[1]), np.nan, np.float32)
    if (known := weights.any(axis=1)).any():
        effects[known] = fit_glm(series, design, weights[known]).effect
    effects[:, ~series.any(axis=0)] = np.nan  # what this subject lacks is no effect of zero
    return effects


def responsive_features(
    effects: np.ndarray, adjacency: csr_array, alpha: float, more_than: int
) -> np.ndarray:
    """Return the (F,) union of the clusters of all contrasts, in both directions.

    Parameters
    ----------
    effects : (S, C, F) array
    adjacency : (F, F) sparse matrix
        Without any neighbours, as for parcels, the size of clusters does not count.
    alpha : float
        The one-sided p of each direction, uncorrected.
    more_than : int
        A cluster must have more features than this.
    """
    ones = np.ones(effects.shape[2])
    least = more_than + 1 if adjacency.nnz else 0
    selected = np.zeros(effects.shape[2], bool)
    for contrast in range(effects.shape[1]):
        t, p = one_sample_t(effects[:, contrast])
        for direction in (t > 0, t < 0):
            selected |= label_clusters(direction & (p < 2 * alpha), adjacency, ones, least) > 0
    return selected
