"""Linear support vector machines, fitted by scikit-learn on a Gram matrix.

With far more features than patterns, one Gram matrix serves every fold and bootstrap, and a fit
no longer depends on the number of features.

Shapes: N patterns, M other patterns, F features.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn import config_context
from sklearn.svm import SVC

from natflow.methods._resampling import feature_blocks

_VALUES_PER_BLOCK = 2_000_000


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
    counts = np.ones(len(gram)) if train is None else np.asarray(train, dtype=float)
    rows = np.flatnonzero(counts)
    labels = np.asarray(positive, dtype=bool)[rows]
    if labels.all() or not labels.any():
        raise ValueError("the training patterns must hold both classes")
    # Centring leaves the model as it is, and spares libsvm's float32 cache a large offset.
    block, means = centred_gram(gram, rows)
    with config_context(assume_finite=True, skip_parameter_validation=True):
        fitted = SVC(kernel="precomputed", C=c, random_state=0).fit(block, labels, counts[rows])
    coefficients = fitted.dual_coef_[0]
    dual = np.zeros(len(gram))
    dual[rows[fitted.support_]] = coefficients
    return GramSVM(dual, float(fitted.intercept_[0] - coefficients @ means[fitted.support_]))


def held_out_decisions(
    gram: np.ndarray,
    positive: ArrayLike,
    groups: ArrayLike,
    train: ArrayLike | None = None,
    *,
    c: float = 1.0,
) -> np.ndarray:
    """Return each pattern's (N,) decision value from an SVM that never saw its group.

    Only the patterns marked in ``train`` take part. The rest get NaN, and so does a group without
    which only one class is left.
    """
    positive, groups = np.asarray(positive, dtype=bool), np.asarray(groups)
    used = np.ones(len(gram), dtype=bool) if train is None else np.asarray(train, dtype=bool)
    decisions = np.full(len(gram), np.nan)
    for group in np.unique(groups[used]):
        test, rest = used & (groups == group), used & (groups != group)
        if np.unique(positive[rest]).size == 2:
            decisions[test] = fit_svm(gram, positive, rest, c=c).decision(gram[test])
    return decisions


@dataclass(frozen=True)
class PlattScaling:
    """The sigmoid that turns decision values into probabilities of the positive class."""

    slope: float
    offset: float

    def probability(self, decisions: ArrayLike) -> np.ndarray:
        """Return the probabilities."""
        return expit(self.slope * np.asarray(decisions) + self.offset)


def fit_platt(decisions: ArrayLike, positive: ArrayLike) -> PlattScaling:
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
