"""Steps from runs to what is decoded: excerpts, regions, patterns and their Gram matrix."""

from functools import lru_cache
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
from natflow.methods.decoding import _excerpt_features as features
from natflow.methods.decoding._excerpts import Excerpts
from natflow.spaces._atlas import Atlas, read_atlas, write_atlas
from natflow.spaces._space import read_space

# Beyond this many regions, neighbours in the atlas's order are joined for connectivity.
MAX_NETWORK_NODES = 400
_TILE_FEATURES, _MOST_HALVINGS = 50, 6


def read_excerpts(path: str) -> Excerpts:
    """Read the output of `DescribeExcerpts`."""
    return Excerpts.from_lists(read_json(path))


def tile_halvings(n_features: int) -> int:
    """Return how often a space without an atlas is halved into tiles."""
    return int(np.clip(np.log2(n_features / _TILE_FEATURES), 0, _MOST_HALVINGS))


class _DescribeExcerptsInputs(StepInputs):
    design = traits.Dict(
        mandatory=True,
        desc="'classes', their names, and a number for each excerpt under 'labels' (its class), "
        "'groups' (its subject), 'runs', 'events' and 'stimuli'; runs count up from 0",
    )
    details = traits.Dict(usedefault=True, desc="further columns for the table")


class _DescribeExcerptsOutputs(StepOutputs):
    excerpts = output_file("the design, for the other decoding steps (.json)")
    table = output_file("a row per excerpt (.tsv)")


class DescribeExcerpts(Step):
    input_spec = _DescribeExcerptsInputs
    output_spec = _DescribeExcerptsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        excerpts = Excerpts.from_lists(self.inputs.design)
        columns = {
            "excerpt": np.arange(len(excerpts)) + 1,
            "class": np.array(excerpts.classes)[excerpts.labels],
        }
        return {
            "excerpts": self._save_json("excerpts", {"format_version": 1, **excerpts.to_lists()}),
            "table": self._save_table("excerpts", pd.DataFrame(columns | self.inputs.details)),
        }


class _DefineRegionsInputs(StepInputs):
    space = input_file("from define_space")
    atlas = input_file("from load_atlas", mandatory=False)
    halvings = traits.Int(_MOST_HALVINGS, usedefault=True, desc="cuts into tiles, without an atlas")


class _DefineRegionsOutputs(StepOutputs):
    atlas = output_file("the regions, in the form of load_atlas's output")


class DefineRegions(Step):
    input_spec = _DefineRegionsInputs
    output_spec = _DefineRegionsOutputs

    def _compute(self) -> dict[str, Any]:
        space = read_space(self.inputs.space)
        if given := self._optional("atlas"):
            atlas = read_atlas(given)
        elif space.kind == "parcels":
            atlas = Atlas(np.arange(space.n_features), space.names)
        else:
            places = space.coordinates()
            points = np.arange(space.n_features)[:, None] if places is None else places
            labels = features.spatial_tiles(np.nan_to_num(points), self.inputs.halvings)
            names = [f"tile {tile + 1}" for tile in range(labels.max() + 1)]
            for tile in range(0 if places is None else len(names)):
                centre = np.nan_to_num(points[labels == tile]).mean(axis=0).round().astype(int)
                names[tile] += f" at {tuple(centre.tolist())}"
            atlas = Atlas(labels, tuple(names))
        write_atlas(path := self._path("regions.npz"), atlas)
        return {"atlas": str(path)}


class _WindowInputs(StepInputs):
    series = input_file("one run (time x feature .npy)")
    starts = traits.List(traits.Int, desc="each excerpt's first volume")
    lengths = traits.List(traits.Int, desc="each excerpt's number of volumes")


class _ActivationPatternsInputs(_WindowInputs):
    onsets = traits.List(traits.Float, desc="all events' onsets in seconds, for a run with events")
    durations = traits.List(traits.Float, desc="their durations in seconds")
    regressors = traits.List(
        traits.Int, desc="the excerpt that each event is, from 0; other events are negative"
    )
    tr = traits.Float(desc="seconds between volumes")
    hrf = traits.Bool(True, usedefault=True, desc="convolve events with the SPM response")
    source = traits.Str("the run", usedefault=True, nohash=True, desc="its name in errors")


class _ActivationPatternsOutputs(StepOutputs):
    patterns = output_file("the run's effects and their scale, for stack_patterns (.npz)")


