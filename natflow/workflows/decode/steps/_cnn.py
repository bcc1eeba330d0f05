"""Steps that gather regions' series and train the CNN on them."""

import os
import platform
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._json import read_json
from natflow.methods.decoding._excerpt_features import standardise
from natflow.methods.decoding._excerpts import SPLITS, Excerpts, Fold, split_folds
from natflow.methods.resampling._draws import draw_generator
from natflow.spaces._atlas import read_atlas
from natflow.workflows.decode.steps._patterns import read_excerpts

# Yu et al. split a region's series four to one.
_TESTED_SERIES = 0.2


class _RegionSeriesInputs(StepInputs):
    series = input_files("the runs, in the excerpts' order (time x feature .npy)")
    excerpts = input_file("from describe_excerpts")
    starts = traits.List(traits.Int, mandatory=True, desc="each excerpt's first volume in its run")
    length = traits.Int(60, usedefault=True, desc="volumes to take of each excerpt")
    atlas = input_file("from define_regions")
    chosen = input_files("from significant_regions or name_regions; their union is gathered")


class _RegionSeriesOutputs(StepOutputs):
    series = output_file("z-scores, excerpt x voxel x time (float16 .npy)")
    index = output_file("each region's stretch of those voxels, and their features (.npz)")


class RegionSeries(Step):
    input_spec = _RegionSeriesInputs
    output_spec = _RegionSeriesOutputs

    def _compute(self) -> dict[str, Any]:
        given = self.inputs
        excerpts, labels = read_excerpts(given.excerpts), read_atlas(given.atlas).labels
        regions = {name: ids for path in given.chosen for name, ids in read_json(path).items()}
        if not regions:
            raise InputError(
                "no selected feature lies in a region of the atlas, so the CNN has none to train "
                "in; name them with --regions, raise --rfe-keep, or pass --no-cnn"
            )
        members = [np.flatnonzero(np.isin(labels, ids)) for ids in regions.values()]
        features = np.concatenate(members)
        shape = (len(excerpts), len(features), given.length)
        gathered = self._create_array("series", shape, np.float16)
        for run, file in enumerate(given.series):
            series = np.load(file, mmap_mode="r")
            for row in np.flatnonzero(excerpts.runs == run):
                window = series[given.starts[row] : given.starts[row] + given.length]
                gathered[row] = standardise(window.take(features, axis=1)).T
        gathered.flush()
        index = self._save_arrays(
            "index",
            names=list(regions),
            bounds=np.cumsum([0, *map(len, members)]),
            features=features,
            n_features=len(labels),
        )
        return {"series": str(self._path("series.npy")), "index": index}


class _TrainCnnInputs(StepInputs):
    series = input_file("from region_series")
    index = input_file("from region_series")
    excerpts = input_file("from describe_excerpts")
    chosen = input_file("from significant_regions or name_regions")
    region = traits.Int(0, usedefault=True, desc="which of those, from 0; past the last, none")
    split = traits.Enum(*SPLITS, usedefault=True, desc="what a fold holds out")
    folds = traits.Int(5, usedefault=True, desc="the number of folds")
    run_folds = traits.List(traits.Int, [0], usedefault=True, desc="the folds to run here, from 0")
    steps = traits.Int(1000, usedefault=True, desc="batches of 64 series to train on")
    optimizer = traits.Enum("adam", "sgd", usedefault=True, desc="the optimizer")
    learning_rate = traits.Float(1e-3, usedefault=True, desc="its learning rate")
    seed = traits.Int(0, usedefault=True, desc="seed of the weights and batches")


class _TrainCnnOutputs(StepOutputs):
    result = output_file("held-out answers, learning curves and kernel shapes (.npz)")


@lru_cache(maxsize=1)
def _start_jax(cache: Path) -> None:
    """Keep JAX on the CPU, and let processes on one machine share what they have compiled."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    compilation_cache.reset_cache()
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


class TrainCnn(Step):
    input_spec = _TrainCnnInputs
    output_spec = _TrainCnnOutputs

    def _sides(self, fold: Fold, usable: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        """Return which (excerpt, voxel) series to train and to test on."""
        if self.inputs.split == "voxels":
            tested = rng.random(usable.shape) < _TESTED_SERIES
            return [usable & ~tested, usable & tested]
        return [usable & side[:, None] for side in fold]

    def _train(self, name: str, series: np.ndarray, excerpts: Excerpts) -> dict[str, Any]:
        _start_jax(self._folder.parent / "_compiled" / platform.node())
        from natflow.methods.decoding._cnn import predict, train_cnn
        from natflow.methods.decoding._cnn_readout import shape_counts

        given, labels, n_classes = self.inputs, excerpts.labels, len(excerpts.classes)
        folds = split_folds(excerpts, given.split, given.folds)
        rule = {key: getattr(given, key) for key in ("steps", "optimizer", "learning_rate")}
        usable = ~np.isnan(series[..., 0])
        answers, curves, shapes = np.full(usable.shape, -1, np.int8), [], []
        for fold in given.run_folds:
            rng = draw_generator(given.seed, f"cnn {given.split} {name}", fold)
            train, test = self._sides(folds[fold], usable, rng)
            if np.unique(labels[train.any(axis=1)]).size < n_classes or not test.any():
                continue
            trained = train_cnn(series, labels, train, test, rng, **rule)
            logits = predict(trained.layers, series, np.argwhere(test))
            if not np.isfinite(logits).all():
                raise InputError(f"the CNN's training diverged in {name}; lower --learning-rate")
            answers[test] = logits.argmax(axis=1)
            curves.append(trained.curve)
            shapes.append(shape_counts(trained.layers[-2][0], trained.layers[-1][0]))
        if not curves:
            return {}
        rows = np.flatnonzero((answers >= 0).any(axis=1))
        return {
            "region": name,
            "rows": rows,
            "answers": answers[rows],
            "curves": curves,
            "shapes": np.sum(shapes, axis=0),
        }

    def _compute(self) -> dict[str, Any]:
        given, result = self.inputs, {}
        for name in list(read_json(given.chosen))[given.region : given.region + 1]:
            with np.load(given.index) as index:
                place = index["names"].tolist().index(name)
                voxels = slice(*index["bounds"][place : place + 2])
                features = index["features"][voxels]
            series = np.load(given.series, mmap_mode="r")[:, voxels]
            if result := self._train(name, series, read_excerpts(given.excerpts)):
                result["features"] = features
        return {"result": self._save_arrays("result", **result)}
