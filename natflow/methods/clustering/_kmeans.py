"""k-means under correlation distance. P patterns, E edges, K clusters.

Patterns are centred and scaled to unit norm, so that a squared distance is 2 (1 - r). Lloyd's
algorithm then needs only their correlations, and one (P, P) Gram matrix serves every K, restart
and subsample.
"""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from natflow._progress import tracked
from natflow.methods.resampling._draws import feature_blocks

# A Gram matrix of this many patterns takes 2.5 GB; more are clustered as they are.
MAX_GRAM_PATTERNS = 25_000
NO_STATE = -1
_MAX_ITERATIONS = 300
_TILE = 512


class Clustering(NamedTuple):
    """(P,) labels, NO_STATE for patterns that took no part, and the sum of squared distances."""

    labels: np.ndarray
    inertia: float


def standardise(patterns: np.ndarray) -> np.ndarray:
    """Centre and scale (P, E) patterns in place; return the (P,) mask of the usable ones.

    A missing value takes its pattern's mean. A pattern with under half the values of the
    fullest, or without variance, becomes zero.
    """
    known = np.full(len(patterns), patterns.shape[1])
    varies = np.empty(len(patterns), bool)
    for rows in feature_blocks(len(patterns), 100_000 // patterns.shape[1]):
        block = patterns[rows]
        mean = block.mean(axis=1, keepdims=True)
        if np.isnan(mean).any():
            present = ~np.isnan(block)
            known[rows] = present.sum(axis=1)
            mean = (np.nansum(block, axis=1) / np.maximum(known[rows], 1))[:, None]
            np.copyto(block, mean, where=~present, casting="same_kind")
        block -= mean
        norm = np.sqrt(np.vecdot(block, block))
        varies[rows] = norm > 1e-5
        block *= (1 / np.where(varies[rows], norm, np.inf))[:, None]
    usable = varies & (2 * known >= known.max())
    patterns[~usable] = 0
    return usable


def _gram(unit: np.ndarray) -> np.ndarray:
    """``unit @ unit.T`` by its lower triangle; numpy mirrors it far more slowly than tiles do."""
    gram = np.empty((len(unit), len(unit)), np.float32)
    for rows in tracked(list(feature_blocks(len(unit), _TILE))):
        np.matmul(unit[rows], unit[: rows.stop].T, out=gram[rows, : rows.stop])
        for columns in feature_blocks(rows.start, _TILE // 2):
            gram[columns, rows] = gram[rows, columns].T
    return gram


class Patterns:
    """Patterns ready to be clustered: their Gram matrix or, when they are too many, themselves."""

    _last: tuple[np.ndarray, np.ndarray] | None = None

    def __init__(self, matrix: np.ndarray) -> None:
        """Wrap the ``matrix`` attribute of another instance, which may be memory-mapped."""
        self.matrix = np.asarray(matrix)
        self._is_gram = len(matrix) <= MAX_GRAM_PATTERNS
        squares = self.matrix.diagonal() if self._is_gram else np.vecdot(matrix, matrix)
        self.usable = squares > 0.5

    @classmethod
    def consuming(cls, patterns: np.ndarray) -> "Patterns":
        """Prepare (P, E) float32 patterns, overwriting them."""
        standardise(patterns)
        return cls(_gram(patterns) if len(patterns) <= MAX_GRAM_PATTERNS else patterns)

    def __len__(self) -> int:
        return len(self.matrix)

    def rounded(self, members: np.ndarray) -> np.ndarray:
        """Return these patterns' Gram matrix as `lloyd` takes it; the last one is kept."""
        from natflow.methods.clustering._kernels import round_gram

        if self._last is not None and np.array_equal(self._last[0], members):
            return self._last[1]
        self._last, gram = None, np.empty((len(members), len(members)), np.int16)
        whole = self.matrix.view()
        whole.flags.writeable = False  # as if mapped, so that one compiled version serves both
        round_gram(whole, members, gram)
        self._last = members, gram
        return gram

    def fit(self, k: int, rng: np.random.Generator, among: np.ndarray | None = None) -> Clustering:
        """Cluster once from a k-means++ start; ``among`` is a (P,) mask of the patterns to use."""
        members = np.flatnonzero(self.usable if among is None else self.usable & among)
        if len(members) < k:
            raise ValueError(f"{len(members)} usable windows are too few for {k} states")
        if self._is_gram:
            gram = self.rounded(members)
            found = lloyd(gram, _seeded_labels(gram, k, rng), k)
        else:
            found = _plain_kmeans(self.matrix[members], k, rng)
        labels = np.full(len(self), NO_STATE, np.int16)
        labels[members] = found.labels
        return Clustering(labels, found.inertia)

    def best_fit(
        self, k: int, restarts: Iterable[np.random.Generator], among: np.ndarray | None = None
    ) -> Clustering:
        """Return the fit with the least inertia, with one start for each generator."""
        return min((self.fit(k, rng, among) for rng in restarts), key=lambda fit: fit.inertia)


def _plain_kmeans(patterns: np.ndarray, k: int, rng: np.random.Generator) -> Clustering:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    model = KMeans(k, n_init=1, copy_x=False, random_state=int(rng.integers(2**31)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # duplicate patterns
        model.fit(patterns)
    return Clustering(model.labels_, float(model.inertia_))


def _seeded_labels(gram: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    from natflow.methods.clustering._kernels import seed_labels

    first = int(rng.integers(len(gram)))
    return seed_labels(gram, first, rng.random((k - 1, 2 + int(np.log(k)))))


def lloyd(gram: np.ndarray, labels: np.ndarray, k: int) -> Clustering:
    """Iterate from ``labels`` until no pattern moves; ``gram`` is from `Patterns.rounded`.

    Each cluster keeps the sum of its members' rows, so only patterns that move are read again.
    """
    from natflow.methods.clustering._kernels import FARTHEST, add_rows, reassign

    n, labels = len(gram), labels.astype(np.int32)
    sums, own, rival = np.zeros((k, n), np.int32), np.empty(n, np.int32), np.full(n, FARTHEST, "i4")
    rows, clusters, signs, changed = np.arange(n), labels, np.ones(n, int), np.ones(k, bool)
    for iteration in range(_MAX_ITERATIONS + 1):
        order = np.argsort(clusters.astype(np.int16), kind="stable")
        add_rows(sums, gram, rows[order], clusters[order], signs[order])
        proposed, closeness = reassign(sums, labels, changed, own, rival)
        _refill(proposed, closeness, k)
        moved = np.flatnonzero(proposed != labels)
        if not moved.size or iteration == _MAX_ITERATIONS:
            break
        rows, signs = np.tile(moved, 2), np.repeat([-1, 1], len(moved))
        clusters = np.concatenate([labels[moved], proposed[moved]])
        labels, changed = proposed, np.bincount(clusters, minlength=k) > 0
    return Clustering(labels, float(n - closeness.sum()))


def unit_centres(unit: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """Return the (K, E) means of each cluster's standardised (P, E) patterns."""
    members = (labels == np.arange(k)[:, None]).astype(np.float32)
    return members @ unit / np.maximum(members.sum(axis=1, keepdims=True), 1)


def nearest_clusters(unit: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the (P,) nearest centre of standardised patterns; NO_STATE for unusable ones."""
    nearest = np.argmax(2 * (unit @ centres.T) - np.vecdot(centres, centres), axis=1)
    return np.where(np.vecdot(unit, unit) > 0.5, nearest, NO_STATE).astype(np.int16)


def _refill(labels: np.ndarray, closeness: np.ndarray, k: int) -> None:
    """Give each empty cluster the pattern furthest from its centre."""
    sizes = np.bincount(labels, minlength=k)
    for cluster in np.flatnonzero(sizes == 0):
        furthest = np.argmin(np.where(sizes[labels] > 1, closeness, np.inf))
        sizes[labels[furthest]] -= 1
        labels[furthest], sizes[cluster] = cluster, 1
