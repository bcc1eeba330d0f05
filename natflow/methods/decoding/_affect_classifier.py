"""Linear classifiers of single volumes, with calibrated probabilities.

Shapes: N volumes, K features.
"""

from dataclasses import dataclass, replace

import numpy as np

_CALIBRATION_FOLDS = 3


@dataclass(frozen=True, eq=False)
class Classifier:
    """A linear SVM, and Platt's sigmoid of its decision values."""

    weights: np.ndarray
    intercept: float
    slope: float = 1.0
    offset: float = 0.0

    def decision(self, patterns: np.ndarray) -> np.ndarray:
        """Return (N,) values that are above zero for the high class."""
        return patterns @ self.weights + self.intercept

    def probability(self, patterns: np.ndarray) -> np.ndarray:
        """Return the (N,) probabilities of the high class."""
        from natflow.methods.decoding._svm import PlattScaling

        return PlattScaling(self.slope, self.offset).probability(self.decision(patterns))


def fit_classifier(patterns: np.ndarray, high: np.ndarray, c: float = 1.0) -> Classifier:
    """Fit a linear SVM to (N, K) patterns, giving both classes the same weight.

    ``c`` applies to patterns that are centred and scaled to a mean squared length of one, so its
    meaning does not change with the number of features. Volumes outnumber features here, so
    liblinear, whose cost is linear in N, suits better than a Gram matrix.
    """
    from sklearn import config_context
    from sklearn.svm import LinearSVC

    if high.all() or not high.any():
        raise ValueError("the training volumes must hold both classes")
    scaled = np.array(patterns, dtype=float, order="C")
    mean = scaled.mean(axis=0)
    scaled -= mean
    length = np.sqrt(np.vdot(scaled, scaled) / len(scaled)) or 1.0
    scaled /= length
    svm = LinearSVC(
        C=c, loss="hinge", class_weight="balanced", tol=0.01, max_iter=10_000, random_state=0
    )
    with config_context(assume_finite=True):
        svm.fit(scaled, high)
    weights = svm.coef_[0] / length
    return Classifier(weights.astype(np.float32), float(svm.intercept_[0] - mean @ weights))


def fit_calibrated(
    patterns: np.ndarray, high: np.ndarray, subjects: np.ndarray, c: float = 1.0
) -> Classifier:
    """Fit the SVM, and Platt's sigmoid to the decisions on training subjects held out in turn."""
    from natflow.methods.decoding._svm import fit_platt

    folds = np.unique(subjects, return_inverse=True)[1] % _CALIBRATION_FOLDS
    decisions = np.empty(len(high))
    for fold in np.unique(folds):
        held = folds == fold
        decisions[held] = fit_classifier(patterns[~held], high[~held], c).decision(patterns[held])
    platt = fit_platt(decisions, high)
    # A classifier that fails can get a negative slope, which would turn its course upside down.
    slope = abs(platt.slope)
    # How common a class was in training says nothing about a film, so both get the same prior.
    offset = platt.offset - float(np.log(high.sum() / (~high).sum()))
    return replace(fit_classifier(patterns, high, c), slope=slope, offset=offset)
