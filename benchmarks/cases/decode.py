"""Decoding stimulus categories."""

import multiprocessing
import os
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.svm import SVC

from benchmarks.cases._decode_studies import patterns_of, shared_design
from benchmarks.harness import Measurement, Row, public_data, rate, run_natflow, scale_rows, timed
from natflow.io._outputs import read_summary
from natflow.methods.decoding._cross_validation import accuracy_null, held_out_accuracies
from natflow.methods.decoding._excerpt_features import standardise
from natflow.methods.decoding._excerpts import split_folds
from natflow.methods.decoding._stable_weights import (
    bootstrap_duals,
    weight_moments,
    weight_stability,
)
from natflow.methods.decoding._svm import gram_matrix
from natflow.methods.resampling._draws import bootstrap_counts, p_against_null
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.simulate import simulate_decode_study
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


def _svm_stage(folder: Path) -> Row:
    """Excerpts are four volumes long, so that the SVM stage and not the reading is timed."""
    folder.mkdir(parents=True, exist_ok=True)
    whole, rng, rows = brain_grid(2), np.random.default_rng(0), []
    mask = whole.mask.copy()
    mask[whole.mask] = np.arange(whole.n_features) < _VOXELS
    for subject in range(7):
        for k, condition in enumerate(("classical", "speech")):
            series = ar1_noise(rng, (28, _VOXELS))
            series[:, 60_000 * k + 30_000 :][:, :2000] += 0.5
            np.save(path := folder / f"{subject}_{condition}.npy", series)
            rows.append({"subject": subject, "condition": condition, "path": path, "tr": 1})
    options = ["--mask", Grid(mask, whole.affine).save_mask(folder / "mask.nii.gz")]
    options += ["--excerpt-seconds", 4, "--no-cnn", "--bootstraps", _BOOTSTRAPS, "--jobs", 2]
    cost = run_natflow("decode", write_study(folder, rows), "-o", folder / "out", *options)
    shutil.rmtree(folder)
    return Row(
        "`natflow decode --no-cnn` at that size: baselines, 999 shuffles, 10,000 bootstraps, RFE, "
        "maps and report",
        f"{cost} ({cost.cpu_seconds:.0f} CPU s)",
        "60 s, 2 GB",
    )


def _training_rate(start: Any) -> tuple[float, float]:
    """Return the series a second, by the clock and by CPU time, of one single-threaded process."""
    os.environ.update(PJRT_NPROC="1", JAX_PLATFORMS="cpu")
    from natflow.methods.decoding._cnn import BATCH, train_cnn

    rng, steps = np.random.default_rng(0), 1000
    series = rng.normal(size=(98, 500, 60)).astype(np.float16)
    test = np.repeat(_PAPER.groups[:, None] == 0, 500, axis=1)
    train_cnn(series, _PAPER.labels, ~test, test, rng, steps=25)
    start.wait()
    cpu = time.process_time()
    seconds, _ = timed(lambda: train_cnn(series, _PAPER.labels, ~test, test, rng, steps=steps))
    return steps * BATCH / seconds, steps * BATCH / (time.process_time() - cpu)


def _cnn_row() -> Row:
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        rates = np.array(list(pool.map(_training_rate, [manager.Barrier(2)] * 2)))
    return Row(
        "CNN training at batch 64 and 60 volumes, a network on each of 2 cores, after compiling",
        f"{rates[:, 0].sum():,.0f} series/s ({rates[:, 1].mean():,.0f} per CPU s)",
        "20,000",
    )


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


def scale(folder: Path) -> Iterator[Row]:
    def run(features: int, subjects: int) -> Measurement:
        study = simulate_decode_study(
            folder / "study",
            n_subjects=4 * subjects,
            n_classes=2,
            n_volumes=30,
            voxel_mm=13 if features == 1 else 6,
            sounds=False,
        )
        options = ["--mask", study.mask, "--atlas", study.atlas, "--draws", 19, "--bootstraps", 500]
        options += ["--top-regions", 1, "--folds", 2, "--steps", 50, "--jobs", 1]
        cost = run_natflow("decode", study.table, "-o", folder / "study" / "out", *options)
        shutil.rmtree(folder / "study")
        return cost

    voxels = brain_grid(13).n_features
    base = f"4 simulated subjects x 8 excerpts x {voxels:,} voxels; 500 bootstraps, 50 steps"
    yield from scale_rows(run, base)


