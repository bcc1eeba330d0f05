"""Hyperalignment and the shared response model."""

import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import nibabel as nib
import numpy as np
from scipy.stats import false_discovery_control

from benchmarks.cases._affect_real import excerpt, song_series
from benchmarks.harness import Row, public_data, rate, run_natflow, timed
from natflow.io import load_study, read_summary
from natflow.methods import Hyperalignment, SharedResponseModel, shift_test
from natflow.methods.alignment._hyperalignment import held_out_fit, zscore
from natflow.methods.alignment._segment_matching import segment_accuracy

_STUDIES = 400
_OUTCOMES = (
    ("any significant ISC after a fit on another run", "null at most 5%"),
    ("any significant ISC right after the fitted volumes, which gets a warning", ""),
    ("any significant ISC in the fitted volumes, which analyses leave out", ""),
    ("a new subject fits the template", "null at most 5%"),
)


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
    options = "--fit", "part1", "--method", "srm", "--components", 50, "--jobs", 2
    cost = run_natflow("align", table, "-o", folder / "srm", *options)
    matched = read_summary(folder / "srm")["segment_accuracy"]["aligned"]
    yield Row("The same with `--method srm --components 50`", f"{cost}; {matched:.1%}", "27%")
    yield _against_brainiak(table)


def _against_brainiak(table: Path) -> Row:
    parts: dict[str, list[np.ndarray]] = {}
    for run in load_study(table).runs:
        volumes = nib.load(run.path).get_fdata(dtype=np.float32)[..., run.start : run.stop]
        parts.setdefault(run.condition, []).append(zscore(volumes[volumes.std(axis=3) > 0].T))
    first, second = parts.values()
    # DetSRM uses no MPI, but its module imports it, which fails where no MPI library is installed.
    sys.modules.setdefault("mpi4py", mock.MagicMock())
    from brainiak.funcalign.srm import DetSRM

    transposed = [np.array(own.T, float, order="C") for own in first]
    fits = (
        lambda: SharedResponseModel(50).fit(first),
        lambda: DetSRM(n_iter=10, features=50).fit(transposed),
    )
    (seconds, ours), (their_seconds, theirs) = (
        min((timed(fit) for _ in range(3)), key=lambda result: result[0]) for fit in fits
    )
    shared = np.stack([zscore(own.T) for own in theirs.transform([own.T for own in second])])
    return Row(
        "Fitting that model, against BrainIAK's `DetSRM` (10 iterations each, best of three)",
        f"{seconds:.2f} s against {their_seconds:.2f} s ({their_seconds / seconds:.1f}x); "
        f"{ours.score(second):.1%} against {segment_accuracy([shared], 6).mean():.1%} matched",
        "no slower",
    )


def calibration(folder: Path) -> Iterator[Row]:
    """Show on real series that subjects agree by chance only where the alignment was fitted."""
    if (data := public_data()) is None:
        yield Row("Real series", "not run: the public data is absent")
        return
    rng = np.random.default_rng(0)
    methods = {"Hyperalignment": Hyperalignment(), "Shared response": SharedResponseModel(10)}
    for name, model in methods.items():
        rest, film = (
            np.array([_study(rng, data, condition, model) for _ in range(n)])
            for condition, n in (("rest", _STUDIES), ("sitcom", _STUDIES // 8))
        )
        for column, (what, target) in enumerate(_OUTCOMES):
            found = f"null {rate(int(rest[:, column].sum()), len(rest))}"
            power = f"power {film[:, column].mean():.0%} of {len(film)}"
            yield Row(f"{name}: {what}", f"{found}; {power}", target)
        matched = f"rest {rest[:, -1].mean():.1%}; sitcom {film[:, -1].mean():.1%}"
        yield Row(f"{name}: segments matched after a fit on another run", matched, "rest 2.5%")


def _study(rng, data: Path, condition: str, model) -> list[float]:
    """Return the outcomes of eight people's 240 volumes in 30 parcels, and of a ninth person."""
    people = [s for s in range(27) if s != 25 or condition != "sitcom"]  # one missed the sitcom
    both = song_series(data, "documentary")[people], song_series(data, condition)
    runs = [own[:, (start := rng.integers(own.shape[1] - 479)) : start + 480] for own in both]
    joined = excerpt(rng, np.hstack([runs[0][:, :240], runs[1]]), 9, 720, 30)
    other_run, before, tested = (list(own) for own in np.split(joined[1:], 3, axis=1))
    apart = model.fit(other_run).transform(tested)
    first = model.fit(before).transforms_[0]
    seed = int(rng.integers(2**31))
    tests = (
        shift_test(own, draws=200, seed=seed)
        for own in (apart, model.transform(tested), model.transform(before))
    )
    found = [(false_discovery_control(test.p) <= 0.05).any() for test in tests]
    _, p = held_out_fit(zscore(joined[0, 240:480]), model.template_, first.regions, first.bases)
    return [*found, p <= 0.05, segment_accuracy([apart], 6).mean()]
