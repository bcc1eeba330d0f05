"""Synchrony along a stimulus."""

from collections.abc import Sequence

import numpy as np

from natflow.interfaces._kinds import Count, Positive, Rate
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SeriesStack, ahead_gb
from natflow.methods.dynamics._synchrony_course import (
    DRAWS,
    MAX_IN_PATTERN,
    synchrony_course_in_blocks,
)
from natflow.methods.dynamics._timing import BAND, WINDOW_SECONDS, Measure, Timing
from natflow.nodes._rows import refusing
from natflow.nodes.resampling._thresholds import keep_significant
from natflow.spaces._atlas import Atlas

MEASURES_IN_WORDS = {"window": "windowed ISC", "phase": "phase synchrony", "pattern": "pattern ISC"}
_GLEREAN = (
    "Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic "
    "resonance imaging phase synchronization as a measure of dynamic functional connectivity. "
    "Brain Connectivity 2:91-101."
)


def _needs(
    measure: Measure, draws: int, window: float, tr: float | None, size: DataSize = TYPICAL
) -> Needs:
    passes = window / (tr or 2) / 2 if measure == "window" else 3
    minutes = 0.1 + size.gb * (1 + draws * passes / 600)
    threads = int(np.clip(4 * minutes, 1, 8))
    if measure == "pattern":
        # Each thread holds a region twice, and together they hold no more than all.
        return Needs(
            0.2 + 3 * size.gb * min(1, threads * MAX_IN_PATTERN / size.features), minutes, threads
        )
    ahead = ahead_gb(size.runs * size.volumes, size.features)
    return Needs(0.3 + ahead + 0.12 * threads + 6 * size.run_gb, minutes, threads)


def _methods(timing: Timing, draws: int) -> str:
    tr, (low, high) = timing.tr or 1, timing.band
    measured = {
        "window": "Inter-subject correlation (ISC), the mean Pearson correlation over pairs of "
        f"subjects, was computed in windows of {timing.width * tr:g} s ({timing.width} volumes) "
        f"that began every {timing.stride * tr:g} s.",
        "phase": f"Series were band-pass filtered at {low:g}-{high:g} Hz (fifth-order Butterworth, "
        "forwards and backwards). Phase synchrony was the length of the subjects' mean unit vector "
        f"of Hilbert phases (Glerean et al., 2012). The first and last {timing.margin * tr:g} s, "
        "where the filter rings, were not tested against chance.",
        "pattern": "Each feature was z-scored over time. At each volume, pattern ISC was the "
        "correlation, across a region's features, of each subject with the mean of the others, "
        "averaged over subjects.",
    }
    return (
        f"{measured[timing.measure]} It was tested against {draws:,} circular shifts of each "
        "subject's run (one-sided), with each feature scaled by its own null. The largest value of "
        "each draw gave p-values that hold the family-wise error rate over time and features; "
        "the mean over time was tested likewise."
    )


@step(
    {
        "course": "The measure in each window, or at each volume (time x features or regions).",
        "p_course": "Its one-sided p-values, family-wise over time and features.",
        "windows": "Each window's first volume, and the one after its last (time x 2).",
        "mean": DrawnMap("The mean of the course."),
        "p": MapOutput("One-sided p-values of the mean, family-wise over features."),
        "significant": MapOutput("True where p is at most alpha."),
        "thresholded": DrawnMap("The mean, 0 where it is not significant."),
        "about": "The result and the method in words.",
    },
    needs=_needs,
)
def synchrony_course(
    series: SeriesStack,
    measure: Measure = "window",
    window: Positive = WINDOW_SECONDS,
    step: Positive | None = None,
    band: Sequence[float] = BAND,
    regions: Atlas | None = None,
    tr: Positive | None = None,
    draws: Count = DRAWS,
    alpha: Rate = 0.05,
    seed: int = 0,
    num_threads: int = 1,
) -> Outputs:
    """Follow the subjects' synchrony along a stimulus, and find when it is above chance.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    measure
        ISC in sliding windows, phase synchrony, or the ISC of spatial patterns at each volume.
    window, step
        The windows' length and spacing in seconds. By default one starts at every volume.
    band
        For "phase": the lower and the upper frequency, in Hz.
    regions
        For "pattern": an atlas, such as ``flow.atlas``. By default all features are one region.
    tr
        Seconds between volumes. A Flow sets it.
    draws
        How often each subject's run is shifted circularly.
    alpha
        The family-wise error rate.
    seed
        Seed of the draws.

    Examples
    --------
    >>> course = nodes.synchrony_course(measure="pattern", draws=100)
    >>> flow.add(course, series=flow.runs.of("part1"), regions=flow.atlas)
    """
    ahead = series.reading_ahead()

    def read(features: slice | np.ndarray) -> np.ndarray:
        if isinstance(features, slice):
            return ahead(features)
        return np.array([np.load(path, mmap_mode="r")[:, features] for path in series.paths], "f4")

    with refusing():
        if len(band) != 2:
            raise ValueError("band needs a lower and an upper frequency")
        timing = Timing(measure, tr, window, step, (band[0], band[1]))
        labels = regions.labels if regions else None
        test = synchrony_course_in_blocks(
            read, series.shape, timing, labels, draws, seed, num_threads
        )
    when, significant = test.p_course <= alpha, test.p <= alpha
    noun = "regions" if measure == "pattern" else "features"
    about = {
        "finding": f"In {series.shape[0]} people, {MEASURES_IN_WORDS[measure]} was above chance "
        f"somewhere at {when.any(axis=1).sum():,} of {len(when):,} times, and at some time in "
        f"{when.any(axis=0).sum():,} of {when.shape[1]:,} {noun} (family-wise p ≤ {alpha:g}). The "
        "test is about these people and this stimulus.",
        "methods": _methods(timing, draws),
        "references": [_GLEREAN] * (measure == "phase"),
        "n_subjects": series.shape[0],
    }
    kept = keep_significant(test.mean, significant)
    return {**vars(test), "significant": significant, "thresholded": kept, "about": AsJson(about)}
