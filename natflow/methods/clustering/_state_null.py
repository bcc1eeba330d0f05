"""Tests of state expression against series that are shifted in time.

Runs that share a reference resemble each other without any stimulus, so the null must keep the
reference: it shifts each person's series, and computes ISFC and the states anew.

A full fit for each surrogate would take hours. Surrogates get a quick fit instead, and so does the
unshifted study, which makes the two exchangeable. Of the full and the quick fit's values, the
smaller is tested: that can only raise p.

Shapes: N runs, T volumes, R regions, M windows, D surrogates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from natflow.methods.clustering._kmeans import Patterns
from natflow.methods.clustering._state_metrics import (
    dissimilarities,
    homogeneity,
    idiosyncrasy,
    permuted_groups,
)
from natflow.methods.connectivity._isfc import windowed_isfc
from natflow.methods.resampling._draws import (
    draw_generator,
    p_against_null,
    p_from_hits,
    shift_draws,
)

NULL_EDGES = 1024
NULL_RESTARTS = 3
_SURROGATES = (10, 200)
# Enough to find each window's mean dissimilarity over relabelled groups.
_CENTRING_DRAWS = 100


def fit_states(
    patterns: Patterns, k: int, restarts: int, seed: int, stream: str = ""
) -> np.ndarray:
    """Return the labels of the best of ``restarts`` fits."""
    starts = (draw_generator(seed, f"states/fit/{stream}", index) for index in range(restarts))
    return patterns.best_fit(k, starts).labels


def surrogate_count(draws: int, n_windows: int, overlap: float) -> int:
    """Return how many surrogates give ``draws`` windows that share no volume."""
    return int(np.clip(np.ceil(draws * overlap / n_windows), *_SURROGATES))


def shifted_states(
    series: np.ndarray,
    people: np.ndarray,
    weights: np.ndarray,
    surrogates: range,
    *,
    window: int,
    step: int,
    k: int,
    seed: int,
    edges: np.ndarray | None = None,
) -> np.ndarray:
    """Return the (D, N, M) states of (N, T, R) series after a circular shift of each person.

    These are quick fits, on a sample of the edges and with few restarts. Surrogate 0 is not
    shifted: it is the study as the same quick fit sees it.
    """
    n_runs, n_volumes, n_regions = series.shape
    edges = np.arange(n_regions * (n_regions - 1) // 2) if edges is None else edges
    edges = np.sort(draw_generator(seed, "states/edges").permutation(edges)[:NULL_EDGES])
    shifts = shift_draws(seed, "states/shift", surrogates, people.max() + 1, n_volumes)

    def refit(index: int, by_run: np.ndarray) -> np.ndarray:
        shifted = np.stack([np.roll(run, by, 0) for run, by in zip(series, by_run, strict=True)])
        isfc = windowed_isfc(shifted, weights, window, step, edges=edges)
        patterns = Patterns.consuming(isfc.reshape(-1, len(edges)))
        return fit_states(patterns, k, NULL_RESTARTS, seed, str(index)).reshape(n_runs, -1)

    pairs = zip(surrogates, shifts, strict=True)
    return np.stack([refit(index, shift[people] * (index > 0)) for index, shift in pairs])


def random_states(labels: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """Return the paper's (D, N, M) null: labels drawn among the median number of states seen."""
    seen = round(float(np.nanmedian(idiosyncrasy(labels))) * len(labels))
    rng = draw_generator(seed, "states/published")
    drawn = rng.integers(max(seen, 1), size=(draws, *labels.shape), dtype=np.int16)
    return np.where(labels < 0, labels, drawn)


def pooled_p(observed: np.ndarray, null: np.ndarray, overlap: float) -> np.ndarray:
    """Return upper-tail p for (M,) values against all windows of a (D, M) shift null.

    Shifted series have no special moments, so windows can be pooled. ``overlap`` of them share
    each volume and count as one draw.
    """
    null = np.sort(null[~np.isnan(null)])
    hits = null.size - np.searchsorted(null, observed - 1e-9)
    return np.where(np.isnan(observed), np.nan, p_from_hits(hits / overlap, null.size / overlap))


