"""Linear support vector machines, fitted by scikit-learn on a Gram matrix.

With far more features than patterns, one Gram matrix serves every fold and bootstrap, and a fit
no longer depends on the number of features.

Shapes: N patterns, M other patterns, F features.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.svm import SVC, SVR

from natflow.methods.resampling._draws import feature_blocks

_VALUES_PER_BLOCK = 2_000_000
# The support vectors' rows, their coefficients, and the intercept.
_Solution = tuple[np.ndarray, np.ndarray, float]
_Solver = Callable[[np.ndarray, np.ndarray, np.ndarray, float], _Solution]


@dataclass(frozen=True)
class GramSVM:
    """A linear model as a weighted sum of the patterns behind a Gram matrix.

    Attributes
    ----------
    dual : (N,) array
        Each pattern's signed coefficient; zero for those that were not trained on.
    intercept : float
    """

    dual: np.ndarray
    intercept: float

    def decision(self, gram_rows: np.ndarray) -> np.ndarray:
        """Return (M,) decision values from the (M, N) products with the patterns."""
        return gram_rows @ self.dual + self.intercept

    def weights(self, patterns: np.ndarray) -> np.ndarray:
        """Return the (F,) weights; the decision value of x is ``x @ weights + intercept``."""
        return np.concatenate([self.dual @ block for _, block in pattern_blocks(patterns)])


def pattern_blocks(patterns: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the columns of (N, F) patterns in float64 blocks, in which NaN has become zero."""
    for columns in feature_blocks(patterns.shape[1], _VALUES_PER_BLOCK // max(len(patterns), 1)):
        block = np.array(patterns[:, columns], dtype=float)
        block[~np.isfinite(block)] = 0
        yield columns, block


def gram_matrix(patterns: np.ndarray) -> np.ndarray:
    """Return the (N, N) inner products of (N, F) patterns; a missing value counts as zero."""
    gram = np.zeros((len(patterns), len(patterns)))
    for _, block in pattern_blocks(patterns):
        gram += block @ block.T
    return gram


def centred_gram(gram: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gram matrix of some patterns about their mean, and their products with it."""
    block = np.asarray(gram, dtype=float).take(rows, axis=0).take(rows, axis=1)
    means = block.mean(axis=0)
    block -= means
    block -= (means - means.mean())[:, None]
    return block, means


def _solve_by_svc(gram: np.ndarray, labels: np.ndarray, weights: np.ndarray, c: float) -> _Solution:
    fitted = SVC(kernel="precomputed", C=c).fit(gram, labels, weights)
    return fitted.support_, fitted.dual_coef_[0], fitted.intercept_[0]


def _solve_by_svr(gram: np.ndarray, labels: np.ndarray, weights: np.ndarray, c: float) -> _Solution:
    fitted = SVR(kernel="precomputed", C=c).fit(gram, 2.0 * labels - 1, weights)
    return fitted.support_, fitted.dual_coef_[0], fitted.intercept_[0]


def _solve_directly(
    gram: np.ndarray, labels: np.ndarray, weights: np.ndarray, c: float
) -> _Solution:
    from sklearn.svm import _libsvm

    _libsvm.set_verbosity_wrap(0)
    fitted = _libsvm.fit(
        gram, labels.astype(float), kernel="precomputed", C=c, sample_weight=weights
    )
    return fitted[0], -fitted[3][0], -fitted[4][0]


@cache
def _solver() -> _Solver:
    """Return the solver under scikit-learn's SVC, whose input checks take ten times as long as it.

    It is private, so SVC itself is used in any version where the two do not agree.
    """
    points = np.array([[0.0, 1], [1, 3], [2, 0], [4, 1]])
    problem = points @ points.T, points[:, 0] > 1, np.array([1.0, 2, 0.5, 1]), 0.2
    with suppress(ImportError, AttributeError, TypeError, ValueError, IndexError):
        direct, public = np.hstack(_solve_directly(*problem)), np.hstack(_solve_by_svc(*problem))
        if np.allclose(direct, public):
            return _solve_directly
    return _solve_by_svc


def _middle_intercept(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> float:
    """Return the middle of the intercepts that minimise the hinge loss.

    With no pattern on the margin a whole range does. libsvm then lets rounding pick one end, and
    names one class for everything: after leaving out a subject, often that subject's own.
    """
    kinks = np.where(positive, 1, -1) - scores
    order = np.argsort(kinks)
    balance = weights[positive].sum() * np.array([1 - 1e-9, 1 + 1e-9])
    return float(kinks[order[np.searchsorted(np.cumsum(weights[order]), balance)]].mean())


def fit_svm(
    gram: np.ndarray, positive: ArrayLike, train: ArrayLike | None = None, *, c: float = 1.0
) -> GramSVM:
    """Fit a linear SVM whose decision value is above zero for the positive class.

    Parameters
    ----------
    gram : (N, N) array
    positive : (N,) bool array
    train : (N,) array, optional
        Which patterns to train on, or how often each of them is in a bootstrap sample.
    c : float
        The cost of a pattern on the wrong side of the margin.
    """
    return _fit(_solver(), gram, positive, train, c)


def fit_svr(
    gram: np.ndarray, positive: ArrayLike, train: ArrayLike | None = None, *, c: float = 1.0
) -> GramSVM:
    """Fit linear support vector regression to targets of +1 and -1; see `fit_svm`."""
    return _fit(_solve_by_svr, gram, positive, train, c)


def _fit(
    solve: _Solver, gram: np.ndarray, positive: ArrayLike, train: ArrayLike | None, c: float
) -> GramSVM:
    counts = np.ones(len(gram)) if train is None else np.asarray(train, dtype=float)
    rows = np.flatnonzero(counts)
    labels = np.asarray(positive, dtype=bool)[rows]
    if labels.all() or not labels.any():
        raise ValueError("the training patterns must hold both classes")
    # Centring leaves the model as it is, and spares libsvm's float32 cache a large offset.
    block, means = centred_gram(gram, rows)
    support, coefficients, intercept = solve(block, labels, counts[rows], c)
    if np.allclose(np.abs(coefficients), c * counts[rows[support]], rtol=1e-9, atol=0):
        intercept = _middle_intercept(block[:, support] @ coefficients, labels, counts[rows])
    dual = np.zeros(len(gram))
    dual[rows[support]] = coefficients
    return GramSVM(dual, float(intercept - coefficients @ means[support]))


@dataclass(frozen=True)
class PlattScaling:
    """The sigmoid that turns decision values into probabilities of the positive class."""

    slope: float
    offset: float

    def probability(self, decisions: ArrayLike) -> np.ndarray:
        """Return the probabilities."""
        return expit(self.slope * np.asarray(decisions) + self.offset)


def fit_platt(decisions: np.ndarray, positive: np.ndarray) -> PlattScaling:
    """Fit Platt's (1999) sigmoid to (N,) held-out decision values; NaN is left out."""
    from sklearn.linear_model import LogisticRegression

    decisions = np.asarray(decisions, dtype=float)
    known = np.isfinite(decisions)
    decisions, positive = decisions[known], np.asarray(positive, dtype=bool)[known]
    if positive.all() or not positive.any():
        raise ValueError("Platt scaling needs held-out decision values of both classes")
    # Platt's softened targets keep the slope finite when the classes do not overlap.
    targets = np.where(positive, 1 - 1 / (positive.sum() + 2), 1 / ((~positive).sum() + 2))
    scale = float(decisions.std()) or 1.0
    fitted = LogisticRegression(C=1e12, tol=1e-8).fit(
        np.tile(decisions / scale, 2)[:, None],
        np.repeat([True, False], len(decisions)),
        sample_weight=np.concatenate([targets, 1 - targets]),
    )
    return PlattScaling(float(fitted.coef_[0, 0] / scale), float(fitted.intercept_[0]))
