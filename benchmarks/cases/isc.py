"""Inter-subject correlation."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from benchmarks.harness import Measurement, Row, rate, run_natflow, scale_rows, timed
from natflow.methods import shift_test
from natflow.methods.correlation import _isc_difference as difference
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._isc_subjects import (
    percentile_interval,
    permuted_groups,
    weighted_isc,
)
from natflow.methods.resampling._draws import bootstrap_counts, permutation_draws
from natflow.simulate._core import Grid, ar1_noise, brain_grid, write_study


def synchronised(
    rng: np.random.Generator, n_subjects: int, n_volumes: int, n_features: int, isc: ArrayLike
) -> np.ndarray:
    """Return simulated (S, T, F) AR(1) series with this ISC."""
    shared = ar1_noise(rng, (n_volumes, n_features))
    shared = (shared - shared.mean(axis=0)) / shared.std(axis=0)
    own = ar1_noise(rng, (n_volumes, n_subjects, n_features)).swapaxes(0, 1)
    share = np.asarray(isc, np.float32)
    return np.sqrt(share) * shared + np.sqrt(1 - share) * own


def contrast_p(one: np.ndarray, other: np.ndarray, flips: int, seed: int) -> list[np.ndarray]:
    """Return the family-wise p-values of the default test and of the published one."""
    (first, valid), (second, _) = unit_series(one), unit_series(other)
    pairs = difference.pair_differences(first, second, valid)
    subjects = difference.self_normalised(difference.pseudo_values(pairs, valid))
    return [
        difference.family_wise_p(
            s.sum(0), difference.flip_extremes(s, seed, range(flips)), s is pairs
        )
        for s in (subjects, pairs)
    ]


def group_p(series: np.ndarray, in_first: np.ndarray, permutations: int, seed: int) -> np.ndarray:
    """Return the family-wise p-values of the group test."""
    orders = permutation_draws(seed, "groups", range(permutations), len(series))
    _, statistic, extremes = permuted_groups(*unit_series(series), in_first, orders)
    return difference.family_wise_p(statistic, extremes)


def interval_covers(rng: np.random.Generator, n_subjects: int, n: int, isc: float) -> np.ndarray:
    """Tell for n independent features whether the 95% interval holds the planted ISC."""
    counts = bootstrap_counts(0, "bootstrap", range(1000), n_subjects)
    samples = weighted_isc(*unit_series(synchronised(rng, n_subjects, 147, n, isc)), counts)
    low, high = percentile_interval(samples, 0.95)
    return (low <= isc) & (isc <= high)


def _central_voxels(n: int) -> Grid:
    whole = brain_grid(3)
    distance = np.linalg.norm((whole.coordinates - (0, -20, 12)) / (70, 90, 70), axis=1)
    mask = whole.mask.copy()
    mask[whole.mask] = distance.argsort().argsort() < n
    return Grid(mask, whole.affine)


def _run(
    folder: Path, shape: tuple[int, int, int], conditions: tuple[str, ...], volume: bool
) -> Measurement:
    """Write a simulated study as arrays, and measure the command on it with its defaults."""
    folder.mkdir()
    rng, rows, options = np.random.default_rng(0), [], []
    planted = np.arange(shape[2]) < shape[2] // 10
    if volume:
        grid = _central_voxels(shape[2])
        planted = grid.sphere((0, -50, 10), 25)
        options += ["--mask", grid.save_mask(folder / "mask.nii.gz")]
    for index, condition in enumerate(conditions):
        for subject, series in enumerate(
            synchronised(rng, *shape, planted * 0.5 / (1 + 3 * index))
        ):
            np.save(path := folder / f"{subject}_{condition}.npy", series)
            rows.append({"subject": subject, "condition": condition, "path": path})
    options += ["--contrast", *conditions] if len(conditions) == 2 else []
    cost = run_natflow(
        "isc", write_study(folder, rows), "-o", folder / "out", "--jobs", 2, *options
    )
    shutil.rmtree(folder)
    return cost


def _against_brainiak() -> Iterator[Row]:
    from brainiak.isc import timeshift_isc

    series, peer_draws = synchronised(np.random.default_rng(0), 16, 147, 5000, 0.1), 10
    with threadpool_limits(1):
        ours = min(timed(lambda: shift_test(series, draws=1000, threads=2))[0] for _ in range(3))
    data = np.ascontiguousarray(series.transpose(1, 2, 0))

    def peer(draws: int) -> float:
        return timed(lambda: timeshift_isc(data, True, "mean", n_shifts=draws, random_state=0))[0]

    peer(1)
    few, more = peer(1), peer(1 + peer_draws)
    theirs = few + (more - few) / peer_draws * 999
    yield Row(
        "Shift test, 16 subjects x 147 volumes x 5,000 voxels, 1,000 draws (best of 3), against "
        f"BrainIAK's pairwise `timeshift_isc` (timed on {peer_draws} draws and scaled)",
        f"{ours:.2f} s against {theirs:.0f} s: {theirs / ours:,.0f}x",
        "1,000x",
    )


def speed(folder: Path) -> Iterator[Row]:
    yield from _against_brainiak()
    yield Row(
        "The paper's analysis: 2 conditions x 16 subjects x 147 volumes x 58,000 voxels, "
        "10 million null draws each, 25,000 flips, 1,000 bootstraps",
        str(_run(folder / "paper", (16, 147, 58_000), ("edited", "unedited"), volume=True)),
        "45 s, 3 GB",
    )
    yield Row(
        "300 subjects x 400 volumes x 300 parcels, 10 million null draws, 1,000 bootstraps",
        str(_run(folder / "many", (300, 400, 300), ("film",), volume=False)),
        "30 s",
    )
    yield Row(
        "`natflow demo`, simulation included",
        str(run_natflow("demo", "-o", folder / "demo")),
        "60 s",
    )
    yield Row(
        "`natflow --help`", f"{min(run_natflow('--help').seconds for _ in range(3)):.2f} s", "0.5 s"
    )


def scale(folder: Path) -> Iterator[Row]:
    def run(features: int, subjects: int) -> Measurement:
        return _run(
            folder / "study", (16 * subjects, 147, 5_800 * features), ("a", "b"), volume=True
        )

    yield from scale_rows(
        run, "2 conditions x 16 subjects x 147 volumes x 5,800 voxels, with the contrast"
    )


def _map_calibration(rng: np.random.Generator) -> Iterator[Row]:
    for n_subjects, n in ((16, 10_000), (100, 4_000)):
        parts = [ar1_noise(rng, (147, n_subjects, n), ar).swapaxes(0, 1) for ar in (0.0, 0.8)]
        for name, standardise in (("default", True), ("published", False)):
            p = shift_test(np.concatenate(parts, axis=2), draws=100, standardise=standardise).p
            yield Row(
                f"ISC map, {n_subjects} subjects, no synchrony, {name}: share with p <= 0.05 of "
                "the features with AR(1) 0.8, pooled with as many white ones",
                rate(int((p[n:] <= 0.05).sum()), n),
                "5%" * standardise,
            )


def _contrast_calibration(rng: np.random.Generator, n: int) -> Iterator[Row]:
    for level, length in ((0.1, 147), (0.3, 147), (0.3, 300)):
        errors = np.zeros(2, int)
        for seed in range(n):
            conditions = [synchronised(rng, 16, volumes, 200, level) for volumes in (147, length)]
            errors += [p.min() <= 0.05 for p in contrast_p(*conditions, 1000, seed)]
        what = f"Contrast, ISC {level} in both, 147 and {length} volumes"
        yield Row(f"{what}, default: family-wise error", rate(errors[0], n), "at most 5%")
        yield Row(f"{what}, published: family-wise error", rate(errors[1], n))
    for higher in (0.3, 0.4):
        found, levels = 0, np.where(np.arange(200) < 20, higher, 0.1)
        for seed in range(50):
            conditions = [synchronised(rng, 16, 147, 200, level) for level in (levels, 0.1)]
            found += int((contrast_p(*conditions, 1000, seed)[0][:20] <= 0.05).sum())
        yield Row(
            f"Contrast, ISC {higher} against 0.1, default: planted features found",
            rate(found, 1000),
        )


def calibration(folder: Path) -> Iterator[Row]:
    rng, n = np.random.default_rng(0), 400
    yield from _map_calibration(rng)
    yield from _contrast_calibration(rng, n)
    in_first = np.arange(16) < 8
    errors = sum(
        group_p(synchronised(rng, 16, 147, 200, 0.3), in_first, 999, s).min() <= 0.05
        for s in range(n)
    )
    yield Row("Two groups of 8, ISC 0.3 in both: family-wise error", rate(errors, n), "5%")
    covered = interval_covers(rng, 16, 4000, 0.3)
    yield Row("Bootstrap intervals that hold an ISC of 0.3", rate(int(covered.sum()), 4000), "95%")
