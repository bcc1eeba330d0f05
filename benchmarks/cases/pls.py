"""PLS: the paper's size, growth with features and subjects, and error rates."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases import _pls_studies as studies
from benchmarks.harness import Measurement, Row, rate, run_natflow, scale_rows, timed
from natflow.methods.correlation._isc import pairwise_isc, unit_series
from natflow.methods.resampling._draws import feature_blocks
from natflow.simulate import simulate_pls_study
from natflow.simulate._core import ar1_noise, write_study


def _plain_draw(unit: np.ndarray) -> np.ndarray:
    """One resampling as the paper describes it: every pair's correlation anew, then the SVD."""
    valid = np.ones(unit.shape[::2], bool)
    blocks = list(feature_blocks(unit.shape[2], 256))
    means = [
        np.hstack([pairwise_isc(unit[:, :, b], valid[:, b]).mean(axis=0) for b in blocks])
        for _ in range(6)
    ]
    return np.linalg.svd(means, full_matrices=False)[1]


def speed(folder: Path) -> Iterator[Row]:
    study = simulate_pls_study(folder / "study", n_subjects=20, n_volumes=150)
    command = ["pls", study.table, "--factors", "film", "viewing", "--atlas", study.atlas]
    cost = run_natflow(*command, "-o", folder / "out", "--jobs", 2)
    yield Row(
        "`natflow pls`: 20 subjects x 6 conditions x 150 volumes x 20,484 vertices, 10,000 draws "
        "and 10,000 bootstraps",
        str(cost),
        "120 s, 4 GB",
    )
    unit = np.stack(
        [unit_series(ar1_noise(np.random.default_rng(s), (150, 20_484)))[0] for s in range(20)]
    )
    seconds = 20_000 * timed(lambda: _plain_draw(unit))[0]
    yield Row(
        "The same by recomputing correlations and SVD for each draw (one timed, scaled linearly)",
        f"{seconds / 3600:.1f} h, {seconds / cost.seconds:.0f}x as long",
    )
    rated = run_natflow(*command, "--behavior", "amusement", "-o", folder / "out", "--jobs", 2)
    yield Row("Then `--behavior amusement`, with the runs already loaded", str(rated))


def scale(folder: Path) -> Iterator[Row]:
    def run(features: int, subjects: int) -> Measurement:
        place = folder / f"{features}x{subjects}"
        place.mkdir()
        rng, rows = np.random.default_rng(0), []
        for condition in ("a", "b", "c"):
            response = ar1_noise(rng, (100, 1000 * features))
            for subject in range(10 * subjects):
                path = place / f"{subject}_{condition}.npy"
                np.save(path, 0.3 * response + ar1_noise(rng, response.shape))
                rows.append({"subject": subject, "condition": condition, "path": path})
        draws = ["--draws", 2000, "--bootstraps", 2000]
        return run_natflow(
            "pls", write_study(place, rows), "-o", place / "out", *draws, "--jobs", 1
        )

    yield from scale_rows(
        run, "10 subjects x 3 conditions x 100 volumes x 1,000 features, 2,000 draws and bootstraps"
    )


def _share(happens: Callable[[int], object], n: int) -> str:
    return rate(sum(bool(happens(seed)) for seed in range(n)), n)


def _first_lv(what: str, make: Callable[[int], list], n: int, target: str) -> Iterator[Row]:
    for test, published in (("default", False), ("as published", True)):
        p = [studies.first_p(make(seed), seed, published) for seed in range(n // (1 + published))]
        yield Row(f"{what}: {test}", rate(sum(each <= 0.05 for each in p), len(p)), target)


def _maps(what: str, make: Callable[[int], list]) -> Iterator[Row]:
    for test, published in (("default", False), ("as published", True)):
        found = np.array([studies.first_map(make(seed), seed, published) for seed in range(200)])
        true = found[:, studies.PLANTED]
        false = np.mean((found.sum(axis=1) - true.sum(axis=1)) / np.maximum(found.sum(axis=1), 1))
        measured = f"{false:.1%} false, {true.mean():.0%} of the effect found, in 200 studies"
        yield Row(f"{what} pseudo-Z map at q = 0.05: {test}", measured, "at most 5% false")


def calibration(folder: Path) -> Iterator[Row]:
    synchrony, rating, difference = (
        studies.synchrony_study,
        studies.rating_study,
        studies.difference_study,
    )
    yield from _first_lv("Inter-subject LV 1, smooth noise", synchrony, 600, "5%")
    yield from _first_lv(
        "Inter-subject LV 1, power at an ISC of 0.02", lambda s: synchrony(s, (0.15,) * 3), 100, ""
    )
    yield from _first_lv("Behavioural LV 1, smooth noise", rating, 300, "5%")
    yield from _first_lv(
        "Behavioural LV 1, a shared response unrelated to the ratings",
        lambda s: rating(s, film=0.5),
        300,
        "5%",
    )
    yield Row(
        "Behavioural LV 1, power at r = 0.15 beside such a response: default",
        _share(lambda s: studies.first_p(rating(s, 0.5, 0.15), s) <= 0.05, 100),
    )
    yield Row(
        "LV 2 holds across halves, conditions alike",
        _share(lambda s: studies.second_lv_holds(difference(s), s), 300),
        "at most 5%",
    )
    yield Row(
        "LV 2 holds across halves, power at a difference in ISC of 0.08",
        _share(lambda s: studies.second_lv_holds(difference(s, 0.3), s), 100),
    )
    intervals = [studies.first_score_interval(difference(seed), seed) for seed in range(300)]
    yield Row(
        "The interval of a design score of LV 1 holds the true score",
        rate(sum(low <= 3**-0.5 <= high for low, high in intervals), len(intervals)),
        "95%",
    )
    yield from _maps("Inter-subject", lambda s: synchrony(s, (0.4,) * 3))
    yield from _maps("Behavioural", lambda s: rating(s, effect=0.12))
    yield Row(
        "Univariate ISC contrast at one feature, equal ISC of 0.33",
        _share(lambda s: studies.univariate_p(difference(s), (1, -1, 0))[0] <= 0.05, 600),
        "5%",
    )
