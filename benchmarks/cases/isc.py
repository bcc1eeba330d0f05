"""Inter-subject correlation."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases._isc_calibration import real_rows, simulated_rows
from benchmarks.cases._isc_studies import synchronised
from benchmarks.harness import (
    Measurement,
    Row,
    public_data,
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
    return [write_study(folder, rows), *options]


def _run(folder: Path, arguments: list[object], release: bool = False) -> Measurement:
    cost = run_natflow("isc", *arguments, "-o", folder / "out", "--jobs", 2, release=release)
    shutil.rmtree(folder / "out")
    return cost


def _against_release(folder: Path, arguments: list[object]) -> str:
    ours, theirs = (_run(folder, arguments, release) for release in (False, True))
    return f"{ours} against {theirs}: {theirs.seconds / ours.seconds:.1f}x"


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
    yield from _shift_test_rows(folder)
    if data := public_data():
        yield Row(
            "Song et al.'s 80 runs of 200 parcels (real), default settings, against the release",
            _against_release(folder, [data / "song" / "runs.tsv"]),
            "4x",
        )
    paper = _write(folder / "paper", (16, 147, 58_000), ("edited", "unedited"), volume=True)
    yield Row(
        "The paper's analysis: 2 conditions x 16 subjects x 147 volumes x 58,000 voxels, "
        "10 million null values each, 25,000 flips, against the release",
        _against_release(folder, paper),
        "2x",
    )
    shutil.rmtree(folder / "paper")
    many = _write(folder / "many", (300, 400, 300), ("film",), volume=False)
    yield Row("300 subjects x 400 volumes x 300 parcels", str(_run(folder, many)), "30 s")
    yield Row(
        "`natflow demo`, simulation included",
        str(run_natflow("demo", "-o", folder / "demo")),
        "60 s",
    )
    yield Row(
        "`natflow --help`", f"{min(run_natflow('--help').seconds for _ in range(3)):.2f} s", "0.5 s"
    )


def calibration(folder: Path) -> Iterator[Row]:
    if data := public_data():
        yield from real_rows(data)
    yield from simulated_rows()
