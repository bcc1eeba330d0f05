"""Hyperalignment."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Measurement, Row, public_data, run_natflow, scale_rows
from natflow.io import read_summary
from natflow.methods import hyperalign
from natflow.methods.alignment._segment_matching import segment_accuracy
from natflow.simulate import simulate_align_study
from natflow.simulate._core import ar1_noise


def speed(folder: Path) -> Iterator[Row]:
    """Time the whole command on the Sherlock data."""
    if (data := public_data()) is None:
        yield Row("Sherlock", "not run: the public data is absent")
        return
    table = data / "sherlock" / "runs.tsv"
    cost = run_natflow("align", table, "-o", folder / "out", "--fit", "part1", "--jobs", 2)
    found = read_summary(folder / "out")["segment_accuracy"]
    yield Row("Sherlock, 17 subjects x 946 volumes x 481 voxels, with the report", str(cost))
    yield Row(
        "Segments of its second part that are matched",
        f"{found['unaligned']:.1%} without alignment, {found['aligned']:.1%} with",
        "at least 17% with",
    )


def scale(folder: Path) -> Iterator[Row]:
    """Measure ten times the voxels, in regions of the same size, and ten times the subjects."""

    def run(features: int, subjects: int) -> Measurement:
        name = f"{features}x{subjects}"
        sizes = (200 * features, 200 * features)
        study = simulate_align_study(
            folder / name, n_subjects=8 * subjects, n_volumes=250, cluster_sizes=sizes
        )
        options = "--fit", "part1", "--mask", study.mask, "--max-region", 200, "--jobs", 2
        return run_natflow("align", study.table, "-o", folder / f"out{name}", *options)

    yield from scale_rows(run, base="8 subjects, 2 x 250 volumes, 400 voxels, --max-region 200")


def calibration(folder: Path) -> Iterator[Row]:
    """Show that matching stays at chance on noise only where the alignment was not fitted."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(50):
        fitted, held_out = ar1_noise(rng, (120, 2, 8, 40)).transpose(1, 2, 0, 3)
        rotations = hyperalign(fitted)[0]
        scores.append([segment_accuracy([s @ rotations], 6).mean() for s in (held_out, fitted)])
    held_out, fitted = np.mean(scores, axis=0)
    yield Row("Noise, segments matched in held-out volumes: default", f"{held_out:.1%}", "5%")
    yield Row("Noise, segments matched in the volumes of the fit", f"{fitted:.1%}")
