"""Tests of decoding accuracy, and of decoded courses against ratings.

Shapes: S subjects, T volumes, M films, D draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from natflow.methods.resampling._draws import p_against_null, permutation_draws, split_range

# In cross-validation A is scored by a model of B and B by a model of A, so whatever they share by
# chance counts twice: the mean has up to twice the variance that independent scores would give.
CROSS_VALIDATION_SPREAD = np.sqrt(2)
# Fewer films have under 120 orders, too few for a test.
MIN_FILMS_TO_SHUFFLE = 5
_VALUES_PER_BLOCK = 1_000_000


def balanced_accuracy(said_high: np.ndarray, labels: np.ndarray) -> float:
    """Return the mean of both classes' hit rates; labels are 1, 0, or -1 for none."""
    high, low = said_high[labels == 1], ~said_high[labels == 0]
    return float(high.mean() + low.mean()) / 2 if high.size and low.size else np.nan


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
        null = _all_shifts(1.0 * said_high, weights).sum(axis=0)
    else:
        null = np.abs(_all_shifts(1.0 * said_high - rival, weights).sum(axis=0))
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


@dataclass(frozen=True)
class CourseTest:
    """The correlation of a decoded course with ratings, its one-tailed p and its (D,) null."""

    r: float
    p: float
    null: np.ndarray
    shuffled: bool


def course_test(
    decoded: Sequence[np.ndarray],
    ratings: Sequence[np.ndarray],
    draws: int,
    seed: int = 0,
    *,
    trained_on_them: bool = False,
) -> CourseTest:
    """Correlate the films' joined courses with their ratings, leaving out NaN.

    The null shuffles the order of whole films or, where they are too few, takes every circular
    shift. It is widened if parts of these films trained each other's classifiers.
    """
    known = [np.isfinite(a + b) for a, b in zip(decoded, ratings, strict=True)]
    lengths = np.array([kept.sum() for kept in known if kept.any()])
    course, rating = (
        _unit(np.concatenate([film[kept] for film, kept in zip(films, known, strict=True)]))
        for films in (decoded, ratings)
    )
    shuffled = len(lengths) >= MIN_FILMS_TO_SHUFFLE
    if shuffled:
        blocks = split_range(draws, 1 + draws * len(course) // _VALUES_PER_BLOCK)
        orders = (permutation_draws(seed, "film order", b, len(lengths)) for b in blocks)
        null = np.concatenate([course[_reordered(lengths, order)] @ rating for order in orders])
    else:
        null = _all_shifts(course, rating)[1:]
    if trained_on_them:
        null = null.mean() + CROSS_VALIDATION_SPREAD * (null - null.mean())
    r = float(course @ rating)
    return CourseTest(r, float(p_against_null(r, null)), null, shuffled)


def centred_within(values: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Remove each part's mean from (T,) values.

    Parts that different classifiers decoded can differ in level for no reason in the film.
    """
    centred = values.astype(float)
    for part in np.unique(parts[np.isfinite(values)]):
        centred[parts == part] -= np.nanmean(values[parts == part])
    return centred


def _reordered(lengths: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return the (D, T) volumes of films of these lengths, joined in each of (D, M) orders."""
    moved = lengths[orders]
    jumps = (np.cumsum(lengths) - lengths)[orders] - (np.cumsum(moved, axis=1) - moved)
    volumes = np.repeat(jumps.ravel(), moved.ravel()).reshape(len(orders), -1)
    return volumes + np.arange(lengths.sum())


def _all_shifts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the products of (..., T) series at each of the T circular shifts."""
    return np.fft.irfft(np.fft.rfft(first) * np.fft.rfft(second).conj(), first.shape[-1])


def _unit(values: np.ndarray) -> np.ndarray:
    centred = values.astype(float) - values.mean(dtype=float)
    return centred / (np.linalg.norm(centred) or np.nan)


@dataclass(frozen=True)
class FilmTest:
    """Each subject's (S,) Fisher z over films, their mean, and its two-sided p."""

    z: np.ndarray
    mean_z: float
    p: float


def film_test(
    decoded: np.ndarray,
    ratings: np.ndarray,
    draws: int,
    seed: int = 0,
    *,
    published: bool = False,
    trained_on_them: bool = False,
) -> FilmTest:
    """Correlate each subject's (S, M) decoded film means with their own ratings.

    The paper's t-test over subjects ignores that they all saw the same few films. The default
    permutes the films, in the same way for everyone.
    """
    z = _fisher_z(decoded, ratings)
    known = np.isfinite(z)
    if not known.any():
        return FilmTest(z, np.nan, np.nan)
    mean = float(z[known].mean())
    if published:
        p = stats.ttest_1samp(z[known], 0).pvalue if known.sum() > 1 else np.nan
        return FilmTest(z, mean, float(p))
    decoded, ratings = decoded[known], ratings[known]
    means = []
    for block in split_range(draws, 1 + draws * decoded.size // _VALUES_PER_BLOCK):
        orders = permutation_draws(seed, "film means", block, decoded.shape[1])
        means.append(np.nan_to_num(_fisher_z(decoded[:, orders], ratings[:, None])).mean(axis=0))
    null = np.abs(np.concatenate(means)) * (CROSS_VALIDATION_SPREAD if trained_on_them else 1)
    return FilmTest(z, mean, float(p_against_null(abs(mean), null)))


def _fisher_z(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Correlate along the last axis where both are known; NaN if flat or under three films."""
    known = np.isfinite(first + second)
    count = known.sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b = (np.where(known, values, 0.0) for values in (first, second))
        a, b = (np.where(known, v - v.sum(axis=-1, keepdims=True) / count, 0) for v in (a, b))
        squares = (a * a).sum(axis=-1) * (b * b).sum(axis=-1)
        r = (a * b).sum(axis=-1) / np.sqrt(np.where(squares > 1e-24, squares, np.nan))
    return np.where(count[..., 0] >= 3, np.arctanh(np.clip(r, -0.999999, 0.999999)), np.nan)
