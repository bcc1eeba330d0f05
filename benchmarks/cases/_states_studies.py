"""Small studies for the calibration of the states workflow's tests.

Each result is a pair: the default test's, then the published one's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from natflow.methods.clustering._course_correlation import (
    shift_correlations,
    shuffle_correlations,
    windowed_regressor,
)
from natflow.methods.clustering._kmeans import Patterns
from natflow.methods.clustering._state_metrics import expression, mean_by_person
from natflow.methods.clustering._state_null import (
    dissimilarity_test,
    fit_states,
    group_tests,
    outside_null,
    random_states,
    shifted_states,
)
from natflow.methods.connectivity._isfc import reference_weights, windowed_isfc
from natflow.methods.decomposition._pls import lv_p_values, score_pls, score_pls_null
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.methods.series._cleaning import clean
from natflow.simulate._core import ar1_noise

_K, _RESTARTS, _SURROGATES, _DRAWS = 6, 10, 10, 998


class Study(NamedTuple):
    """(N, T, R) series, with each run's person and whether it is in the reference group."""

    series: np.ndarray
    people: np.ndarray
    reference: np.ndarray
    tr: float


def synthetic_study(rng: np.random.Generator, effect: float, differ: bool = False) -> Study:
    """Two groups of six who saw a film twice; a person's two runs resemble each other."""
    people, n_volumes, n_regions = np.arange(24) // 2, 120, 16
    scene = np.arange(n_volumes) // 30
    loadings = rng.standard_normal((2, 4, n_regions))[people // 6 * differ][:, scene]
    own = ar1_noise(rng, (n_volumes, 12, n_regions))[:, people]
    noise = 0.6 * own + 0.8 * ar1_noise(rng, (n_volumes, 24, n_regions))
    film = effect * rng.standard_normal((n_volumes, 1)) * loadings
    return Study(film + noise.swapaxes(0, 1), people, people < 6, 2.0)


def resting_study(runs: np.ndarray, rng: np.random.Generator) -> Study:
    """Random people, regions and 200 volumes of real (N, T, R) resting-state runs at 1 s."""
    start, regions = rng.integers(runs.shape[1] - 200), rng.permutation(runs.shape[2])[:80]
    series = rng.permutation(runs)[:12, start : start + 200, regions]
    return Study(series, np.arange(12), np.ones(12, bool), 1.0)


def state_findings(study: Study, seed: int) -> dict[str, tuple[bool, bool]]:
    """Run the workflow's tests, and tell which find something."""
    series = np.stack([clean(run, detrend=2, high_pass=0.05, tr=study.tr) for run in study.series])
    window, step = round(20 / study.tr), round(10 / study.tr)
    people, first = study.people, study.reference
    viewings = np.arange(len(people)) % (len(people) // (people.max() + 1))
    weights = reference_weights(people, viewings, first, folds=100, seed=seed)
    isfc = windowed_isfc(series, weights, window, step)
    patterns = Patterns.consuming(isfc.reshape(-1, isfc.shape[-1]))
    labels = fit_states(patterns, _K, _RESTARTS, seed).reshape(len(series), -1)
    shifted = shifted_states(
        series, people, weights, range(_SURROGATES + 1), window=window, step=step, k=_K, seed=seed
    )
    ours = group_tests(labels[first], shifted[:, first], window / step)
    theirs = group_tests(labels[first], random_states(labels[first], _DRAWS, seed), None)

    def any_window(p: np.ndarray) -> bool:
        return bool((benjamini_hochberg(p) <= 0.05).any())

    found = {name: (any_window(test.p), outside_null(theirs).any()) for name, test in ours.items()}
    found["mean"] = (ours["homogeneity"].p_mean <= 0.05, theirs["homogeneity"].p_mean <= 0.05)
    if not first.all():
        draws = {"draws": _DRAWS, "seed": seed}
        own = dissimilarity_test(
            labels, first, people, shifted=shifted, overlap=window / step, **draws
        )
        paper = dissimilarity_test(labels, first, np.arange(len(people)), **draws)
        found["dissimilarity"] = (any_window(own.p), (paper.values > paper.null.max(axis=0)).any())
    return found


def null_rates(make: Callable[[np.random.Generator], Study], n: int) -> dict[str, np.ndarray]:
    """Return each test's (n, 2) findings over n studies."""
    found = [state_findings(make(np.random.default_rng(seed)), seed) for seed in range(n)]
    return {name: np.array([each[name] for each in found]) for name in found[0]}


def regressor_p(seed: int, effect: float) -> tuple[float, float]:
    """The smallest corrected p of three windowed courses against two regressors."""
    signals = ar1_noise(np.random.default_rng(seed), (176, 5), 0.5)
    signals[:, 0] += 1.5 * effect * signals[:, 3]
    windowed = np.column_stack([windowed_regressor(each, 10, 1, 0) for each in signals.T])
    courses, regressors = windowed[:, :3], windowed[:, 3:]
    published = shuffle_correlations(courses, regressors, _DRAWS, seed)[1]
    return shift_correlations(courses, regressors)[1].min(), published.min()


def pls_p(seed: int, effect: float) -> tuple[float, float]:
    """The first mode's p for 12 people with two similar runs each, and four scores."""
    rng, people = np.random.default_rng(seed), np.arange(24) // 2
    severity = rng.standard_normal((12, 1))
    habits = rng.integers(_K, size=(12, 40))
    if effect:
        habits[:, :15] = severity > rng.normal(0, 0.5, 15)
    labels = np.where(rng.random((24, 40)) < 0.7, habits[people], rng.integers(_K, size=(24, 40)))
    scores = severity + rng.standard_normal((12, 4))
    by_run = expression(labels, _K).reshape(24, -1)

    def first_p(brain: np.ndarray, scores: np.ndarray) -> float:
        null = score_pls_null(brain, scores, range(199), seed)
        return lv_p_values(score_pls(brain, scores).singular, null)[0]

    return first_p(mean_by_person(by_run, people), scores), first_p(by_run, scores[people])
