"""Tests of decoded courses and film means against ratings.

Shapes: S subjects, T volumes, M films, D draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import stats

from natflow.methods.correlation._isc import fisher_z
from natflow.methods.decoding._affect_inference import CROSS_VALIDATION_SPREAD, all_shifts
from natflow.methods.resampling._draws import (
    p_against_null,
    permutation_draws,
    split_range,
    uniform_draws,
)

# Fewer films have under 120 orders, too few for a test.
MIN_FILMS_TO_SHUFFLE = 5
# Brains and raters take about this long to settle after a film starts.
ONSET_SECONDS = 20.0
_VALUES_PER_BLOCK = 1_000_000


@dataclass(frozen=True)
class CourseTest:
    """The correlation of a decoded course with ratings, and its one-tailed test.

    ``r`` is over all volumes. ``tested_r`` is what the (D,) ``null`` is compared with: that of
    ``n_films`` films cut to ``length`` volumes if they were ``shuffled``, or else within films.
    """

    r: float
    p: float
    null: np.ndarray
    shuffled: bool
    tested_r: float
    n_films: int
    length: int | None = None


def course_test(
    decoded: Sequence[np.ndarray],
    ratings: Sequence[np.ndarray],
    draws: int,
    seed: int = 0,
    *,
    trained_on_them: bool = False,
    published: bool = False,
    onset: int = 0,
) -> CourseTest:
    """Correlate the films' joined courses with their ratings, leaving out NaN.

    The null pairs each film's course with another film's ratings, from their onsets and over a
    common length, so that what all films do at their start is in the null too. With too few films
    it shifts each film's ratings in time, leaving out the first ``onset`` volumes. It is widened if
    parts of these films trained each other's classifiers. As ``published``, films of any length are
    joined in shuffled order, or joined and shifted.
    """
    pairs = (np.array(pair, float) for pair in zip(decoded, ratings, strict=True))
    films = [np.where(np.isfinite(pair).all(axis=0), pair, np.nan) for pair in pairs]
    films = [film for film in films if np.isfinite(film).any()]
    known = [film[:, np.isfinite(film[0])] for film in films]
    course, rating = map(_unit, np.hstack(known))
    r = tested = float(course @ rating)
    n_films, length, shuffled = len(films), None, len(films) >= MIN_FILMS_TO_SHUFFLE
    if not shuffled and published:
        null = all_shifts(course, rating)[1:]
    elif not shuffled:
        tested, null = _shifted_within(films, onset, draws, seed)
    elif published:
        lengths = np.array([film.shape[1] for film in known])
        blocks = split_range(draws, 1 + draws * len(course) // _VALUES_PER_BLOCK)
        orders = (permutation_draws(seed, "film order", b, n_films) for b in blocks)
        null = np.concatenate([course[_reordered(lengths, order)] @ rating for order in orders])
    else:
        cut = _common_length(films)
        _, n_films, length = cut.shape
        products = _unit(cut[0]) @ _unit(cut[1]).T
        blocks = split_range(draws, 1 + draws * n_films // _VALUES_PER_BLOCK)
        orders = (permutation_draws(seed, "film order", b, n_films) for b in blocks)
        null = np.concatenate([products[order, range(n_films)].sum(axis=1) for order in orders])
        tested = float(np.trace(products))
    if trained_on_them and not published:
        null = null.mean() + CROSS_VALIDATION_SPREAD * (null - null.mean())
    return CourseTest(
        r, float(p_against_null(tested, null)), null, shuffled, tested, n_films, length
    )


def _common_length(films: Sequence[np.ndarray]) -> np.ndarray:
    """Cut (2, T) films to the length that keeps most volumes; shorter films are left out."""
    ends = np.array([np.flatnonzero(np.isfinite(film[0]))[-1] + 1 for film in films])
    longest_first = np.sort(ends)[::-1]
    kept = (longest_first * np.arange(1, len(ends) + 1))[MIN_FILMS_TO_SHUFFLE - 1 :]
    length = longest_first[MIN_FILMS_TO_SHUFFLE - 1 + kept.argmax()]
    return np.stack([film[:, :length] for film in compress(films, ends >= length)], axis=1)


def _shifted_within(
    films: Sequence[np.ndarray], onset: int, draws: int, seed: int
) -> tuple[float, np.ndarray]:
    """Return the correlation within (2, T) films, and its null from shifting each by itself.

    A few films' means can agree by chance, and their onsets do agree, so neither is evidence.
    """
    later = (film[:, min(onset, film.shape[1] // 4) :] for film in films)
    known = [own[:, np.isfinite(own[0])] for own in later if np.isfinite(own).any()]
    centred = [own - own.mean(axis=1, keepdims=True) for own in known]
    scale = np.linalg.norm(np.hstack(centred), axis=1).prod() or np.nan
    products = [all_shifts(*own) / scale for own in centred]
    if len(products) == 1:
        return float(products[0][0]), products[0][1:]
    places = uniform_draws(seed, "film shifts", range(draws), len(products)).T
    null = [own[(at * len(own)).astype(int)] for own, at in zip(products, places, strict=True)]
    return float(sum(own[0] for own in products)), np.sum(null, axis=0)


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


def _unit(values: np.ndarray) -> np.ndarray:
    """Centre and scale all the values together; missing ones become zero."""
    centred = np.nan_to_num(values - np.nanmean(values))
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
    z = _z_over_films(decoded, ratings)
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
        means.append(
            np.nan_to_num(_z_over_films(decoded[:, orders], ratings[:, None])).mean(axis=0)
        )
    null = np.abs(np.concatenate(means)) * (CROSS_VALIDATION_SPREAD if trained_on_them else 1)
    return FilmTest(z, mean, float(p_against_null(abs(mean), null)))


def _z_over_films(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Correlate along the last axis where both are known; NaN if flat or under three films."""
    known = np.isfinite(first + second)
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b = (_centred_where(known, values) for values in (first, second))
        squares = (a * a).sum(axis=-1) * (b * b).sum(axis=-1)
        r = (a * b).sum(axis=-1) / np.sqrt(np.where(squares > 1e-24, squares, np.nan))
    return np.where(known.sum(axis=-1) >= 3, fisher_z(r), np.nan)


def held_constant(values: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """Return (S, M) values without what an (S, M) covariate explains of them in each subject."""
    known = np.isfinite(values + covariate)
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b = (_centred_where(known, own) for own in (values, covariate))
        slope = np.nan_to_num((a * b).sum(axis=1) / (b * b).sum(axis=1))
    return np.where(known, a - slope[:, None] * b, np.nan)


def _centred_where(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    values = np.where(known, values, 0.0)
    mean = values.sum(axis=-1, keepdims=True) / known.sum(axis=-1, keepdims=True)
    return np.where(known, values - mean, 0.0)
