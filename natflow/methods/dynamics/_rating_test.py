"""A course of synchrony against a rating. T volumes, M windows, F features."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import unit_series
from natflow.methods.resampling._draws import feature_blocks, p_against_null, p_from_hits

# There are no more shifts than windows, and fewer cannot reach p = 0.05.
MIN_RATED_WINDOWS = 20


@dataclass(frozen=True)
class RatingTest:
    """How a course follows a rating; NaN at a feature whose course is flat or missing.

    Attributes
    ----------
    r : (F,) array
        Pearson's correlation over time.
    p : (F,) array
        Two-sided p-values, corrected for the family-wise error rate over features.
    p_uncorrected : (F,) array
        P-values of each feature by itself.
    rating : (M,) array
        The rating's mean in each window; NaN where most of the window has none.
    """

    r: np.ndarray
    p: np.ndarray
    p_uncorrected: np.ndarray
    rating: np.ndarray


def mean_rating(ratings: Sequence[np.ndarray]) -> np.ndarray:
    """Return the mean of the subjects' z-scored (T,) ratings; NaN where nobody has one."""
    if len(lengths := sorted({len(rating) for rating in ratings})) > 1:
        raise ValueError(f"the subjects' ratings need one length, but have {lengths[:4]}")
    z = np.ma.masked_invalid(np.array(ratings, float))
    z = (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, keepdims=True)
    return np.asarray(z.mean(axis=0).filled(np.nan))


def window_means(rating: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return the (M,) means of a (T,) rating in (M, 2) windows that are at least half rated."""
    known = np.isfinite(rating)
    total, n = (
        np.diff(np.concatenate([[0], np.cumsum(values)])[windows])[:, 0]
        for values in (np.where(known, rating, 0), known)
    )
    return total / np.where(2 * n >= np.diff(windows)[:, 0], n, np.nan)


def rating_problem(means: np.ndarray) -> str | None:
    """Return what keeps a rating's (M,) means in the windows from being tested."""
    known = means[np.isfinite(means)]
    if len(known) < MIN_RATED_WINDOWS:
        return (
            f"only {len(known)} windows have a rating, and the test needs {MIN_RATED_WINDOWS}; "
            "choose a shorter window or step"
        )
    return None if unit_series(known[:, None])[1][0] else "the rating is the same in all windows"


def rating_test(
    course: ArrayLike, rating: ArrayLike, windows: ArrayLike | None = None
) -> RatingTest:
    """Test at each feature whether a time course rises and falls with a rating.

    Neighbouring windows are far from independent, so Pearson's own p-value is much too small.
    The null here is every circular shift of the rating. The result is about these people.

    Parameters
    ----------
    course : (M, F) array
        Such as that of `synchrony_course`.
    rating : (T,) array
        A value for each volume, NaN in gaps.
    windows : (M, 2) int array, optional
        Each row's first volume and the one after its last. By default a row is a volume.

    Returns
    -------
    RatingTest

    Examples
    --------
    >>> synchrony = natflow.methods.synchrony_course(series, tr=2)
    >>> natflow.methods.rating_test(synchrony.course, suspense, synchrony.windows).p
    """
    course, rating = np.asarray(course), np.asarray(rating, float)
    if course.ndim != 2 or rating.ndim != 1:
        raise ValueError("course must be time x features, and rating a value for each volume")
    spans = np.arange(len(rating))[:, None] + [0, 1] if windows is None else np.asarray(windows)
    if spans.shape != (len(course), 2) or spans.max() > len(rating):
        raise ValueError(
            f"the course has {len(course):,} rows and the rating {len(rating):,} volumes; give "
            "the course's windows, and a rating of the whole run"
        )
    means = window_means(rating, spans)
    used = np.isfinite(means) & np.isfinite(course).any(axis=1)
    if problem := rating_problem(means[used]):
        raise ValueError(problem)
    n = int(used.sum())
    spectrum = np.fft.rfft(unit_series(means[used, None])[0].astype(float), axis=0).conj()
    (r, hits), largest = np.empty((2, course.shape[1])), np.zeros(n - 1)
    for block in feature_blocks(course.shape[1], 1_000_000 // n):
        values = course[used, block].astype(float)
        known = np.isfinite(values)
        centre = np.sum(values, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        unit, valid = unit_series(np.where(known, values, centre))
        shifted = np.fft.irfft(np.fft.rfft(unit.astype(float), axis=0) * spectrum, n, axis=0)
        r[block] = np.where(valid, shifted[0], np.nan)
        hits[block] = (np.abs(shifted[1:]) >= np.abs(shifted[0]) - 1e-9).sum(axis=0)
        largest = np.maximum(largest, np.abs(shifted[1:]).max(axis=1))
    alone = np.where(np.isnan(r), np.nan, p_from_hits(hits, n - 1))
    return RatingTest(r, p_against_null(np.abs(r), largest), alone, means)
