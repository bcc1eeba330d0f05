"""Steps that find the features and regions an SVM relies on, in all excerpts or in one fold's."""

from collections.abc import Iterator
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
from natflow.interfaces._chunks import ChunkInputs, share_of
from natflow.methods.decoding._excerpts import SPLITS, split_folds
from natflow.spaces._atlas import read_atlas
from natflow.spaces._space import read_space
from natflow.workflows.decode._region_names import parcel_numbers, resolve_regions
from natflow.workflows.decode.steps._patterns import read_excerpts
from natflow.workflows.decode.steps._svm import GramInputs


class _TrainingInputs(GramInputs):
    fold = traits.Int(desc="use only this fold's training excerpts, from 0; by default all")
    split = traits.Enum(*SPLITS, usedefault=True, desc="what that fold holds out")
    folds = traits.Int(desc="the number of folds")


class _PairStep(Step):
    def _pairs(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield each pair's training rows, their Gram matrix, which are positive, and groups."""
        excerpts, gram = read_excerpts(self.inputs.excerpts), np.load(self.inputs.gram)
        train = np.ones(len(excerpts), bool)
        if (fold := self._optional("fold")) is not None:
            train = split_folds(excerpts, self.inputs.split, self._optional("folds"))[fold].train
        for pair in excerpts.pairs:
            rows = np.flatnonzero(train & np.isin(excerpts.labels, pair))
            positive = excerpts.labels[rows] == pair[0]
            yield rows, gram[np.ix_(rows, rows)], positive, excerpts.groups[rows]

    def _patterns(self, rows: np.ndarray) -> np.ndarray:
        patterns = np.load(self.inputs.patterns, mmap_mode="r")
        return patterns if len(rows) == len(patterns) else patterns[rows]


class _BootstrapSvmInputs(_TrainingInputs, ChunkInputs):
    bootstraps = traits.Int(10_000, usedefault=True, desc="the number of draws, over all chunks")
    as_published = traits.Bool(
        False, usedefault=True, desc="do not bring the samples' weights to one scale"
    )


class _BootstrapSvmOutputs(StepOutputs):
    moments = output_file("sums of the dual coefficients and of their products (.npz)")


class BootstrapSvm(_PairStep):
    input_spec = _BootstrapSvmInputs
    output_spec = _BootstrapSvmOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._stable_weights import bootstrap_duals

        given = self.inputs
        arrays: dict[str, Any] = {}
        draws = share_of(given, given.bootstraps)
        for pair, (_, gram, positive, groups) in enumerate(self._pairs()):
            moments = bootstrap_duals(
                gram, positive, groups, draws, given.seed, given.c, rescale=not given.as_published
            )
            arrays |= {f"{name}{pair}": value for name, value in vars(moments).items()}
        return {"moments": self._save_arrays("moments", **arrays)}


class _StableWeightsInputs(_TrainingInputs):
    patterns = input_file("from stack_patterns")
    moments = input_files("from bootstrap_svm, for each chunk of draws")
    as_published = traits.Bool(
        False, usedefault=True, desc="read the plain bootstrap ratio as a normal score"
    )


class _StableWeightsOutputs(StepOutputs):
    weights = output_file("the SVM's weights, for each pair of classes (maps)")
    statistic = output_file("their bootstrap ratio, as t or as published as z (maps)")
    p = output_file("its two-sided p-value (maps)")


class StableWeights(_PairStep):
    input_spec = _StableWeightsInputs
    output_spec = _StableWeightsOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._cross_validation import balanced_weights
        from natflow.methods.decoding._stable_weights import DualMoments, weight_stability
        from natflow.methods.decoding._svm import fit_svm

        given, maps = self.inputs, []
        for pair, (rows, gram, positive, groups) in enumerate(self._pairs()):
            moments = DualMoments(0, np.zeros(len(gram)), np.zeros(gram.shape))
            for path in given.moments:
                with np.load(path) as chunk:
                    moments += DualMoments(**{n: chunk[f"{n}{pair}"] for n in vars(moments)})
            patterns, n_groups = self._patterns(rows), np.unique(groups).size
            model = fit_svm(
                gram, positive, balanced_weights(positive, np.ones(len(rows))), c=given.c
            )
            stability = weight_stability(
                patterns, moments, n_groups, as_published=given.as_published
            )
            maps.append(np.array([model.weights(patterns), *stability], np.float32))
        stacked = np.swapaxes(maps, 0, 1)
        names = ("weights", "statistic", "p")
        return {n: self._save_array(n, values) for n, values in zip(names, stacked, strict=True)}


class _EliminateFeaturesInputs(_TrainingInputs):
    patterns = input_file("from stack_patterns")
    keep = traits.Float(0.1, usedefault=True, desc="share of the features to keep")


class _EliminateFeaturesOutputs(StepOutputs):
    weights = output_file("the last SVM's weights, 0 if eliminated, for each pair (maps)")


class EliminateFeatures(_PairStep):
    input_spec = _EliminateFeaturesInputs
    output_spec = _EliminateFeaturesOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._stable_weights import eliminate_features

        maps = []
        for rows, gram, positive, _ in self._pairs():
            patterns = self._patterns(rows)
            keep = max(1, round(self.inputs.keep * patterns.shape[1]))
            maps.append(eliminate_features(patterns, gram, positive, keep, self.inputs.c))
        return {"weights": self._save_array("weights", np.array(maps, np.float32))}


class _ChoiceOutputs(StepOutputs):
    chosen = output_file("the regions' names and their members in the atlas (.json)")


class _SignificantRegionsInputs(StepInputs):
    bootstrap = input_file("the thresholded statistic of stable_weights (maps)")
    rfe = input_file("the weights of eliminate_features (maps)")
    atlas = input_file("from define_regions")
    excerpts = input_file("from describe_excerpts")
    count = traits.Int(6, usedefault=True, desc="regions for each class and method")


class _SignificantRegionsOutputs(_ChoiceOutputs):
    table = output_file("a row per class, method and region (.tsv)")
    regions = output_file("the regions of significance, numbered as in the table (map)")
    bootstrap = output_file("how strongly each stable weight speaks for each class (maps)")
    rfe = output_file("the same for the weights that elimination kept (maps)")


class SignificantRegions(Step):
    input_spec = _SignificantRegionsInputs
    output_spec = _SignificantRegionsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.decoding._stable_weights import (
            class_evidence,
            region_shares,
            top_regions,
        )

        atlas, excerpts = read_atlas(self.inputs.atlas), read_excerpts(self.inputs.excerpts)
        layout = atlas.labels, len(atlas.names)
        sizes = np.bincount(atlas.labels + 1, minlength=len(atlas.names) + 1)[1:]
        outputs, ranked = {}, []
        for method in ("bootstrap", "rfe"):
            maps = np.load(getattr(self.inputs, method))
            evidence = class_evidence(maps, excerpts.pairs, len(excerpts.classes))
            outputs[method] = self._save_array(method, evidence.astype(np.float32))
            shares = region_shares(evidence > 0, *layout)
            for k, best in enumerate(top_regions(evidence, *layout, self.inputs.count)):
                ranked += [(k, method, rank, r, shares[k, r]) for rank, r in enumerate(best, 1)]
        union = sorted({region for *_, region, _ in ranked})
        numbers = np.zeros(len(atlas.names) + 1, np.float32)
        numbers[union] = np.arange(len(union)) + 1
        rows = [
            (excerpts.classes[k], method, rank, atlas.names[r], int(numbers[r]), sizes[r], share)
            for k, method, rank, r, share in sorted(ranked)
        ]
        columns = ["class", "method", "rank", "region", "map_value", "size", "share_selected"]
        return outputs | {
            "chosen": self._save_json("chosen", {atlas.names[r]: [r] for r in union}),
            "table": self._save_table("regions", pd.DataFrame(rows, columns=columns)),
            "regions": self._save_array("regions", numbers[atlas.labels]),
        }


class _NameRegionsInputs(StepInputs):
    regions = traits.List(traits.Str, mandatory=True, desc="regions, as --regions takes them")
    atlas = input_file("from define_regions")
    space = input_file("from define_space")


class NameRegions(Step):
    input_spec = _NameRegionsInputs
    output_spec = _ChoiceOutputs

    def _compute(self) -> dict[str, Any]:
        names = read_atlas(self.inputs.atlas).names
        numbers = parcel_numbers(read_space(self.inputs.space))
        try:
            chosen = resolve_regions(self.inputs.regions, names, numbers)
        except InputError as error:
            hint = "; a region without any of the analysed features does not count"
            raise InputError(problem + hint for problem in error.problems) from None
        return {"chosen": self._save_json("chosen", chosen)}
