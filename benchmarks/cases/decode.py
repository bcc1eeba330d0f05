"""Decoding stimulus categories."""

import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.svm import SVC

from benchmarks.cases import _decode_calibration as calibrated
from benchmarks.cases._decode_studies import patterns_of, shared_design
from benchmarks.harness import (
    Row,
    code_folder,
    growth,
    public_data,
    run_afresh,
    run_natflow,
    run_python,
    timed,
)
from natflow.io._outputs import read_summary
from natflow.methods.decoding._stable_weights import bootstrap_duals, weight_moments
from natflow.methods.decoding._svm import gram_matrix
from natflow.methods.resampling._draws import bootstrap_counts
from natflow.simulate._core import Grid, ar1_noise, brain_grid, write_study

_PAPER = shared_design(n_subjects=7, per_class=7)
_POSITIVE = _PAPER.labels == 0
_VOXELS, _BOOTSTRAPS, _PEER_FITS = 220_000, 10_000, 4


def _bootstrap_rows() -> Iterator[Row]:
    patterns = patterns_of(np.random.default_rng(0), _PAPER, _VOXELS, 0.5, 2000).astype(np.float32)

    def ours(draws: int) -> tuple[np.ndarray, np.ndarray]:
        gram = gram_matrix(patterns)
        moments = bootstrap_duals(gram, _POSITIVE, _PAPER.groups, range(draws), 0, rescale=False)
        return weight_moments(patterns, moments)

    def peer() -> np.ndarray:
        samples = bootstrap_counts(0, "svm weights", range(_PEER_FITS), 7)[:, _PAPER.groups]
        drawn = [np.repeat(np.arange(len(patterns)), counts) for counts in samples]
        fits = [SVC(kernel="linear").fit(patterns[rows], _POSITIVE[rows]) for rows in drawn]
        return np.mean([fit.coef_[0] for fit in fits], axis=0)

    seconds, (peer_seconds, expected) = timed(lambda: ours(_BOOTSTRAPS))[0], timed(peer)
    scaled = peer_seconds * _BOOTSTRAPS / _PEER_FITS
    yield Row(
        "10,000 bootstraps of 98 patterns x 220,000 voxels, Gram matrix and weights included, "
        f"against refitting scikit-learn's SVC (timed on {_PEER_FITS} samples and scaled)",
        f"{seconds:.1f} s against {scaled:,.0f} s: {scaled / seconds:,.0f}x",
        "300x",
    )
    difference = np.linalg.norm(ours(_PEER_FITS)[0] - expected) / np.linalg.norm(expected)
    yield Row(
        "Their mean weights on those samples: relative difference", f"{difference:.1e}", "same"
    )


def _papers_study(folder: Path, n_subjects: int = 7, n_voxels: int = _VOXELS) -> list[object]:
    """Excerpts are four volumes long, so that the SVM stage and not the reading is timed."""
    folder.mkdir(parents=True, exist_ok=True)
    whole, rng, rows = brain_grid(2 if n_voxels <= _VOXELS else 1), np.random.default_rng(0), []
    mask = whole.mask.copy()
    mask[whole.mask] = np.arange(whole.n_features) < n_voxels
    for subject in range(n_subjects):
        for k, condition in enumerate(("classical", "speech")):
            series = ar1_noise(rng, (28, n_voxels))
            series[:, 60_000 * k + 30_000 :][:, :2000] += 0.5
            np.save(path := folder / f"{subject}_{condition}.npy", series)
            rows.append({"subject": subject, "condition": condition, "path": path, "tr": 1})
    options = ["--mask", Grid(mask, whole.affine).save_mask(folder / "mask.nii.gz")]
    options += ["--excerpt-seconds", 4, "--no-cnn", "--bootstraps", _BOOTSTRAPS]
    return ["decode", write_study(folder, rows), *options]


def scale(folder: Path) -> Iterator[Row]:
    base = "`--no-cnn`: 7 subjects x 14 excerpts x 220,000 voxels, 10,000 bootstraps"
    larger = {"5x the voxels": {"n_voxels": 5 * _VOXELS}, "3x the subjects": {"n_subjects": 21}}
    yield from growth(folder, base, _papers_study, larger)


