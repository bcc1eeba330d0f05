"""Synchrony along a stimulus, and its link to ratings."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.cases._song_viewers import any_found, excerpt, rate_rows, viewers, with_artefacts
from benchmarks.harness import Row, public_data, run_natflow
from natflow.methods import rating_test, synchrony_course
from natflow.methods.dynamics._rating_test import mean_rating, window_means

_IN_STEP = slice(80, 140)


def speed(folder: Path) -> Iterator[Row]:
    if (data := public_data()) is None:
        return
    for measure in ("window", "phase", "pattern"):
        options = ["--conditions", "sitcom", "--measure", measure, "--behavior", "engagement"]
        study, output = data / "song" / "films.tsv", folder / measure
        yield Row(
            f"`--measure {measure}` on Song's sitcom (26 x 1,486 x 200), 500 shifts, with a rating",
            str(run_natflow("dynamics", study, "-o", output, "--jobs", 2, *options)),
        )


def _course_study(measure: str, rng: np.random.Generator, seed: int) -> list[bool]:
    shape = (16, 220, 40 if measure == "pattern" else 10)
    unrelated = excerpt(rng, shape, in_step=False)
    scene = unrelated.copy()
    scene[:, _IN_STEP] = excerpt(rng, shape)[:, _IN_STEP]
    null, spiky, planted = (
        synchrony_course(series, measure, tr=1, draws=39, seed=seed)
        for series in (unrelated, with_artefacts(rng, unrelated), scene)
    )
    middle = planted.windows.mean(axis=1)
    within = (_IN_STEP.start <= middle) & (middle < _IN_STEP.stop)
    tests = null.p_course, spiky.p_course, null.p, planted.p_course[within]
    return [any_found(p) for p in tests]


@cache
def _sitcom_and_other_ratings() -> tuple[np.ndarray, np.ndarray]:
    """Return the sitcom's windowed ISC, and each viewer's engagement with the documentary."""
    files = sorted((public_data() / "song" / "ratings").glob("*_documentary.tsv"))
    ratings = np.array([np.genfromtxt(file, skip_header=1) for file in files])
    return synchrony_course(viewers("sitcom"), tr=1, draws=1).course, ratings[:, 5:]


def _rating_study(rng: np.random.Generator, seed: int) -> list[bool]:
    from scipy.stats import pearsonr, zscore

    (whole, ratings), n = _sitcom_and_other_ratings(), 600
    windows = np.arange(n)[:, None] + [0, 30]
    course = whole[(first := rng.integers(len(whole) - n)) : first + n]
    first = rng.integers(ratings.shape[1] - n - 29)
    rating = mean_rating(ratings[rng.permutation(len(ratings))[:12], first : first + n + 29])
    means, parcel = window_means(rating, windows), rng.integers(course.shape[1])
    null = rating_test(course, rating, windows)
    planted = zscore(course) + np.outer(zscore(means), np.arange(course.shape[1]) == parcel)
    found = rating_test(planted, rating, windows)
    return [
        any_found(null.p),
        null.p_uncorrected[parcel] <= 0.05,
        pearsonr(course[:, parcel], means).pvalue <= 0.05,
        found.p[parcel] <= 0.05,
        found.p_uncorrected[parcel] <= 0.05,
    ]


def calibration(folder: Path) -> Iterator[Row]:
    if not public_data():
        return
    for measure in ("window", "phase", "pattern"):
        name = measure.capitalize()
        rows = [
            (f"{name}, null: each viewer in another stretch of the film", "5%"),
            (f"{name}, null: the same, with spikes and missing parcels", "5%"),
            (f"{name}, null: the mean over time", "5%"),
            (f"{name}, power: everyone in the same stretch for 60 s", ""),
        ]
        yield from rate_rows(rows, partial(_course_study, measure))
    rows = [
        ("Rating, null: 600 windows of the sitcom against engagement with another film", "5%"),
        ("Rating, null: the same at one parcel, uncorrected", "5%"),
        ("The same by Pearson's p-value, which natflow does not use", ""),
        ("Rating, power: one of 200 parcels follows it at r = 0.7", ""),
        ("Rating, power: the same at that parcel, uncorrected", ""),
    ]
    yield from rate_rows(rows, _rating_study)
