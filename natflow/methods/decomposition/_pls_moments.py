"""The bootstrap of a PLS with many features, without making any sample's means.

A sample's means are its weights times the rows of M. So their products need only the products of
the rows, and their variance only the covariance of the weights. The results are those of
`bootstrap_block`. Shapes: C conditions, R rows of M in all, L LVs, F features, D samples.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from natflow.methods.decomposition._pls import salience_ratio
from natflow.methods.decomposition._pls_conditions import Condition
from natflow.methods.resampling._draws import feature_blocks

MOST_ROWS = 3000
_BATCH_FLOATS = 2_000_000
# Measured: what is done with one mean of one sample costs this many multiplications.
_COST_OF_A_MEAN = 300


def moments_pay(conditions: Sequence[Condition], n_samples: int, n_features: int) -> bool:
    """Tell whether this way is faster than making the samples' means."""
    rows = sum(each.weights().shape[1] for each in conditions)
    by_means = n_samples * n_features * (rows + _COST_OF_A_MEAN * len(conditions))
    return rows <= MOST_ROWS and 2 * rows**2 * (n_samples + n_features) < by_means


class MomentBootstrap:
    """Takes in blocks of features at which everyone has a value."""

    def __init__(self, conditions: Sequence[Condition], counts: np.ndarray) -> None:
        """Start from the (D, N) counts of people in each sample."""
        self._conditions, self._counts = conditions, counts
        edges = np.cumsum([0, *(each.weights().shape[1] for each in conditions)])
        self._starts, self._own = edges[:-1], [*map(slice, edges[:-1], edges[1:])]
        mean = sum(shares.sum(axis=0, dtype=float) for shares in self._shares()) / len(counts)
        self._covariance = np.zeros((edges[-1], edges[-1]), np.float32)
        for shares in self._shares():
            shares -= mean
            self._covariance += shares.T @ shares / np.float32(len(counts) - 1)
        self._products = np.zeros(self._covariance.shape)

    def _shares(self) -> Iterator[np.ndarray]:
        """Yield batches of (D, R) weights, which add up to 1 in each condition."""
        for batch in feature_blocks(len(self._counts), _BATCH_FLOATS // self._own[-1].stop):
            weights = [each.weights(self._counts[batch]) for each in self._conditions]
            yield np.hstack([each / each.sum(axis=1, keepdims=True) for each in weights])

    def add(self, rows: Sequence[np.ndarray], means: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the (L, F) pseudo-Z from each condition's rows, (C, F) means and (C, L) scores."""
        stacked = np.vstack(rows)
        self._products += stacked @ stacked.T
        for own, mean in zip(self._own, means, strict=True):
            stacked[own] -= mean  # which changes no variance, but keeps it exact in float32
        variance = np.zeros((scores.shape[1], stacked.shape[1]))
        for index, own in enumerate(self._own):
            upto = slice(own.stop)
            terms = self._covariance[upto, own] @ stacked[own] * stacked[upto]
            covariances = np.array([terms[other].sum(axis=0) for other in self._own[: index + 1]])
            covariances[:-1] *= 2
            variance += (scores[: index + 1] * scores[index]).T @ covariances
        return salience_ratio(scores, means, variance)

    def grams(self) -> np.ndarray:
        """Return the samples' (D, C, C) Gram matrices over all the blocks taken in."""
        products, grams = self._products.astype(np.float32), []
        for shares in self._shares():
            terms = (shares[:, own] @ products[own] * shares for own in self._own)
            grams.append(np.stack([np.add.reduceat(t, self._starts, axis=1) for t in terms], 1))
        return np.concatenate(grams).astype(float)
