"""Error rates and power of the states workflow's tests, on Song et al.'s real series."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cases import _states_studies as studies
from benchmarks.cases._states_studies import Study, any_window, excerpt, out_of_step, real_study
from benchmarks.harness import Row, rate, run_python
from natflow.methods.clustering._course_correlation import shift_correlations, windowed_regressor
from natflow.methods.clustering._state_metrics import expression, homogeneity
from natflow.methods.clustering._state_tests import Tests

_LEVEL = "at most 5%"
_SMALL, _GROUPS, _LAPSE = (12, 120, 20), (26, 240, 30), slice(90, 150)
_HALF, _K = 13, 20
_Maker = Callable[[np.random.Generator], Study]

# The release's tests of the studies in a file, with group A as the reference.
_RELEASE = """
import json
import numpy as np
from natflow.methods._fdr import benjamini_hochberg
from natflow.methods._isfc import reference_weights, windowed_isfc
from natflow.methods._kmeans import Patterns
from natflow.methods._state_null import dissimilarity_test, fit_states, group_tests, shifted_states

found = []
for seed, series in enumerate(np.load({path!r})):
    people = np.arange(len(series))
    in_a = people < {n_a}
    weights = reference_weights(people, 0 * people, in_a, folds=100, seed=seed)
    isfc = windowed_isfc(series, weights, {window}, {step})
    patterns = Patterns.consuming(isfc.reshape(-1, isfc.shape[-1]))
    labels = fit_states(patterns, {k}, {restarts}, seed).reshape(len(series), -1)
    sizes, overlap = dict(window={window}, step={step}, k={k}, seed=seed), {window} / {step}
    shifted, tests = None, dict()
    if {surrogates}:
        shifted = shifted_states(series, people, weights, range({surrogates} + 1), **sizes)
        runs = in_a if in_a.all() else ~in_a
        tests = group_tests(labels[runs], shifted[:, runs], overlap)
    if not in_a.all():
        tests["dissimilarity"] = dissimilarity_test(
            labels, in_a, people, draws=998, seed=seed, shifted=shifted, overlap=overlap
        )
    row = dict((m, bool((benjamini_hochberg(t.p) <= 0.05).any())) for m, t in tests.items())
    found.append(row | dict((f"mean {{m}}", t.p_mean <= 0.05) for m, t in tests.items()))
