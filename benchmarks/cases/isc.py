"""Inter-subject correlation."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.cases._isc_calibration import real_rows, simulated_rows
from benchmarks.cases._isc_studies import synchronised
from benchmarks.harness import (
    Measurement,
    Row,
    against_release,
    growth,
    public_data,
    run_afresh,
    run_natflow,
    run_python,
    timed,
)
from natflow.simulate._core import Grid, ar1_noise, brain_grid, write_study

_SHIFT_TEST = """
import time
import numpy as np
from threadpoolctl import threadpool_limits
from natflow.methods import shift_test

series, seconds = np.load({path!r}), []
with threadpool_limits(1):
    for _ in range(5):
        start = time.perf_counter()
        shift_test(series, draws=1000, threads=2)
        seconds.append(time.perf_counter() - start)
print(min(seconds))
"""


def _central_voxels(n: int) -> Grid:
    whole = brain_grid(3 if n < 70_000 else 1)
    distance = np.linalg.norm((whole.coordinates - (0, -20, 12)) / (70, 90, 70), axis=1)
    mask = whole.mask.copy()
    mask[whole.mask] = distance.argsort().argsort() < n
    return Grid(mask, whole.affine)


def _write(
    folder: Path, shape: tuple[int, int, int], conditions: tuple[str, ...], volume: bool
) -> list[object]:
    """Write a simulated study as arrays, and return the command's arguments for it."""
    folder.mkdir()
    rng, rows, options = np.random.default_rng(0), [], []
    planted = np.arange(shape[2]) < shape[2] // 10
    if volume:
        grid = _central_voxels(shape[2])
        planted = grid.sphere((0, -50, 10), 25)
        options += ["--mask", grid.save_mask(folder / "mask.nii.gz")]
    for index, condition in enumerate(conditions):
        share = (planted * 0.5 / (1 + 3 * index)).astype(np.float32)
        shared = np.sqrt(share) * ar1_noise(rng, shape[1:])
        for subject in range(shape[0]):
            series = shared + np.sqrt(1 - share) * ar1_noise(rng, shape[1:])
            np.save(path := folder / f"{subject}_{condition}.npy", series)
            rows.append({"subject": subject, "condition": condition, "path": path, "tr": 2})
    options += ["--contrast", *conditions] if len(conditions) == 2 else []
    return ["isc", write_study(folder, rows), *options]


def _papers_study(folder: Path, n_subjects: int = 16, n_voxels: int = 58_000) -> list[object]:
    return _write(folder, (n_subjects, 147, n_voxels), ("edited", "unedited"), volume=True)


def _first_run(output: Path, *arguments: object) -> Measurement:
    """Run a command with none of its loops compiled yet."""
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(output.with_name("compiled"))):
        return run_afresh(output, *arguments)


def _shift_test_rows(folder: Path, shape: tuple[int, int, int] = (16, 147, 5000)) -> Iterator[Row]:
    from brainiak.isc import timeshift_isc

    series, peer_draws = synchronised(np.random.default_rng(0), *shape, 0.1), 10
    np.save(path := folder / "series.npy", series)
    code = _SHIFT_TEST.format(path=str(path))
    ours, release = (float(run_python(code, release)) for release in (False, True))
    yield Row(
        "Shift test, {} subjects x {} volumes x {:,} voxels, 1,000 draws (best of 5), against the "
        "release".format(*shape),
        f"{ours:.2f} s against {release:.2f} s: {release / ours:.1f}x",
        "2x",
    )
    data = np.ascontiguousarray(series.transpose(1, 2, 0))

    def peer(draws: int) -> float:
        return timed(lambda: timeshift_isc(data, True, "mean", n_shifts=draws, random_state=0))[0]

    peer(1)
    few, more = peer(1), peer(1 + peer_draws)
    theirs = few + (more - few) / peer_draws * 999
    yield Row(
        f"The same against BrainIAK's pairwise `timeshift_isc` (timed on {peer_draws} draws and "
        "scaled)",
        f"{ours:.2f} s against {theirs:.0f} s: {theirs / ours:,.0f}x",
        "1,000x",
    )


def speed(folder: Path) -> Iterator[Row]:
    out = folder / "out"
    yield from _shift_test_rows(folder)
    if data := public_data():
        yield Row(
            "Song et al.'s 80 runs of 200 parcels (real), default settings, against the release",
            against_release(out, "isc", song := data / "song" / "runs.tsv", rounds=5),
            "4x",
        )
        yield Row("The same as the first run after installing", str(_first_run(out, "isc", song)))
    yield Row(
        "The paper's analysis: 2 conditions x 16 subjects x 147 volumes x 58,000 voxels, "
        "10 million null values each, 25,000 flips, against the release",
        against_release(out, *_papers_study(folder / "paper")),
        "2x",
    )
    shutil.rmtree(folder / "paper")
    many = _write(folder / "many", (300, 400, 300), ("film",), volume=False)
    yield Row("300 subjects x 400 volumes x 300 parcels", str(run_afresh(out, *many)), "30 s")
    yield Row(
        "`natflow demo`, simulation included",
        str(run_natflow("demo", "-o", folder / "demo")),
        "60 s",
    )
    yield Row(
        "`natflow --help`", f"{min(run_natflow('--help').seconds for _ in range(3)):.2f} s", "0.5 s"
    )


def scale(folder: Path) -> Iterator[Row]:
    base = (
        "Herbec et al.: 2 conditions x 16 subjects x 147 volumes x 58,000 voxels, with the contrast"
    )
    larger = {"10x the voxels": {"n_voxels": 580_000}, "10x the subjects": {"n_subjects": 160}}
    yield from growth(folder, base, _papers_study, larger)


def calibration(folder: Path) -> Iterator[Row]:
    if data := public_data():
        yield from real_rows(data)
    yield from simulated_rows()
