"""What the runner itself costs: reruns, and studies of many small runs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, public_data, run_natflow
from natflow.io import read_summary
from natflow.simulate._core import write_study


def _simulate(folder: Path, n_subjects: int, conditions: tuple[str, ...], n_volumes: int) -> Path:
    folder.mkdir(parents=True)
    rng, rows = np.random.default_rng(0), []
    for condition in conditions:
        shared = 0.3 * rng.standard_normal((n_volumes, 200))
        for subject in range(n_subjects):
            path = folder / f"sub-{subject}_{condition}.npy"
            np.save(path, (shared + rng.standard_normal(shared.shape)).astype(np.float16))
            rows.append({"subject": f"sub-{subject}", "condition": condition, "path": path})
    return write_study(folder, rows)


def _isc(what: str, study: Path, out: Path, *options: object, target: str = "") -> Row:
    cost = run_natflow("isc", study, "-o", out, *options)
    steps = read_summary(out)["nodes"]
    return Row(
        what, f"{cost.seconds:.1f} s; {steps['run']} steps run, {steps['cached']} cached", target
    )


def speed(folder: Path) -> Iterator[Row]:
    """Time whole commands, imports included."""
    conditions = ("a", "b", "c")
    if data := public_data():
        name, study = "Song et al.'s 80 runs", data / "song" / "runs.tsv"
    else:
        name, study = "81 simulated runs", _simulate(folder / "few", 27, conditions, 1200)
    out = folder / "few-out"
    yield _isc(f"ISC of {name}", study, out)
    yield _isc("the same again, unchanged", study, out, target="5 s, no step run")
    yield _isc("the same with another --fdr", study, out, "--fdr", 0.05)

    study, out = _simulate(folder / "many", 100, conditions, 200), folder / "many-out"
    yield _isc("ISC of 300 simulated runs, 200 volumes x 200 parcels", study, out, target="30 s")
    yield _isc("the same again, unchanged", study, out)
