"""Small studies for the calibration of the states' tests. N runs, T volumes, R regions."""

from typing import NamedTuple

import numpy as np

from natflow.methods import IsfcStates, windowed_isfc
from natflow.methods.clustering._course_correlation import (
    shift_correlations,
    shuffle_correlations,
    windowed_regressor,
)
from natflow.methods.clustering._published_tests import published_tests
from natflow.methods.clustering._state_metrics import expression, group_members, mean_by_person
from natflow.methods.clustering._state_null import shifted_states
from natflow.methods.clustering._state_tests import (
    Tests,
    between_groups,
    with_significance,
    within_groups,
)
from natflow.methods.decomposition._pls import lv_p_values, score_pls, score_pls_null
from natflow.methods.series._cleaning import clean
from natflow.simulate._core import ar1_noise

K, RESTARTS, SURROGATES, DRAWS = 8, 5, 20, 998


class Study(NamedTuple):
    """Cleaned (N, T, R) series, with each run's person and whether it is in group A."""

    series: np.ndarray
    people: np.ndarray
    in_a: np.ndarray
    window: int
    step: int
    k: int = K

    @property
    def members(self) -> dict[str, np.ndarray]:
        return group_members(["A" if is_in else "B" for is_in in self.in_a], len(self.people))


def simulated_study(rng: np.random.Generator, effect: float, differ: bool = False) -> Study:
    """Two groups of six who saw a film twice; a person's two runs resemble each other."""
    people, n_volumes, n_regions = np.arange(24) // 2, 120, 16
    scene = np.arange(n_volumes) // 30
    loadings = rng.standard_normal((2, 4, n_regions))[people // 6 * differ][:, scene]
    own = ar1_noise(rng, (n_volumes, 12, n_regions))[:, people]
    noise = 0.6 * own + 0.8 * ar1_noise(rng, (n_volumes, 24, n_regions))
    film = effect * rng.standard_normal((n_volumes, 1)) * loadings
    series = [clean(run, detrend=2, high_pass=0.05, tr=2) for run in film + noise.swapaxes(0, 1)]
    return Study(np.stack(series), people, people < 6, 10, 5)


def excerpt(runs: np.ndarray, rng: np.random.Generator, shape: tuple[int, int, int]) -> np.ndarray:
    """Random people and regions of real runs, and a random stretch of their time."""
    people, regions = (rng.permutation(runs.shape[axis])[: shape[axis]] for axis in (0, 2))
    start = rng.integers(runs.shape[1] - shape[1] + 1)
    return runs[people, start : start + shape[1]][..., regions].astype(np.float32)


def out_of_step(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each person's own series, from a random other moment."""
    return np.stack([np.roll(run, rng.integers(len(run)), axis=0) for run in series])


def add_spikes(series: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add jolts of 3 SD to 5% of each run's volumes, in a pattern of its own; return their mask."""
    jolts = rng.random(series.shape[:2]) < 0.05
    patterns = 3 * rng.normal(0.7, 0.7, (len(series), 1, series.shape[2]))
    series += (jolts * rng.choice([-1, 1], jolts.shape))[..., None] * patterns
    return jolts


def real_study(
    series: np.ndarray, n_a: int, step: int, scrubbed: np.ndarray | None = None, k: int = K
) -> Study:
    """Clean series with a TR of 1 s as the workflow does; the first ``n_a`` people are group A."""
    replaced = np.zeros(series.shape[:2], bool) if scrubbed is None else scrubbed
    options = {"detrend": 2, "high_pass": 0.05, "tr": 1}
    if scrubbed is None:
        side_by_side = clean(np.hstack(list(series)), **options)
        runs = np.hsplit(side_by_side, len(series))
    else:
        runs = [clean(x, replaced=bad, **options) for x, bad in zip(series, replaced, strict=True)]
    people = np.arange(len(series))
    return Study(np.stack(runs), people, people < n_a, 20, step, k)


def fitted(study: Study, seed: int, against_a: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return the (N, M) states and the reference weights."""
    found = windowed_isfc(
        study.series,
        study.window,
        study.step,
        subjects=study.people,
        reference=study.in_a if against_a else None,
        folds=100,
        seed=seed,
    )
    states = IsfcStates(study.k, restarts=RESTARTS, seed=seed).fit(found.values)
    return states.labels_, found.weights


def shift_tests(study: Study, seed: int) -> Tests:
    """The default tests of homogeneity."""
    (labels, weights), sizes = fitted(study, seed), {"window": study.window, "step": study.step}
    shifted = shifted_states(
        study.series, study.people, weights, range(SURROGATES + 1), k=study.k, seed=seed, **sizes
    )
    tests = within_groups(labels, study.members, shifted, study.window / study.step)
    return with_significance(tests, 0.05)


def group_tests(study: Study, labels: np.ndarray, seed: int) -> Tests:
    """The default tests between the groups."""
    tests = between_groups(labels, study.members, study.people, draws=DRAWS, fdr=0.05, seed=seed)
    return with_significance(tests, 0.05)


def papers_tests(study: Study, seed: int, draws: int = DRAWS) -> Tests:
    """The paper's tests, with group A as the reference."""
    return published_tests(fitted(study, seed, against_a=True)[0], study.members, draws, seed)


def any_window(tests: Tests, metric: str) -> bool:
    """Whether a metric has a significant window in any group."""
    return any(test.significant.any() for key, test in tests.items() if key[0] == metric)


def first_mode_p(brain: np.ndarray, scores: np.ndarray, seed: int) -> float:
    """The p of the first PLS mode of (N, M, K) state expression."""
    rows = brain.reshape(len(brain), -1)
    null = score_pls_null(rows, scores, range(199), seed)
    return lv_p_values(score_pls(rows, scores).singular, null)[0]


def regressor_p(seed: int, effect: float) -> tuple[float, float]:
    """The smallest corrected p of three windowed courses against two regressors."""
    signals = ar1_noise(np.random.default_rng(seed), (176, 5), 0.5)
    signals[:, 0] += 1.5 * effect * signals[:, 3]
    windowed = np.column_stack([windowed_regressor(each, 10, 1, 0) for each in signals.T])
    courses, regressors = windowed[:, :3], windowed[:, 3:]
    published = shuffle_correlations(courses, regressors, DRAWS, seed)[1]
    return shift_correlations(courses, regressors)[1].min(), published.min()


def pls_p(seed: int, effect: float) -> tuple[float, float]:
    """The first mode's p for 12 people with two similar runs each, and four scores."""
    rng, people = np.random.default_rng(seed), np.arange(24) // 2
    severity = rng.standard_normal((12, 1))
    habits = rng.integers(K, size=(12, 40))
    if effect:
        habits[:, :15] = severity > rng.normal(0, 0.5, 15)
    labels = np.where(rng.random((24, 40)) < 0.7, habits[people], rng.integers(K, size=(24, 40)))
    scores = severity + rng.standard_normal((12, 4))
    by_run = expression(labels, K)
    by_person = mean_by_person(by_run, people)
    return first_mode_p(by_person, scores, seed), first_mode_p(by_run, scores[people], seed)
