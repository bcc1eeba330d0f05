"""Steps that gather regions' series and train the CNN on them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from natflow._errors import InputError
from natflow._progress import tracked
from natflow.interfaces._kinds import Array, Count, FromJson, FromNpz, Positive, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsNpz, Outputs, create_array
from natflow.interfaces._step import step
from natflow.methods.decoding._excerpt_features import voxel_series
from natflow.methods.decoding._excerpts import Fold, Split, split_folds
from natflow.methods.resampling._draws import draw_generator
from natflow.spaces._atlas import Atlas
from natflow.workflows.decode.steps._kinds import Design

# Yu et al. split a region's series four to one.
_TESTED_SERIES = 0.2
_REGION = DataSize(runs=98, volumes=60, features=3000)
# Volumes a second on one core of 60 GFLOPS.
_TRAINED, _PREDICTED = 900_000, 2_700_000


def cnn_seconds(size: DataSize, steps: int, n_folds: int) -> float:
    """Return about how long one fold of one region takes to train and to test."""
    tested = size.runs * size.features / n_folds + 3000
    return size.volumes * (64 * steps / _TRAINED + tested / _PREDICTED)


def _gathering_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.2 + 6 * size.run_gb + min(size.gb / 8, 2), 0.1 + size.gb / 4)


@step(
    {
        "series": "Z-scores, excerpt x voxel x time (float16).",
        "index": "Each region's stretch of those voxels, and their features.",
    },
    needs=_gathering_needs,
)
def region_series(
    series: list[SeriesFile],
    excerpts: Design,
    starts: list[int],
    atlas: Atlas,
    chosen: list[FromJson],
    length: Count = 60,
) -> Outputs:
    """Gather the chosen regions' voxel series of every excerpt, each z-scored on its own.

    Parameters
    ----------
    series
        The runs, in the excerpts' order.
    excerpts
        From ``describe_excerpts``.
    starts, length
        Each excerpt's first volume in its run, and how many to take.
    atlas
        From ``define_regions``.
    chosen
        From ``significant_regions`` or ``name_regions``; their union is gathered.
    """
    regions = {name: ids for choice in chosen for name, ids in choice.items()}
    if not regions:
        raise InputError(
            "no selected feature lies in a region of the atlas, so the CNN has none to train in; "
            "name them with --regions, raise --rfe-keep, or pass --no-cnn"
        )
    members = [np.flatnonzero(np.isin(atlas.labels, ids)) for ids in regions.values()]
    features = np.concatenate(members)
    gathered = create_array("series", (len(excerpts), len(features), length), np.float16)
    for run, path in enumerate(series):
        whole = np.load(path, mmap_mode="r")
        for row in np.flatnonzero(excerpts.runs == run):
            window = whole[starts[row] : starts[row] + length]
            gathered[row] = voxel_series(window.take(features, axis=1))
    index = AsNpz(
        names=list(regions),
        bounds=np.cumsum([0, *map(len, members)]),
        features=features,
        n_features=len(atlas.labels),
    )
    return {"series": gathered, "index": index}


def _sides(
    split: Split, fold: Fold, usable: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return which (excerpt, voxel) series to train and to test on."""
    if split == "voxels":
        tested = rng.random(usable.shape) < _TESTED_SERIES
        return [usable & ~tested, usable & tested]
    return [usable & side[:, None] for side in fold]


def _training_needs(
    steps: int, folds: int, run_folds: list[int], size: DataSize = _REGION
) -> Needs:
    return Needs(0.3 + size.gb, 0.1 + len(run_folds) * cnn_seconds(size, steps, folds) / 40)


@step({"result": "Held-out answers, learning curves and kernel shapes."}, needs=_training_needs)
def train_cnn(
    series: Array,
    index: FromNpz,
    excerpts: Design,
    chosen: FromJson,
    region: int = 0,
    split: Split = "groups",
    folds: Count = 5,
    run_folds: Sequence[int] = (0,),
    steps: Count = 1000,
    optimizer: Literal["adam", "sgd"] = "adam",
    learning_rate: Positive = 1e-3,
    seed: int = 0,
) -> Outputs:
    """Train and test Yu et al.'s one-dimensional CNN in one region and fold.

    Parameters
    ----------
    series, index
        From ``region_series``.
    excerpts
        From ``describe_excerpts``.
    chosen, region
        From ``significant_regions`` or ``name_regions``, and which of them to take, from 0. Past
        the last, the result is empty.
    split, folds, run_folds
        What a fold holds out, the number of folds, and those to run here, from 0.
    steps
        Batches of 64 series to train on.
    optimizer, learning_rate
        How the weights are changed after each batch.
    seed
        Seed of the first weights and of the batches.
    """
    if region >= len(chosen):
        return {"result": AsNpz()}
    from natflow.methods.decoding import _cnn
    from natflow.methods.decoding._cnn_readout import shape_counts

    place = index["names"].tolist().index(name := list(chosen)[region])
    series = series[:, (voxels := slice(*index["bounds"][place : place + 2]))]
    labels, usable = excerpts.labels, ~np.isnan(series[..., 0])
    held_out = split_folds(excerpts, split, folds)
    answers, curves, shapes = np.full(usable.shape, -1, np.int8), [], []
    for fold in tracked(run_folds):
        rng = draw_generator(seed, f"cnn {split} {name}", fold)
        train, test = _sides(split, held_out[fold], usable, rng)
        if np.unique(labels[train.any(axis=1)]).size < len(excerpts.classes) or not test.any():
            continue
        with np.errstate(all="ignore"):
            trained = _cnn.train_cnn(
                series, labels, train, test, rng, steps, optimizer, learning_rate
            )
            logits = _cnn.predict(trained.layers, series, np.argwhere(test))
        if not np.isfinite(logits).all():
            raise InputError(f"the CNN's training diverged in {name}; lower --learning-rate")
        answers[test] = logits.argmax(axis=1)
        curves.append(trained.curve)
        shapes.append(shape_counts(trained.layers[-2][0], trained.layers[-1][0]))
    if not curves:
        return {"result": AsNpz()}
    rows = np.flatnonzero((answers >= 0).any(axis=1))
    found = {"rows": rows, "answers": answers[rows], "curves": curves, "shapes": sum(shapes)}
    return {"result": AsNpz(found, region=name, features=index["features"][voxels])}