class ActivationPatterns(Step):
    input_spec = _ActivationPatternsInputs
    output_spec = _ActivationPatternsOutputs

    def _compute(self) -> dict[str, Any]:
        given = self.inputs
        series = np.load(given.series, mmap_mode="r")
        if self._optional("onsets"):
            events = given.onsets, given.durations, given.regressors
            try:
                found = features.event_patterns(
                    series, *events, given.tr, "spm" * given.hrf or None
                )
            except ValueError as error:
                raise InputError(
                    f"{given.source}: the GLM cannot give each excerpt a pattern of its own, since "
                    f"{error} (excerpts count from 0); remove events that coincide"
                ) from None
        else:
            found = features.piece_patterns(series, given.starts, given.lengths)
        if np.isnan(found.spread).all():
            raise InputError(
                f"{given.source}: holds no signal, since every series is constant or has missing "
                "values; trim those volumes with start and stop, or remove the run"
            )
        return {"patterns": self._save_arrays("patterns", **vars(found))}


class _StackPatternsInputs(StepInputs):
    patterns = input_files("from activation_patterns, for each run in the excerpts' order")
    excerpts = input_file("from describe_excerpts")


class _StackPatternsOutputs(StepOutputs):
    patterns = output_file("excerpt x feature, in standard deviations of the run's series (.npy)")
    class_means = output_file("each class's mean pattern (maps)")
    quality = output_file("whether the runs' means had been removed, and what is missing (.json)")


class StackPatterns(Step):
    input_spec = _StackPatternsInputs
    output_spec = _StackPatternsOutputs

    def _field(self, run: int, name: str) -> np.ndarray:
        with np.load(self.inputs.patterns[run]) as stored:
            return stored[name]

    def _baseline(self, runs: tuple[int, ...]) -> np.ndarray:
        """Return the mean effect of these runs' excerpts, leaving out missing values."""
        total = count = np.zeros(1)
        for run in runs:
            effect = self._field(run, "effect")
            total, count = total + np.nansum(effect, 0), count + np.isfinite(effect).sum(0)
        return total / np.maximum(count, 1)

    def _compute(self) -> dict[str, Any]:
        excerpts = read_excerpts(self.inputs.excerpts)
        runs = range(len(self.inputs.patterns))
        is_level = ~np.array([self._field(run, "against_rest") for run in runs])[excerpts.runs]
        shape = (len(excerpts), len(self._field(0, "spread")))
        patterns = self._create_array("patterns", shape)
        sums, counts = np.zeros((2, len(excerpts.classes), shape[1]))
        centred, baseline = [], lru_cache(maxsize=1)(self._baseline)
        for run in runs:
            own = excerpts.runs == run
            effect, spread = self._field(run, "effect"), self._field(run, "spread")
            if is_level[own].all():
                if np.unique(excerpts.labels[own]).size == 1:
                    centred.append(np.nanmedian(np.abs(effect.mean(axis=0) / spread)) < 0.03)
                rows = features.baseline_rows(excerpts, run, is_level)
                effect = effect - baseline(tuple(np.unique(excerpts.runs[rows])))
            patterns[own] = scaled = effect / spread
            members = np.eye(len(excerpts.classes))[excerpts.labels[own]].T
            sums += members @ np.nan_to_num(scaled)
            counts += members @ np.isfinite(scaled)
        patterns.flush()
        with np.errstate(invalid="ignore"):
            means = (sums / counts).astype(np.float32)
        quality = {
            "runs_are_centred": len(centred) == len(runs) and all(centred),
            "missing_share": 1 - counts.sum() / patterns.size,
        }
        return {
            "patterns": str(self._path("patterns.npy")),
            "class_means": self._save_array("class_means", means),
            "quality": self._save_json("quality", quality),
        }


class _ConnectivityPatternsInputs(_WindowInputs):
    atlas = input_file("from define_regions")


class _ConnectivityPatternsOutputs(StepOutputs):
    patterns = output_file("excerpt x pair of regions (.npy)")


class ConnectivityPatterns(Step):
    input_spec = _ConnectivityPatternsInputs
    output_spec = _ConnectivityPatternsOutputs

    def _compute(self) -> dict[str, Any]:
        given, atlas = self.inputs, read_atlas(self.inputs.atlas)
        joined = atlas.labels // -(-len(atlas.names) // MAX_NETWORK_NODES)
        series = np.load(given.series, mmap_mode="r")
        patterns = features.connectivity_patterns(series, joined, given.starts, given.lengths)
        return {"patterns": self._save_array("connectivity", patterns)}


class _GramMatrixInputs(StepInputs):
    patterns = input_files("excerpt x feature arrays, taken one below the other (.npy)")


class _GramMatrixOutputs(StepOutputs):
    gram = output_file("the patterns' inner products (.npy)")


class GramMatrix(Step):
    input_spec = _GramMatrixInputs
    output_spec = _GramMatrixOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._svm import gram_matrix

        first, *others = self.inputs.patterns
        patterns = np.load(first, mmap_mode="r")
        if others:
            patterns = np.concatenate([patterns, *map(np.load, others)])
        return {"gram": self._save_array("gram", gram_matrix(patterns))}
