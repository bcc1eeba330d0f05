"""Synchrony along a stimulus. S subjects, T volumes, F features, M windows, D draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods._threading import in_threads
from natflow.methods.dynamics._measures import Course, pattern_isc, phase_synchrony, window_isc
from natflow.methods.dynamics._timing import BAND, WINDOW_SECONDS, Measure, Timing
from natflow.methods.resampling._draws import feature_blocks, p_against_null, shift_draws
from natflow.methods.series._axes import subject_series

DRAWS = 500
MIN_IN_PATTERN = 3
MAX_IN_PATTERN = 50_000
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class SynchronyCourse:
    """Synchrony over time; for patterns, the F columns are the regions.

    P-values are one-sided, and NaN where there was no test.

    Attributes
    ----------
    course : (M, F) array
        The measure in each window; for phases and patterns, at each volume.
    p_course : (M, F) array
        P-values, corrected for the family-wise error rate over both time and features.
    mean : (F,) array
        The mean of the course.
    p : (F,) array
        P-values of the mean, corrected for the family-wise error rate over features.
    windows : (M, 2) int array
        Each window's first volume, and the one after its last.
    """

    course: np.ndarray
    p_course: np.ndarray
    mean: np.ndarray
    p: np.ndarray
    windows: np.ndarray


class _Block(NamedTuple):
    """Some features' results in units of their own null, and the (D,) largest of each draw."""

    course: np.ndarray
    z: np.ndarray
    largest: np.ndarray
    mean_z: np.ndarray
    largest_mean: np.ndarray


def _mean(values: np.ndarray) -> np.ndarray:
    """Return the mean of the rows, leaving out NaN."""
    if not np.isnan(total := values.sum(axis=0, dtype=float)).any():
        return total / len(values)
    n = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0, dtype=float) / np.where(n, n, np.nan)


def _standardised(values: np.ndarray, centre: np.ndarray, square: np.ndarray) -> np.ndarray:
    variance = square - centre**2
    return (values - centre) / np.sqrt(np.where(variance > 1e-12, variance, np.nan))


def _test_block(course: Course, shifts: np.ndarray, starts: np.ndarray, margin: int) -> _Block:
    """Test a block of features; the first of the (1 + D, S) shifts is none."""
    observed, tested = course(shifts[0])[starts], slice(margin, len(starts) - margin)
    peak, mean, square = np.empty((3, len(shifts), observed.shape[1]))
    for draw, own in enumerate(shifts):
        values = course(own)[starts[tested]]
        peak[draw], mean[draw], square[draw] = (
            np.fmax.reduce(values),
            _mean(values),
            _mean(values**2),
        )
    # The observation counts as one of the draws here too, which keeps the test exact.
    null = _mean(mean), _mean(square)
    z = np.full(observed.shape, np.nan, np.float32)
    z[tested] = _standardised(observed[tested], *null)
    mean_z = _standardised(mean, null[0], _mean(mean**2))
    largest, largest_mean = (
        np.fmax.reduce(values[1:], axis=1, initial=-np.inf)
        for values in (_standardised(peak, *null), mean_z)
    )
    return _Block(observed, z, largest, mean_z[0], largest_mean)


def _pattern_regions(regions: ArrayLike | None, n_features: int) -> Sequence[np.ndarray]:
    """Return the features of each region, from (F,) numbers that start at 0."""
    labels = np.zeros(n_features, int) if regions is None else np.asarray(regions)
    if labels.shape != (n_features,) or labels.dtype.kind not in "iu" or labels.max() < 0:
        raise ValueError(f"regions needs a region's number for each of {n_features:,} features")
    members = [np.flatnonzero(labels == number) for number in range(labels.max() + 1)]
    if not MIN_IN_PATTERN <= (largest := max(map(len, members))) <= MAX_IN_PATTERN:
        raise ValueError(
            f"a pattern needs {MIN_IN_PATTERN} to {MAX_IN_PATTERN:,} features, and the largest "
            f"region has {largest:,}; choose other regions"
        )
    return members


def synchrony_course_in_blocks(
    read: Callable[[slice | np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    timing: Timing,
    regions: ArrayLike | None,
    draws: int,
    seed: int,
    threads: int = 1,
) -> SynchronyCourse:
    """Run `synchrony_course` on (S, T, F) series that ``read`` gives some features at a time."""
    n_subjects, n_volumes, n_features = shape
    if problem := timing.problem(n_volumes):
        raise ValueError(problem)
    if n_subjects < 3 or draws < 1:
        raise ValueError("the test needs at least 3 subjects and 1 draw")
    if regions is not None and timing.measure != "pattern":
        raise ValueError("only the measure 'pattern' takes regions")
    shifts = shift_draws(seed, "dynamics", range(draws), n_subjects, n_volumes)
    shifts, windows = np.vstack([np.zeros_like(shifts[0]), shifts]), timing.windows(n_volumes)

    def test(features: slice | np.ndarray) -> _Block:
        series = read(features)
        if timing.measure == "window":
            course = window_isc(series, timing.width)
        elif timing.measure == "phase":
            course = phase_synchrony(series, timing.band, timing.tr or 1)
        else:
            course = pattern_isc(series if series.size else np.zeros((*shape[:2], 1)))
        return _test_block(course, shifts, windows[:, 0], timing.margin)

    parts: Sequence[slice | np.ndarray]
    if timing.measure == "pattern":
        parts = _pattern_regions(regions, n_features)
    else:
        parts = list(feature_blocks(n_features, _VALUES_AT_ONCE // (n_subjects * n_volumes)))
    courses, z, largest, mean_z, largest_mean = zip(*in_threads(test, parts, threads), strict=True)
    course, null = np.hstack(courses), np.max(largest, axis=0)
    p_course = np.hstack([p_against_null(own, null).astype(np.float32) for own in z])
    p = p_against_null(np.concatenate(mean_z), np.max(largest_mean, axis=0))
    return SynchronyCourse(course, p_course, _mean(course), p, windows)


def synchrony_course(
    series: ArrayLike,
    measure: Measure = "window",
    *,
    tr: float | None = None,
    window: float = WINDOW_SECONDS,
    step: float | None = None,
    band: tuple[float, float] = BAND,
    regions: ArrayLike | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> SynchronyCourse:
    """Follow the subjects' synchrony along a stimulus, and test when it is above chance.

    The null shifts each subject's run circularly. The result is about this stimulus.

    Parameters
    ----------
    series : (S, T, F) array
        A subject whose series is flat or has a missing value is left out at that feature.
    measure : {"window", "phase", "pattern"}
        The mean pairwise ISC in sliding windows; the length of the subjects' mean phase vector;
        or, at each volume, each subject's correlation across features with the others' mean.
    tr : float
        Seconds between volumes; needed for "window" and "phase".
    window, step : float
        The windows' length and spacing in seconds. By default one starts at every volume.
    band : (float, float)
        For "phase": the band in Hz. One over its width, in seconds, is not tested at each end.
    regions : (F,) int array, optional
        For "pattern": each feature's region, from 0, or -1. By default all are one region.
    draws : int
    seed : int

    Returns
    -------
    SynchronyCourse

    Examples
    --------
    >>> result = natflow.methods.synchrony_course(series, "window", tr=2, window=40)
    >>> windows, features = np.nonzero(result.p_course <= 0.05)
    """
    array, timing = subject_series(series), Timing(measure, tr, window, step, band)
    return synchrony_course_in_blocks(
        lambda part: array[:, :, part], array.shape, timing, regions, draws, seed
    )
