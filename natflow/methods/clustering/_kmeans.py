"""k-means under correlation distance. P patterns, E edges, K clusters.

Patterns are centred and scaled to unit norm, so that a squared distance is 2 (1 - r). Lloyd's
algorithm then needs only their correlations, and one (P, P) Gram matrix serves every K, restart
and subsample.
"""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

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
    for rows in feature_blocks(len(unit), _TILE):
        np.matmul(unit[rows], unit[: rows.stop].T, out=gram[rows, : rows.stop])
        for columns in feature_blocks(rows.start, _TILE // 2):
            gram[columns, rows] = gram[rows, columns].T
    return gram


class Patterns:
    """Patterns ready to be clustered: their Gram matrix or, when they are too many, themselves."""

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

    def fit(self, k: int, rng: np.random.Generator, among: np.ndarray | None = None) -> Clustering:
        """Cluster once from a k-means++ start; ``among`` is a (P,) mask of the patterns to use."""
        members = np.flatnonzero(self.usable if among is None else self.usable & among)
        if len(members) < k:
            raise ValueError(f"{len(members)} usable windows are too few for {k} states")
        if self._is_gram:
            found = lloyd(self.matrix, members, _seeded_labels(self.matrix, members, k, rng), k)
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


def _seeded_labels(
    gram: np.ndarray, members: np.ndarray, k: int, rng: np.random.Generator
) -> np.ndarray:
    """Greedy k-means++: of a few candidates for each seed, the one that helps most."""
    included = np.zeros(len(gram), np.float32)
    included[members] = 1
    nearest = gram[rng.choice(members)].copy()
    labels = np.zeros(len(gram), np.intp)
    for seed, draws in enumerate(rng.random((k - 1, 2 + int(np.log(k)))), 1):
        mass = np.cumsum(np.maximum(1 - nearest[members], 1e-7), dtype=float)
        closer = gram[members[np.searchsorted(mass, draws * mass[-1])]]
        np.maximum(closer, nearest, out=closer)
        best = closer[np.argmax(closer @ included)]
        labels[best > nearest] = seed
        nearest = best
    return labels[members]


def lloyd(gram: np.ndarray, members: np.ndarray, labels: np.ndarray, k: int) -> Clustering:
    """Iterate from the ``labels`` of the unit patterns ``members`` until none moves.

    Each cluster keeps the sum of its members' rows, so only patterns that move cost anything.
    """
    sums = np.zeros((k, len(gram)), np.float32)
    rows = list(sums)
    for member, label in zip(members.tolist(), labels.tolist(), strict=True):
        rows[label] += gram[member]
    nearest = _NearestCentre(sums)
    changed = np.arange(k)
    for iteration in range(_MAX_ITERATIONS + 1):
        sizes = np.bincount(labels, minlength=k)
        totals = np.bincount(labels, sums[labels, members], minlength=k)
        proposed, closeness = nearest.update(changed, sizes, totals, labels, members)
        _refill(proposed, closeness, k)
        moved = np.flatnonzero(proposed != labels)
        if not moved.size or iteration == _MAX_ITERATIONS:
            break
        moves = (members[moved].tolist(), labels[moved].tolist(), proposed[moved].tolist())
        for member, old, new in zip(*moves, strict=True):
            rows[old] -= gram[member]
            rows[new] += gram[member]
        changed = np.union1d(labels[moved], proposed[moved])
        labels = proposed
    return Clustering(labels, float(len(members) - np.sum(totals / np.maximum(sizes, 1))))


class _NearestCentre:
    """Keeps 1 - the squared distance of every pattern to every centre."""

    def __init__(self, sums: np.ndarray) -> None:
        self._sums = sums
        self._closeness = np.empty_like(sums)

    def update(
        self,
        changed: np.ndarray,
        sizes: np.ndarray,
        totals: np.ndarray,
        labels: np.ndarray,
        members: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each member's nearest centre and its closeness, after clusters have changed."""
        for cluster in changed.tolist():
            size, row = int(sizes[cluster]), self._closeness[cluster]
            np.multiply(self._sums[cluster], 2 / max(size, 1), out=row)
            row -= float(totals[cluster]) / size**2 if size else np.inf
        best = self._closeness.max(axis=0)[members]
        # The margin keeps rounding from passing a pattern back and forth between two centres.
        leaving = np.flatnonzero(best > self._closeness[labels, members] + 1e-6)
        proposed = labels.copy()
        proposed[leaving] = self._closeness[:, members[leaving]].argmax(axis=0)
        return proposed, best


def _refill(labels: np.ndarray, closeness: np.ndarray, k: int) -> None:
    """Give each empty cluster the pattern furthest from its centre."""
    sizes = np.bincount(labels, minlength=k)
    for cluster in np.flatnonzero(sizes == 0):
        furthest = np.argmin(np.where(sizes[labels] > 1, closeness, np.inf))
        sizes[labels[furthest]] -= 1
        labels[furthest], sizes[cluster] = cluster, 1
