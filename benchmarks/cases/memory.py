"""Whether every step keeps to its memory estimate, in each command's demo and on a surface."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nibabel.gifti import GiftiDataArray, GiftiImage

from benchmarks.harness import Row, run_natflow
from natflow._commands import TITLES
from natflow.simulate._core import write_study


def surface_study(folder: Path, n_subjects: int, n_volumes: int, n_vertices: int) -> Path:
    """Write simulated runs as pairs of GIFTI hemispheres, and return their table."""
    folder.mkdir()
    rng, rows = np.random.default_rng(0), []
    shared = 0.3 * rng.standard_normal((n_volumes, 1), np.float32)
    for subject in range(n_subjects):
        for side in "RL":
            series = 100 + shared + rng.standard_normal((n_volumes, n_vertices), np.float32)
            arrays = [GiftiDataArray(row, "time series", encoding="B64BIN") for row in series]
            path = folder / f"sub-{subject}_task-film_hemi-{side}_bold.func.gii"
            GiftiImage(darrays=arrays).to_filename(path)
        rows.append({"subject": f"sub-{subject}", "condition": "film", "path": path, "tr": 2})
    return write_study(folder, rows)


def speed(folder: Path) -> Iterator[Row]:
    """Give for each run the step whose peak memory is the largest share of its estimate."""
    out = folder / "out"
    for command in TITLES:
        yield run_natflow("demo", command, "-o", out).memory_row(f"`natflow demo {command}`")
        shutil.rmtree(out)
    for mesh, shape, options in (
        ("fsaverage5", (12, 300, 10_242), ("--surface", "fsaverage5", "--smooth", 6)),
        ("fsaverage", (3, 600, 163_842), ()),
    ):
        study = surface_study(folder / mesh, *shape)
        cost = run_natflow("isc", study, "-o", out, "--detrend", 2, *options)
        yield cost.memory_row(f"ISC of {shape[0]} simulated {mesh} runs of {shape[1]} volumes")
        for used in (out, study.parent):
            shutil.rmtree(used)