def _svm_stage(folder: Path) -> Row:
    cost = run_afresh(folder / "out", *_papers_study(folder))
    shutil.rmtree(folder)
    return Row(
        "`natflow decode --no-cnn` at that size: baselines, 999 shuffles, 10,000 bootstraps, RFE, "
        "maps and report",
        f"{cost} ({cost.cpu_seconds:.0f} CPU s)",
        "60 s, 2 GB",
    )


# Each process compiles, waits for the other, and prints the series that it trained on per second.
_TRAINING = """
import os, pathlib, time
os.environ.update(PJRT_NPROC="1", JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")
import numpy as np
from natflow.methods.{module} import train_cnn
rng, ready = np.random.default_rng(0), pathlib.Path({folder!r})
series, labels = rng.normal(size=(98, 500, 60)).astype(np.float16), np.arange(98) % 2
test = np.repeat(np.arange(98)[:, None] < 14, 500, axis=1)
train_cnn(series, labels, ~test, test, rng, steps=25)
(ready / str(os.getpid())).touch()
patience = time.time() + 120
while len(list(ready.iterdir())) < 2 and time.time() < patience:
    time.sleep(0.01)
start = time.perf_counter()
train_cnn(series, labels, ~test, test, rng, steps={steps})
print(64 * {steps} / (time.perf_counter() - start))
"""


def _training_rate(release: bool, steps: int) -> float:
    code_folder(release)  # unpacked here, before two threads would race to do it
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        module = "_cnn" if release else "decoding._cnn"
        code = _TRAINING.format(module=module, folder=folder, steps=steps)
        return sum(map(float, pool.map(run_python, [code] * 2, [release] * 2)))


def _cnn_row(steps: int = 1000) -> Row:
    what = "CNN training at batch 64 and 60 volumes, a network on each of 2 cores, after compiling"
    ours = _training_rate(False, steps)
    if not (find_spec("jax") and find_spec("optax")):
        return Row(what, f"{ours:,.0f} series/s; the release needs jax and optax", "1.5x")
    before = _training_rate(True, steps)
    measured = f"{ours:,.0f} series/s against the release's {before:,.0f}: {ours / before:.1f}x"
    return Row(what, measured, "1.5x")


def _public_rows(data: Path, folder: Path) -> Iterator[Row]:
    options = ["--classes", "face", "house", "--no-cnn"]
    cost = run_natflow("decode", data / "haxby" / "runs.tsv", "-o", folder / "haxby", *options)
    accuracy = read_summary(folder / "haxby")["svm_accuracy"]["face/house"]
    yield Row("Haxby, face against house: the SVM on new runs", f"{accuracy:.1%}; {cost}", "90%")
    options = ["--classes", "sitcom", "documentary", "--excerpt-seconds", "60"]
    options += ["--atlas", str(data / "atlases" / "lh.schaefer200.annot")]
    options += ["--regions", "auditory=*H_SomMot_[12]"]
    cost = run_natflow("decode", data / "song" / "runs.tsv", "-o", folder / "song", *options)
    found = read_summary(folder / "song")
    yield Row(
        "Song, sitcom against documentary from four auditory parcels: the CNN",
        f"{found['cnn_accuracy']:.1%} on new subjects, {found['cnn_accuracy_new_excerpts']:.1%} on "
        f"new subjects and excerpts; {cost}",
        "70% on new subjects",
    )


def speed(folder: Path) -> Iterator[Row]:
    yield from _bootstrap_rows()
    yield _svm_stage(folder / "stage")
    yield _cnn_row()
    if data := public_data():
        yield from _public_rows(data, folder)


def calibration(folder: Path) -> Iterator[Row]:
    if data := public_data():
        yield from calibrated.accuracy_rows(data)
        yield from calibrated.accuracy_power_rows(data)
        yield from calibrated.real_weight_rows(data)
    yield from calibrated.simulated_weight_rows()
    if data:
        yield from calibrated.real_cnn_rows(data)
    yield from calibrated.simulated_cnn_rows()