def mean_p(observed: float, null: np.ndarray, overlap: float) -> float:
    """Return the upper-tail p of a mean over windows against those of a (D, M) shift null.

    Means over windows are close to normal, so Student's prediction interval needs few surrogates.
    The p is never below what the pooled windows can resolve.
    """
    from scipy.special import stdtr

    means = np.nanmean(null, axis=1)
    excess = observed - means.mean()
    spread = means.std(ddof=1) * np.sqrt(1 + 1 / len(means))
    if spread < 1e-12:
        return float(p_against_null(observed, means))
    return float(max(stdtr(len(means) - 1, -excess / spread), p_from_hits(0, null.size / overlap)))


@dataclass(frozen=True)
class CourseTest:
    """A metric's (M,) course, its (D, M) null, the (M,) p of each window and the p of its mean.

    ``tested_mean`` is the mean that was held against the null, and ``per_window`` tells whether
    each window has a null of its own.
    """

    values: np.ndarray
    null: np.ndarray
    p: np.ndarray
    p_mean: float
    tested_mean: float
    per_window: bool


def _ranked(values: np.ndarray, null: np.ndarray) -> CourseTest:
    hits = np.count_nonzero(~(null < values - 1e-9), axis=0)
    p = np.where(np.isnan(values), np.nan, p_from_hits(hits, len(null)))
    p_mean = float(p_against_null(np.nanmean(values), np.nanmean(null, axis=1)))
    return CourseTest(values, null, p, p_mean, float(np.nanmean(values)), True)


def _pooled(values: np.ndarray, refitted: np.ndarray, overlap: float) -> CourseTest:
    unshifted, null = refitted[0], refitted[1:]
    p = pooled_p(np.minimum(values, unshifted), null, overlap)
    tested = float(min(np.nanmean(values), np.nanmean(unshifted)))
    return CourseTest(values, null, p, mean_p(tested, null, overlap), tested, False)


def group_tests(
    labels: np.ndarray, null: np.ndarray, overlap: float | None
) -> dict[str, CourseTest]:
    """Test a group's homogeneity and idiosyncrasy.

    ``null`` is from `shifted_states`, starting at surrogate 0, and ``overlap`` is the window over
    the step. With None, it is from `random_states` and each window has its own draws.
    """

    def test(metric: Callable[[np.ndarray], np.ndarray]) -> CourseTest:
        values, drawn = metric(labels), np.stack([metric(each) for each in null])
        return _ranked(values, drawn) if overlap is None else _pooled(values, drawn, overlap)

    return {"homogeneity": test(homogeneity), "idiosyncrasy": test(idiosyncrasy)}


def dissimilarity_test(
    labels: np.ndarray,
    first: np.ndarray,
    units: np.ndarray,
    *,
    draws: int,
    seed: int,
    shifted: np.ndarray | None = None,
    overlap: float = 1.0,
) -> CourseTest:
    """Test the dissimilarity of the runs ``first`` from the others, by relabelling ``units``.

    Where one group is the reference, its runs differ from the others' for that reason alone.
    With the labels of `shifted_states`, the excess over relabelled groups must therefore
    also be larger than it is there: the larger of the two p is returned.
    """
    masks = np.vstack([first, permuted_groups(first, units, draws, seed)])
    courses = dissimilarities(labels, masks)
    test = _ranked(courses[0], courses[1:])
    if shifted is None:
        return test

    def excess(states: np.ndarray) -> np.ndarray:
        found = dissimilarities(states, masks[: _CENTRING_DRAWS + 1])
        return found[0] - found[1:].mean(axis=0)

    beyond = _pooled(excess(labels), np.stack([excess(each) for each in shifted]), overlap)
    return replace(test, p=np.maximum(test.p, beyond.p), p_mean=max(test.p_mean, beyond.p_mean))


def outside_null(tests: dict[str, CourseTest]) -> np.ndarray:
    """Mark the (M,) windows whose homogeneity and idiosyncrasy no draw has: the paper's test."""
    same = [np.isclose(test.null, test.values) for test in tests.values()]
    return ~np.all(same, axis=0).any(axis=0) & ~np.isnan(tests["homogeneity"].values)
