"""Dynamic ISFC states."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import _states_studies as studies
from benchmarks.cases._states_calibration import homogeneity_rows, null_rows, power_rows, share
from benchmarks.harness import Row, against_release, growth, public_data, timed
from natflow.methods.clustering._kmeans import Patterns
from natflow.methods.connectivity._reference import reference_weights
from natflow.methods.connectivity._windowed_isfc import isfc_in_windows
from natflow.simulate import simulate_states_study
from natflow.simulate._core import ar1_noise

_PAPER = "60 film and 30 rest runs, 267 regions, 167 windows, 25 values of K"


def _against_scikit_learn(n_runs: int = 59, k: int = 130) -> Row:
    from sklearn.cluster import KMeans

    rng = np.random.default_rng(0)
    film = ar1_noise(rng, (176, 8)) @ rng.standard_normal((8, 267), dtype=np.float32)
    series = ar1_noise(rng, (176, n_runs, 267)).swapaxes(0, 1) + 0.15 * film
    people, viewings = np.divmod(np.arange(n_runs), 2)
    edges = np.sort(rng.permutation(267 * 266 // 2)[:2604])
    weights = reference_weights(people, viewings, people >= 0)
    unit = isfc_in_windows(series, weights, 10, 1, edges=edges).reshape(-1, len(edges))
    patterns, among = Patterns.consuming(unit), rng.permutation(len(unit)) < int(0.8 * len(unit))
    with threadpool_limits(1):
        fits = [timed(partial(patterns.fit, k, np.random.default_rng(i), among)) for i in range(6)]
        seconds, peer = timed(partial(KMeans(k, n_init=1, random_state=0).fit, unit[among]))
    # The first fit also prepares the subsample, for all numbers of states.
    own, inertia = np.mean([(taken, fit.inertia) for taken, fit in fits[1:]], axis=0)
    return Row(
        f"One k-means fit of the consensus ({among.sum():,} windows, 2,604 edges, K = {k}; mean of "
        "5, given the Gram matrix) against scikit-learn's `KMeans`, one thread",
        f"{own:.3f} s against {seconds:.1f} s: {seconds / own:.0f}x; "
        f"objective {inertia / peer.inertia_ - 1:+.2%}",
        "50x; within 0.5%",
    )


def _papers_study(folder: Path, in_group: int = 15, n_regions: int = 267) -> list[object]:
    people = {"n_controls": in_group, "n_patients": in_group}
    study = simulate_states_study(
        folder, effect=0.5, n_regions=n_regions, n_volumes=176, rest_volumes=150, **people
    )
    given = ["--participants", study.participants, "--regressors", study.regressors]
    return ["states", study.table, *given, "--atlas", study.atlas, "--nuisance", "iq"]


def speed(folder: Path) -> Iterator[Row]:
    yield _against_scikit_learn()
    yield Row(
        f"Bolton et al.'s size, from files to report, against the release: {_PAPER}; edge "
        "selection keeps about ten times the paper's 2,604 edges",
        against_release(folder / "out", *_papers_study(folder / "study")),
        "2x",
    )


def scale(folder: Path) -> Iterator[Row]:
    larger = {
        "2.2x the edges (400 regions)": {"n_regions": 400},
        "1.6x the subjects": {"in_group": 24},
    }
    yield from growth(folder, f"Bolton et al.: {_PAPER}", _papers_study, larger)


def _beside(what: str, found: list[tuple[bool, bool]], target: str = "at most 5%") -> Row:
    default, published = map(share, np.transpose(found))
    return Row(f"Simulated: {what}", f"default {default}; published {published}", target)


def _simulated_rows(n: int) -> Iterator[Row]:
    differ = []
    for seed in range(n // 2):
        study = studies.simulated_study(np.random.default_rng(seed), effect=0)
        default = studies.group_tests(study, studies.fitted(study, seed)[0], seed)
        both = (default, studies.papers_tests(study, seed, 199))
        differ.append(tuple(studies.any_window(tests, "dissimilarity") for tests in both))
    yield _beside("any window of dissimilarity; no synchrony, two viewings each", differ)
    for what, test in (
        ("any of 3 courses x 2 regressors; no link", studies.regressor_p),
        ("first PLS mode; no link, two viewings each", studies.pls_p),
    ):
        yield _beside(what, [np.array(test(seed, 0)) <= 0.05 for seed in range(2 * n)])


def calibration(folder: Path, n: int = 200) -> Iterator[Row]:
    if (data := public_data()) is not None:
        film, rest = (
            np.stack([np.load(path) for path in sorted(data.glob(f"song/series/*_{name}.npy"))])
            for name in ("sitcom", "rest")
        )
        paths = sorted(data.glob("song/ratings/*_documentary.tsv"))
        rating = np.mean([np.genfromtxt(path, skip_header=6) for path in paths], axis=0)
        yield from homogeneity_rows(film, rest, folder, n)
        yield from null_rows(film, rating, n)
        yield from power_rows(film, folder, n)
    yield from _simulated_rows(n)
