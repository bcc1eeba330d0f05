"""What scores predict of each pair's ISC. S subjects, C covariates, P pairs, D draws."""

from typing import Literal, get_args

import numpy as np

Model = Literal["nearest", "mean"]
MODELS: tuple[Model, ...] = get_args(Model)
# A model that keeps less of its variance than this is explained by the covariates.
_NOTHING_LEFT = 1e-6


def average_ranks(values: np.ndarray) -> np.ndarray:
    """Return ranks from 1, where equal values share their mean rank."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[place]


def pair_model(scores: np.ndarray, model: Model) -> np.ndarray:
    """Return (S, S): minus the distance between two subjects' ranks, or the mean of their ranks."""
    ranks = average_ranks(scores)
    return -np.abs(ranks[:, None] - ranks) if model == "nearest" else (ranks[:, None] + ranks) / 2


class PairDesign:
    """The ranks of an (S, S) model, with both models of each of (S, C) covariates regressed out.

    Permuting these residuals and regressing again is Dekker et al.'s double semi-partialing.
    """

    def __init__(self, model: np.ndarray, covariates: np.ndarray) -> None:
        self._pairs = i, j = np.triu_indices(len(model), 1)
        held = [average_ranks(pair_model(c, kind)[i, j]) for c in covariates.T for kind in MODELS]
        basis, weights, _ = np.linalg.svd(np.column_stack([np.ones(len(i)), *held]), False)
        basis = basis[:, weights > 1e-9 * weights[0]]
        ranks = average_ranks(model[i, j])
        left = ranks - basis @ (ranks @ basis)
        self.is_testable = bool(left.var() > _NOTHING_LEFT * max(ranks.var(), 1))
        self._basis = basis.astype(np.float32)
        self._matrix = np.zeros(model.shape, np.float32)
        self._matrix[i, j] = self._matrix[j, i] = left

    def unit_residuals(self, values: np.ndarray) -> np.ndarray:
        """Regress the covariates out of (N, P) values, in place, and scale each row to norm 1."""
        values -= (values @ self._basis) @ self._basis.T
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-2)
        return values

    def permuted(self, orders: np.ndarray) -> np.ndarray:
        """Return the (D, P) model with its rows and columns in each of (D, S) orders."""
        i, j = self._pairs
        return self.unit_residuals(self._matrix.take(orders[:, i] * orders.shape[1] + orders[:, j]))
