"""Tests of decoding accuracy.

Shapes: S subjects, T volumes.
"""

import numpy as np
from scipy import special, stats

from natflow.methods.decoding._excerpts import balanced_mean
from natflow.methods.resampling._draws import p_against_null

# In cross-validation A is scored by a model of B and B by a model of A, so whatever they share by
# chance counts twice: the mean has up to twice the variance that independent scores would give.
CROSS_VALIDATION_SPREAD = np.sqrt(2)


def balanced_accuracy(said_high: np.ndarray, labels: np.ndarray) -> float:
    """Return the mean of both classes' hit rates; labels are 1, 0, or -1 for none."""
    if not ((labels == 0).any() and (labels == 1).any()):
        return np.nan
    return balanced_mean(np.where(labels >= 0, said_high == labels, np.nan), labels)


def p_binomial(said_high: np.ndarray, labels: np.ndarray) -> float:
    """The paper's test of accuracy, which takes every volume for an independent trial."""
    right = (said_high == (labels == 1))[labels >= 0]
    return float(stats.binom.sf(right.sum() - 1, right.size, 0.5))


def p_over_subjects(accuracies: np.ndarray, spread: float = CROSS_VALIDATION_SPREAD) -> float:
    """Test (S,) held-out accuracies against one half: a one-sided t-test with a widened error."""
    gains = accuracies[np.isfinite(accuracies)] - 0.5
    if len(gains) < 3:
        return np.nan
    # Identical scores have no spread to go by; all being above chance is then the evidence.
    if np.ptp(gains) < 1e-12:
        return 0.5 ** (len(gains) - 1) if gains[0] > 0 else 1.0
    t = gains.mean() / (spread * gains.std(ddof=1) / np.sqrt(len(gains)))
    return float(special.stdtr(len(gains) - 1, -t))


def p_by_shifting_labels(
    said_high: np.ndarray, labels: np.ndarray, rival: np.ndarray | None = None
) -> float:
    """Test accuracy on a labelled film, against every circular shift of the (S, T) labels.

    Subjects who saw one film share both its labels and their response to it, so they are no
    independent evidence. All of them get the same shift. Given what a ``rival`` classifier said,
    the test is of the difference between the two, and two-sided.
    """
    weights = np.zeros(labels.shape)
    for level, sign in ((1, 1), (0, -1)):
        members = labels == level
        weights += sign * members / np.maximum(members.sum(axis=1, keepdims=True), 1)
    if rival is None:
        null = all_shifts(1.0 * said_high, weights).sum(axis=0)
    else:
        null = np.abs(all_shifts(1.0 * said_high - rival, weights).sum(axis=0))
    return float(p_against_null(null[0], CROSS_VALIDATION_SPREAD * null[1:]))


def p_wilcoxon(first: np.ndarray, second: np.ndarray, *, published: bool = False) -> float:
    """Compare two (S,) sets of held-out accuracies by Wilcoxon's signed ranks, two-sided."""
    differences = (first - second)[np.isfinite(first - second)]
    if len(differences) < 3:
        return np.nan
    if not differences.round(12).any():
        return 1.0
    z = stats.wilcoxon(differences.round(12), method="approx").zstatistic
    return float(2 * special.ndtr(-abs(z) / (1 if published else CROSS_VALIDATION_SPREAD)))


def all_shifts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the products of (..., T) series at each of the T circular shifts."""
    return np.fft.irfft(np.fft.rfft(first) * np.fft.rfft(second).conj(), first.shape[-1])