print(json.dumps(found))
"""


def share(found: Sequence[bool] | np.ndarray) -> str:
    """Return how often something was found."""
    return rate(int(np.sum(found)), len(found))


def _made(make: _Maker, n: int) -> list[Study]:
    return [make(np.random.default_rng(seed)) for seed in range(n)]


def _in_release(
    made: list[Study], folder: Path, surrogates: int = studies.SURROGATES
) -> dict[str, str]:
    """Return how often the release finds any window of each metric, and its mean."""
    np.save(path := folder / "studies.npy", np.stack([study.series for study in made]))
    about = made[0]._asdict() | {"n_a": int(made[0].in_a.sum()), "restarts": studies.RESTARTS}
    code = _RELEASE.format(path=str(path), surrogates=surrogates, **about)
    found = json.loads(run_python(code, release=True))
    return {name: share([each[name] for each in found]) for name in found[0]}


def _homogeneity(made: list[Study]) -> np.ndarray:
    tests = [
        studies.shift_tests(study, seed)["homogeneity", "A"] for seed, study in enumerate(made)
    ]
    return np.array([(test.p_mean <= 0.05, test.significant.any()) for test in tests]).T


def homogeneity_rows(film: np.ndarray, rest: np.ndarray, folder: Path, n: int) -> Iterator[Row]:
    """Test homogeneity where there is no synchrony, and where there is little."""

    def spiky(rng: np.random.Generator) -> Study:
        whole = excerpt(film, rng, (_SMALL[0], film.shape[1], _SMALL[2]))
        studies.add_spikes(series := out_of_step(whole, rng)[:, : _SMALL[1]], rng)
        return real_study(series, 4, 3)

    at_rest = _made(lambda rng: real_study(excerpt(rest, rng, _SMALL), 12, 3), n)
    for what, made in (
        ("rest", at_rest),
        ("4 of 12 viewers who are out of step, with motion spikes left in", _made(spiky, n // 2)),
    ):
        mean, window = _homogeneity(made)
        yield Row(f"Homogeneity: {what}", f"mean {share(mean)}; any window {share(window)}", _LEVEL)
    papers = [
        studies.papers_tests(study, seed, 199) for seed, study in enumerate(at_rest[: n // 4])
    ]
    found = [tests["homogeneity", "A"].p_mean <= 0.05 for tests in papers]
    yield Row("Homogeneity: rest, the published test", f"mean {share(found)}")
    viewers = _made(lambda rng: real_study(excerpt(film, rng, _SMALL), 12, 3), n // 5)
    (mean, window), before = map(share, _homogeneity(viewers)), _in_release(viewers, folder)
    yield Row("Power, mean homogeneity", f"{mean}; release {before['mean homogeneity']}")
    yield Row("Power, any window of homogeneity", f"{window}; release {before['homogeneity']}")


def _compared(made: list[Study]) -> tuple[list[np.ndarray], list[Tests]]:
    labels = [studies.fitted(study, seed)[0] for seed, study in enumerate(made)]
    return labels, [studies.group_tests(s, labels[seed], seed) for seed, s in enumerate(made)]


def _found(tests: list[Tests], metric: str) -> str:
    return share([any_window(each, metric) for each in tests])


def _null_row(what: str, tests: list[Tests], target: str = _LEVEL) -> Row:
    rates = [f"{metric} {_found(tests, metric)}" for metric in ("dissimilarity", "idiosyncrasy")]
    return Row(f"Any window between groups: {what}", "; ".join(rates), target)


def _regressor_p(study: Study, labels: np.ndarray, tests: Tests, values: np.ndarray) -> float:
    courses = [homogeneity(labels[runs]) for runs in study.members.values()]
    courses += [test.values for test in tests.values()]
    regressor = windowed_regressor(values, study.window, study.step, 0)[:, None]
    return float(np.nanmin(shift_correlations(np.column_stack(courses), regressor)[1]))


def null_rows(film: np.ndarray, rating: np.ndarray, n: int) -> Iterator[Row]:
    """Test random groups of viewers, against another film's rating and random scores."""

    def moving(rng: np.random.Generator, first: int, n_a: int, scrub: bool) -> Study:
        series, jolts = excerpt(film, rng, _GROUPS), np.zeros(_GROUPS[:2], bool)
        jolts[first:] = studies.add_spikes(series[first:], rng)
        return real_study(series, n_a, 4, jolts | np.roll(jolts, 1, axis=1) if scrub else None, _K)

    halves = _made(lambda rng: real_study(excerpt(film, rng, _GROUPS), _HALF, 4, k=_K), n)
    labels, tests = _compared(halves)
    yield _null_row("random halves", tests)
    unequal = _made(lambda rng: moving(rng, 0, 6, False), n // 2)
    yield _null_row("6 against 20, motion spikes left in everyone", _compared(unequal)[1])
    for scrub, what, target in ((True, "scrubbed", _LEVEL), (False, "left in", "the report warns")):
        made = _made(partial(moving, first=_HALF, n_a=_HALF, scrub=scrub), n // 4)
        yield _null_row(f"motion spikes in one group only, {what}", _compared(made)[1], target)

    def gains(states: np.ndarray) -> bool:
        return bool(homogeneity(states[:_HALF]).mean() > homogeneity(states[_HALF:]).mean())

    named = [studies.fitted(study, seed, True)[0] for seed, study in enumerate(halves[: n // 5])]
    default, published = (share([*map(gains, fits)]) for fits in (labels, named))
    yield Row(
        "The first of two random halves is the more homogeneous",
        f"{default}; with it as the reference (published, and the release) {published}",
        "50%",
    )
    linked, covarying = [], []
    for seed, study in enumerate(halves):
        rng = np.random.default_rng([seed, 1])
        start = rng.integers(len(rating) - _GROUPS[1])
        linked.append(_regressor_p(study, labels[seed], tests[seed], rating[start:][: _GROUPS[1]]))
        scores = rng.exponential(size=(_GROUPS[0], 4))
        covarying.append(studies.first_mode_p(expression(labels[seed], study.k), scores, seed))
    yield Row(
        "Any of 5 courses against another film's rating", share(np.array(linked) <= 0.05), _LEVEL
    )
    yield Row(
        "First PLS mode: four random, skewed scores", share(np.array(covarying) <= 0.05), _LEVEL
    )


def power_rows(film: np.ndarray, folder: Path, n: int) -> Iterator[Row]:
    """Plant a lapse of attention in one group, or one other scene."""

    def lapsing(rng: np.random.Generator) -> Study:
        whole = excerpt(film, rng, (_GROUPS[0], 1000, _GROUPS[2]))
        series = whole[:, : _GROUPS[1]].copy()
        series[_HALF:, _LAPSE] = out_of_step(whole[_HALF:, _GROUPS[1] :], rng)[:, _LAPSE]
        return real_study(series, _HALF, 4, k=_K)

    def one_scene(rng: np.random.Generator) -> Study:
        series = excerpt(film, rng, (len(film), film.shape[1], 60))
        here, other = 20 * rng.choice(film.shape[1] // 20, 2, replace=False)
        series[_HALF:, here : here + 20] = series[_HALF:, other : other + 20]
        return real_study(series, _HALF, 20, k=30)

    labels, tests = _compared(made := _made(lapsing, n // 2))
    lapse = "one group stops following the film for 60 s"
    before = _in_release(made[: n // 10], folder)
    for metric in ("idiosyncrasy", "dissimilarity"):
        yield Row(f"Power, {metric}: {lapse}", f"{_found(tests, metric)}; release {before[metric]}")
    away, linked, covarying = np.zeros(_GROUPS[1]), [], []
    away[_LAPSE] = 1
    for seed, study in enumerate(made):
        linked.append(_regressor_p(study, labels[seed], tests[seed], away))
        scores = ~study.in_a[:, None] + np.random.default_rng([seed, 1]).normal(
            0, 0.5, (_GROUPS[0], 4)
        )
        covarying.append(studies.first_mode_p(expression(labels[seed], study.k), scores, seed))
    yield Row("Power, regressors: one that marks that lapse", share(np.array(linked) <= 0.05))
    yield Row("Power, PLS: four noisy scores of who lapsed", share(np.array(covarying) <= 0.05))
    made = _made(one_scene, n // 5)
    # Without surrogates, the release is spared the second test that a window had to pass.
    before = _in_release(made, folder, surrogates=0)["dissimilarity"]
    yield Row(
        "Power, dissimilarity: 13 of 26 viewers see another scene in one of 74 windows",
        f"{_found(_compared(made)[1], 'dissimilarity')}; release at most {before}",
    )
