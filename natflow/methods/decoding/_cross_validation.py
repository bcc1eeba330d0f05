"""Cross-validated decoding of excerpts' classes from a Gram matrix, and its baselines.

Shapes: N excerpts, K classes, P pairs of classes.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from natflow.methods.decoding._excerpts import Excerpts, Fold, balanced_mean
from natflow.methods.decoding._svm import GramSVM, centred_gram, fit_svm, fit_svr

# Takes a Gram matrix, which patterns are positive, and their weights (zero: not trained on).
Learner = Callable[[np.ndarray, np.ndarray, np.ndarray], GramSVM]

_PCR_VARIANCE = 0.95


def balanced_weights(positive: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Rescale (N,) counts so that the two classes weigh alike."""
    totals = np.bincount(positive, counts, minlength=2)
    return counts * (totals.sum() / (2 * np.maximum(totals, 1)))[positive.astype(np.intp)]


def fit_pcr(gram: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> GramSVM:
    """Regress the class on the principal components that hold 95% of the variance.

    The boundary lies midway between the classes' mean predictions.
    """
    rows = np.flatnonzero(weights)
    block, _ = centred_gram(gram, rows)
    variances, scores = np.linalg.eigh(block)
    variances, scores = variances[::-1], scores[:, ::-1]
    before = np.cumsum(variances) - variances
    kept = (before < _PCR_VARIANCE * variances.sum()) & (variances > 0)
    dual = np.zeros(len(gram))
    targets = 2.0 * positive[rows] - 1
    dual[rows] = scores[:, kept] @ (targets @ scores[:, kept] / variances[kept])
    return GramSVM(dual, -balanced_mean(gram[rows] @ dual, positive[rows]))


def learner(name: str, c: float = 1.0) -> Learner:
    """Return the learner "svm", "svr" or "pcr"."""
    learners: dict[str, Learner] = {"svm": partial(fit_svm, c=c), "svr": partial(fit_svr, c=c)}
    return fit_pcr if name == "pcr" else learners[name]


def pair_decisions(
    gram: np.ndarray, excerpts: Excerpts, folds: Sequence[Fold], fit: Learner = fit_svm
) -> np.ndarray:
    """Return (P, N) held-out decision values, above zero for the first class of a pair.

    Each pair's model also judges the other classes' excerpts, for the vote among all classes.
    Excerpts that no fold tests get NaN.
    """
    decisions = np.full((len(excerpts.pairs), len(excerpts)), np.nan)
    for row, (first, second) in enumerate(excerpts.pairs):
        positive = excerpts.labels == first
        in_pair = positive | (excerpts.labels == second)
        for train, test in folds:
            model = fit(gram, positive, balanced_weights(positive, train & in_pair))
            decisions[row, test] = model.decision(gram[test])
    return decisions


def voted_classes(decisions: np.ndarray, excerpts: Excerpts) -> np.ndarray:
    """Return the (N,) class that wins most of its pairs, with ties going to the larger margins."""
    votes, margins = np.zeros((2, len(excerpts.classes), len(excerpts)))
    for (first, second), values in zip(excerpts.pairs, np.nan_to_num(decisions), strict=True):
        votes[[first, second]] += [values > 0, values <= 0]
        margins[[first, second]] += [values, -values]
    return np.argmax(votes + margins / (3 * (np.abs(margins) + 1)), axis=0)


def correct_answers(decisions: np.ndarray, excerpts: Excerpts) -> np.ndarray:
    """Return 1 where an excerpt was classed rightly, 0 where not, and NaN where it was not asked.

    There is a row for each pair and, with over two classes, a last one for the vote among all.
    """
    labels = excerpts.labels
    rows = [
        np.where(np.isin(labels, pair), (values > 0) == (labels == pair[0]), np.nan)
        for pair, values in zip(excerpts.pairs, decisions, strict=True)
    ]
    if len(excerpts.classes) > 2:
        rows.append(voted_classes(decisions, excerpts) == labels)
    return np.where(np.isnan(decisions[0]), np.nan, np.array(rows, dtype=float))


def standardised_decisions(
    features: np.ndarray, excerpts: Excerpts, folds: Sequence[Fold], c: float = 1.0
) -> np.ndarray:
    """Return `pair_decisions` for (N, F) features of mixed units, z-scored within each fold."""
    decisions = np.full((len(excerpts.pairs), len(excerpts)), np.nan)
    for fold in folds:
        known = features[fold.train]
        scores = (features - known.mean(axis=0)) / np.where(known.std(0) > 0, known.std(0), np.inf)
        found = pair_decisions(scores @ scores.T, excerpts, [fold], learner("svm", c))
        decisions[:, fold.test] = found[:, fold.test]
    return decisions
