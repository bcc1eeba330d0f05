"""k-means and consensus clustering of any rows. N rows, F features, K clusters, C candidates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.clustering._consensus import furthest_below_trend, pac, subsample_labels
from natflow.methods.clustering._kmeans import NO_STATE, Patterns
from natflow.methods.resampling._draws import draw_generator
from natflow.methods.spaces._averaging import known_mean

Metric = Literal["euclidean", "correlation"]


@dataclass(frozen=True)
class Clusters:
    """A clustering of rows.

    Attributes
    ----------
    labels : (N,) int array
        From 0, in the order in which the clusters first appear; -1 for a row without values.
    centres : (K, F) array
        The mean of each cluster's rows.
    inertia : float
        The sum of squared distances to the centres, in the metric's own units.
    """

    labels: np.ndarray
    centres: np.ndarray
    inertia: float


@dataclass(frozen=True)
class Consensus(Clusters):
    """The clustering at the most stable number of clusters.

    Attributes
    ----------
    k : int
    candidates, pac : (C,) arrays
        Each number tried, and its proportion of ambiguously clustered pairs.
    """

    k: int
    candidates: np.ndarray
    pac: np.ndarray


class _EuclideanPatterns(Patterns):
    def __init__(self, rows: np.ndarray) -> None:
        self.usable, self._is_gram = np.isfinite(rows).any(axis=1), False
        self.matrix = rows[:, np.isfinite(rows[self.usable]).all(axis=0)]


def _patterns(rows: np.ndarray, metric: Metric, most: int, share: float = 1.0) -> Patterns:
    if rows.ndim != 2 or metric not in ("euclidean", "correlation"):
        raise ValueError("needs rows x features, and the metric 'euclidean' or 'correlation'")
    values = rows.astype(np.float32)
    patterns = Patterns.consuming(values) if metric == "correlation" else _EuclideanPatterns(values)
    if most > (n := int(share * patterns.usable.sum())) or not patterns.matrix.size:
        where = "" if share == 1 else " in a subsample"
        raise ValueError(f"k is {most}, but there are only {n} usable rows{where}")
    return patterns


def _clusters(rows: np.ndarray, patterns: Patterns, k: int, restarts: int, seed: int) -> Clusters:
    fit = patterns.best_fit(k, (draw_generator(seed, "kmeans", i) for i in range(restarts)))
    order = [label for label in dict.fromkeys(fit.labels.tolist()) if label != NO_STATE]
    labels, centres = np.full(len(rows), NO_STATE), np.full((k, rows.shape[1]), np.nan)
    for number, label in enumerate(order):
        labels[members := fit.labels == label] = number
        centres[number] = known_mean(rows[members])
    return Clusters(labels, centres, fit.inertia)


def kmeans(
    rows: ArrayLike, k: int, *, metric: Metric = "euclidean", restarts: int = 20, seed: int = 0
) -> Clusters:
    """Cluster rows by k-means, keeping the best of several starts.

    Parameters
    ----------
    rows : (N, F) array
    k : int
    metric : {"euclidean", "correlation"}
        "euclidean" leaves out features that some row lacks. "correlation" ignores each row's mean
        and scale, as the states workflow does.
    restarts, seed : int
    """
    rows = np.asarray(rows)
    if k < 1 or restarts < 1:
        raise ValueError("k and restarts must be at least 1")
    return _clusters(rows, _patterns(rows, metric, k), k, restarts, seed)


def consensus_kmeans(
    rows: ArrayLike,
    k: Sequence[int] = range(2, 9),
    *,
    metric: Metric = "euclidean",
    subsamples: int = 50,
    share: float = 0.8,
    restarts: int = 20,
    seed: int = 0,
) -> Consensus:
    """Choose the number of clusters by consensus clustering, and cluster the rows with it.

    Each candidate is fitted to random subsamples. The one chosen is that whose proportion of
    ambiguously clustered pairs (PAC) lies furthest below the trend of all.

    Parameters
    ----------
    rows : (N, F) array
    k : sequence of int
        The candidates.
    metric : {"euclidean", "correlation"}
    subsamples : int
    share : float
        The share of the rows in a subsample.
    restarts, seed : int
    """
    rows, candidates = np.asarray(rows), np.unique(k)
    if len(candidates) < 2 or candidates[0] < 2:
        raise ValueError("k needs two or more candidates, each at least 2")
    patterns = _patterns(rows, metric, candidates[-1], share)
    ambiguous = pac(subsample_labels(patterns, candidates.tolist(), range(subsamples), share, seed))
    chosen = furthest_below_trend(candidates, ambiguous)
    found = _clusters(rows, patterns, chosen, restarts, seed)
    return Consensus(found.labels, found.centres, found.inertia, chosen, candidates, ambiguous)
