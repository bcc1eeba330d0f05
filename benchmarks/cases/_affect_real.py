"""Studies for the tests of align and affect, cut from the real series of Song et al.

Each function makes one study and returns its p-values by name. With an ``effect`` of 0 the labels
and ratings have nothing to do with the series.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import _affect_studies as simulated
from natflow.methods.alignment._hyperalignment import zscore
from natflow.methods.decoding import _affect_courses as courses
from natflow.methods.decoding import _affect_inference as tests
from natflow.methods.decoding._affect_stimuli import p_over_blocks, p_over_stimuli

_EVENTS, _EVENT_VOLUMES, _PERIOD = 14, 12, 20


@cache
def song_series(data: Path, condition: str) -> np.ndarray:
    """Return a condition's subjects x volumes x parcels."""
    rows = pd.read_csv(data / "song" / "runs.tsv", sep="\t").query("condition == @condition")
    return np.array([np.load(data / "song" / path) for path in rows["path"]], np.float32)


@cache
def _engagement(data: Path) -> np.ndarray:
    """Return subjects x volumes of the documentary's ratings, without the first, missing ones."""
    files = sorted((data / "song" / "ratings").glob("*_documentary.tsv"))
    return np.array([pd.read_csv(file, sep="\t")["engagement"][5:] for file in files])


def excerpt(rng, series, n_subjects, n_volumes, n_features):
    """Return the z-scores of random subjects and parcels over a random stretch."""
    start = rng.integers(series.shape[1] - n_volumes + 1)
    parcels = rng.choice(series.shape[2], n_features, replace=False)
    subjects = rng.choice(len(series), n_subjects, replace=False)
    return np.stack([zscore(series[s, start : start + n_volumes][:, parcels]) for s in subjects])


def _seed(rng):
    return int(rng.integers(2**31))


def _with_classes(rng, series, high, effect):
    """Return the events' (S, T, F) volumes with a pattern for the (S, E) classes, and labels."""
    volumes = (_PERIOD * np.arange(_EVENTS)[:, None] + np.arange(_EVENT_VOLUMES)).ravel()
    labels, pattern = high.repeat(_EVENT_VOLUMES, axis=1), rng.normal(size=series.shape[2])
    pattern *= effect / np.linalg.norm(pattern)
    return series[:, volumes] + (labels[..., None] - 0.5) * pattern, labels


def _classes(rng, n):
    return rng.permuted(np.tile([0, 1], (n, _EVENTS // 2)), axis=1)


def one_order_study(data, rng, effect=0.0):
    """Fourteen stretches of the sitcom, labelled at random but alike for seven people."""
    series = excerpt(rng, song_series(data, "sitcom"), 7, _EVENTS * _PERIOD, 40)
    high = _classes(rng, 1)
    series, labels = _with_classes(rng, series, high.repeat(7, axis=0), effect)
    decisions = simulated.held_out(series, labels, series)
    over_people = tests.p_over_subjects(simulated.accuracies(decisions, labels))
    responses = series.mean(axis=0).reshape(_EVENTS, _EVENT_VOLUMES, -1).mean(axis=1)
    (over_stimuli,) = p_over_stimuli([responses], high.T, 199, _seed(rng))
    return {"default": max(over_people, over_stimuli), "over people only": over_people}


def own_order_study(data, rng, effect=0.0):
    """Eight people's rest with motion-like spikes, labelled in each person's own order."""
    series = excerpt(rng, song_series(data, "rest"), 8, _EVENTS * _PERIOD, 20)
    series += 5 * (rng.random((*series.shape[:2], 1)) < 0.02) * rng.normal(1, 0.5, (8, 1, 20))
    series, labels = _with_classes(rng, series, _classes(rng, 8), effect)
    decisions = simulated.held_out(series, labels, series)
    blocks = np.arange(_EVENTS).repeat(_EVENT_VOLUMES)
    return {
        "default": tests.p_over_subjects(simulated.accuracies(decisions, labels)),
        "one subject": p_over_blocks(decisions[0] > 0, labels[0], blocks, 199, _seed(rng)),
    }


def gain_study(data, rng, effect=0.0):
    """Two halves of twelve people's rest, of which a random one has ``effect`` more signal."""
    rest, high = excerpt(rng, song_series(data, "rest"), 12, 600, 12), _classes(rng, 12)
    halves, pattern_seed, scores = rng.permutation(np.split(rest, 2, axis=1)), _seed(rng), []
    for half, strength in zip(halves, (0.4 + effect, 0.4), strict=True):
        series, labels = _with_classes(np.random.default_rng(pattern_seed), half, high, strength)
        scores.append(simulated.accuracies(simulated.held_out(series, labels, series), labels))
    return {"default": tests.p_wilcoxon(*scores)}


def labelled_film_study(data, rng, effect=0.0):
    """The sitcom, labelled by some people's engagement with the documentary."""
    series = excerpt(rng, song_series(data, "sitcom"), 4, 600, 12)
    while True:
        rating = excerpt(rng, _engagement(data)[..., None], 3, 600, 1).mean(axis=0)[:, 0]
        if 0.1 < np.mean(rating[:300] > np.median(rating)) < 0.9:  # both halves need both classes
            break
    pattern = rng.normal(size=12)
    series += effect * np.outer(rating / rating.std(), pattern / np.linalg.norm(pattern))
    return simulated.labelled_film_tests(series, rating)


def _stretches(rng, course, lengths):
    start = rng.integers(len(course) - lengths.sum() + 1)
    return np.split((course / course.std())[start:], np.cumsum(lengths))[:-1]


def course_study(data, rng, effect=0.0, n_films=18, onset=0.0, in_order=False):
    """Unrelated stretches of unequal length, each with an offset, and perhaps a shared onset.

    Films ``in_order`` are consecutive stretches, so that neighbours resemble each other.
    """
    lengths = rng.integers(55, 70, n_films) * (1 if n_films > 4 else 4)
    sides = []
    for film in ("sitcom", "documentary"):
        group = song_series(data, film)[:, :, rng.integers(200)].mean(axis=0)
        order = np.arange(n_films) if in_order else rng.permutation(n_films)
        cut = _stretches(rng, group, lengths[order])
        films = [cut[place] for place in np.argsort(order)]
        sides.append([f + rng.normal(0, 0.7) + onset * (np.arange(len(f)) < 10) for f in films])
    decoded, rated = sides
    decoded, seed = [a + effect * b for a, b in zip(decoded, rated, strict=True)], _seed(rng)
    return {
        name: courses.course_test(
            decoded, rated, 199, seed, onset=20, published=name != "default"
        ).p
        for name in ("default", "published")
    }


def film_mean_study(data, rng, effect=0.0):
    """Eighteen stretches of the sitcom in one parcel, against own ratings of the documentary."""
    decoded, rated = (
        excerpt(rng, series, 20, 18 * 65, 1).reshape(20, 18, 65).mean(axis=2)
        for series in (song_series(data, "sitcom"), _engagement(data)[..., None])
    )
    decoded = decoded / decoded.std() + effect * rated
    return {
        "default": courses.film_test(decoded, rated, 199, _seed(rng)).p,
        "published": courses.film_test(decoded, rated, 1, published=True).p,
    }