def _weight_p(
    seed: int, n_features: int, effect: float = 0.0, published: bool = False
) -> np.ndarray:
    """Return the weights' p-values, when subjects differ in their patterns."""
    rng = np.random.default_rng(seed)
    patterns = patterns_of(rng, _PAPER, n_features, effect, n_planted=50, subject_spread=0.3)
    gram, groups = gram_matrix(patterns), _PAPER.groups
    moments = bootstrap_duals(gram, _POSITIVE, groups, range(200), seed, rescale=not published)
    return weight_stability(patterns, moments, 7, as_published=published)[1]


def _weight_rows() -> Iterator[Row]:
    for n_features in (2000, 50):
        for name, n in (("default", 200 if n_features > 98 else 50), ("as published", 30)):
            each = np.array([_weight_p(s, n_features, 0, name != "default") for s in range(n)])
            studies = sum((benjamini_hochberg(study) <= 0.05).any() for study in each)
            yield Row(
                f"Stable weights, {name}: null studies with any at q = 0.05 (7 subjects, 98 "
                f"patterns, {n_features:,} features)",
                f"{rate(studies, len(each))}; {np.mean(each < 0.05):.1%} of features have p < 0.05",
                "5%",
            )
    found = [benjamini_hochberg(_weight_p(seed, 2000, 1.5)) <= 0.05 for seed in range(20)]
    yield Row(
        "Stable weights, default: power for 100 of 2,000 features raised by 1.5 SD",
        f"{np.mean([f[:100].mean() for f in found]):.0%}, with "
        f"{np.mean([f[100:].sum() / max(f.sum(), 1) for f in found]):.1%} false discoveries",
    )


def _accuracy_rows() -> Iterator[Row]:
    design = shared_design(n_subjects=5, per_class=5)

    def rejects(seed: int, effect: float) -> bool:
        gram = gram_matrix(patterns_of(np.random.default_rng(seed), design, 200, effect))
        null = accuracy_null(gram, design, range(19), seed)
        return bool(p_against_null(held_out_accuracies(gram, design)[0], null[:, 0]) <= 0.05)

    what = "SVM accuracy, p ≤ 0.05 (5 subjects, 50 patterns, 200 features)"
    yield Row(f"{what}: null studies", rate(sum(rejects(s, 0) for s in range(200)), 200), "5%")
    power = rate(sum(rejects(seed, 0.6) for seed in range(50)), 50)
    yield Row(f"{what}: power for 20 features raised by 0.6 SD", power)


def _cnn_accuracy(rng: np.random.Generator, split: str, common: str) -> float:
    """The classes mean nothing, but voxels share a course within each excerpt or stimulus."""
    from natflow.methods.decoding._cnn import predict, train_cnn

    source = _PAPER.stimuli if common == "stimulus" else _PAPER.events
    courses = ar1_noise(rng, (60, source.max() + 1))[:, source, None]
    noisy = (1.5 * courses + ar1_noise(rng, (60, 98, 30))).reshape(60, -1)
    series = standardise(noisy).T.reshape(98, 30, 60)
    train, test = (np.repeat(side[:, None], 30, 1) for side in split_folds(_PAPER, split, 2)[0])
    if split == "voxels":
        train = rng.random(train.shape) < 0.8
        test = ~train
    trained = train_cnn(series, _PAPER.labels, train, test, rng, steps=150)
    places = np.argwhere(test)
    return np.mean(predict(trained.layers, series, places).argmax(1) == _PAPER.labels[places[:, 0]])


def _split_rows() -> Iterator[Row]:
    for common, split, how, studies in (
        ("excerpt", "voxels", "split over series, as published", 4),
        ("excerpt", "groups", "new subjects", 10),
        ("stimulus", "groups", "new subjects (who hear the same stimuli)", 4),
        ("stimulus", "new_excerpts", "new subjects and excerpts", 24),
    ):
        found = [_cnn_accuracy(np.random.default_rng(s), split, common) for s in range(studies)]
        yield Row(
            f"CNN on meaningless classes, where each {common} has a course of its own: {how}",
            f"{np.mean(found):.1%} ± {100 * np.std(found, ddof=1) / np.sqrt(studies):.1f} "
            f"(standard error over {studies} studies)",
            "" if "same stimuli" in how else "50%",
        )


def calibration(folder: Path) -> Iterator[Row]:
    yield from _weight_rows()
    yield from _accuracy_rows()
    yield from _split_rows()
