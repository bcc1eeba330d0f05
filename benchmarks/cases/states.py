"""Dynamic ISFC states."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases._states_studies import (
    null_rates,
    pls_p,
    regressor_p,
    resting_study,
    synthetic_study,
)
from benchmarks.harness import Measurement, Row, public_data, rate, run_natflow, scale_rows, timed
from natflow.methods.clustering._consensus import pac, subsample_labels
from natflow.methods.clustering._kmeans import Patterns
from natflow.methods.connectivity._isfc import reference_weights, windowed_isfc
from natflow.methods.resampling._draws import split_range
from natflow.simulate import simulate_states_study
from natflow.simulate._core import ar1_noise
from natflow.workflows.states._settings import DEFAULT_K

_PAPER = "59 runs, 267 regions, 167 windows"


def _paper_isfc() -> tuple[float, np.ndarray]:
    rng = np.random.default_rng(0)
    film = ar1_noise(rng, (176, 8)) @ rng.standard_normal((8, 267), dtype=np.float32)
    series = ar1_noise(rng, (176, 59, 267)).swapaxes(0, 1) + 0.15 * film
    people, viewings = np.divmod(np.arange(59), 2)
    return timed(
        lambda: windowed_isfc(series, reference_weights(people, viewings, people < 15), 10, 1)
    )


def _cluster_share(gram: Path, subsamples: range) -> np.ndarray:
    with threadpool_limits(1):
        patterns = Patterns(np.load(gram, mmap_mode="r"))
        return subsample_labels(patterns, DEFAULT_K, subsamples, 0.8, seed=0)


def _consensus(rows: np.ndarray, folder: Path) -> Patterns:
    """What the workflow's steps do with two jobs."""
    patterns = Patterns.consuming(rows)
    np.save(gram := folder / "gram.npy", patterns.matrix)
    with ProcessPoolExecutor(2) as pool:
        pac(np.concatenate(list(pool.map(partial(_cluster_share, gram), split_range(50, 2)))))
    gram.unlink()
    return patterns


def _against_scikit_learn(patterns: Patterns, unit: np.ndarray) -> Iterator[Row]:
    from sklearn.cluster import KMeans

    among = np.random.default_rng(0).permutation(len(unit)) < int(0.8 * len(unit))
    for k in (10, 130, 250):
        with threadpool_limits(1):
            ours = [
                timed(partial(patterns.fit, k, np.random.default_rng(i), among)) for i in range(5)
            ]
            seconds, peer = timed(partial(KMeans(k, n_init=1, random_state=0).fit, unit[among]))
        own, inertia = np.mean([(taken, fit.inertia) for taken, fit in ours], axis=0)
        yield Row(
            f"One fit of that consensus at K = {k} (mean of 5) against "
            "scikit-learn's `KMeans`, one thread",
            f"{own:.3f} s against {seconds:.1f} s: {seconds / own:.0f}x; "
            f"objective {inertia / peer.inertia_ - 1:+.2%}",
            "50x; within 0.5%",
        )


def _run(folder: Path, *options: object, **sizes: int) -> Measurement:
    study = simulate_states_study(folder, effect=0.5, **sizes)
    given = ["--participants", study.participants, "--regressors", study.regressors]
    given += ["--atlas", study.atlas, "--nuisance", "iq"]
    cost = run_natflow("states", study.table, "-o", folder / "out", "--jobs", 2, *given, *options)
    shutil.rmtree(folder)
    return cost


def _method_rows(folder: Path) -> Iterator[Row]:
    seconds, isfc = _paper_isfc()
    yield Row(f"ISFC of {_PAPER}, 500 folds", f"{seconds:.1f} s", "10 s")
    edges = np.sort(np.random.default_rng(0).permutation(isfc.shape[-1])[:2604])
    rows = isfc.reshape(-1, isfc.shape[-1]).take(edges, axis=1)
    del isfc
    seconds, patterns = timed(lambda: _consensus(rows, folder))
    yield Row(
        "Consensus over 25 values of K x 50 subsamples on 2,604 edges, "
        "with its Gram matrix and PAC",
        f"{seconds:.0f} s",
        "180 s",
    )
    yield from _against_scikit_learn(patterns, rows)


def speed(folder: Path) -> Iterator[Row]:
    yield from _method_rows(folder)
    sizes = {"n_controls": 15, "n_patients": 15, "n_regions": 267, "n_volumes": 176}
    yield Row(
        "The whole workflow with its defaults: 60 film and 30 rest runs, 267 regions, 167 windows; "
        "edge selection keeps about ten times the paper's 2,604 edges",
        str(_run(folder / "paper", rest_volumes=150, **sizes)),
        "600 s, 6 GB",
    )


def scale(folder: Path) -> Iterator[Row]:
    def run(features: int, subjects: int) -> Measurement:
        people = {"n_controls": 5 * subjects, "n_patients": 5 * subjects, "viewings": 1}
        sizes = {"n_regions": 20 * features, "n_volumes": 120, "rest_volumes": 60}
        return _run(folder / "study", "--k", 4, 6, 8, "--step", 6, "--draws", 99, **people, **sizes)

    yield from scale_rows(
        run, "10 subjects, 20 regions, 37 windows (edges grow with regions squared)"
    )


def _beside(what: str, found: np.ndarray, target: str = "at most 5%") -> Row:
    default, published = (rate(int(hits), len(found)) for hits in found.sum(axis=0))
    return Row(what, f"default {default}; published {published}", target)


def calibration(folder: Path) -> Iterator[Row]:
    noise = null_rates(partial(synthetic_study, effect=0), 150)
    size = "12 people, two viewings, 16 regions, 23 windows, K = 6"
    yield _beside(f"Mean homogeneity, no synchrony ({size})", noise["mean"])
    yield _beside("Any window of homogeneity, no synchrony", noise["homogeneity"])
    yield _beside("Any window of idiosyncrasy, no synchrony", noise["idiosyncrasy"])
    yield _beside("Any window of dissimilarity, no synchrony", noise["dissimilarity"])
    alike = null_rates(partial(synthetic_study, effect=0.5), 60)
    yield _beside("Any window of dissimilarity, both groups respond alike", alike["dissimilarity"])
    yield _beside("Power: mean homogeneity, response half the noise's SD", alike["mean"], "")
    differ = null_rates(partial(synthetic_study, effect=1, differ=True), 20)
    yield _beside(
        "Power: any window of dissimilarity, groups respond differently",
        differ["dissimilarity"],
        "",
    )
    if (data := public_data()) is not None:
        runs = np.stack([np.load(path) for path in sorted(data.glob("song/series/*_rest.npy"))])
        rest = null_rates(partial(resting_study, runs.astype(np.float32)), 100)
        what = "real rest (random parts of one data set: 12 people, 80 regions, 200 s)"
        yield _beside(f"Mean homogeneity, {what}", rest["mean"])
        yield _beside("Any window of homogeneity, real rest", rest["homogeneity"])
    for name, test, n in (
        ("Any of 3 courses x 2 regressors", regressor_p, 1000),
        ("First PLS mode", pls_p, 400),
    ):
        for effect, label, target in (
            (0, "no link", "at most 5%"),
            (1, "planted link (power)", ""),
        ):
            found = np.array([test(seed, effect) for seed in range(n)]) <= 0.05
            yield _beside(f"{name}, {label}", found, target)
