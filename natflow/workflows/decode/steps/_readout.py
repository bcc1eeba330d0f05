"""Steps that pool the CNNs of all regions and folds."""

from dataclasses import dataclass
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
from natflow.methods.decoding._excerpts import Excerpts, accuracy_over_groups
from natflow.spaces._space import read_space
from natflow.study._names import natural_order
from natflow.workflows.decode.steps._patterns import read_excerpts
from natflow.workflows.decode.steps._svm import ALL_CLASSES

CURVE_COLUMNS = ("step", "training_loss", "training_accuracy", "test_loss", "test_accuracy")


@dataclass(frozen=True)
class _Region:
    """A region's results over the folds that chose it."""

    name: str
    features: np.ndarray
    rows: np.ndarray
    answers: np.ndarray
    curves: np.ndarray
    shapes: np.ndarray

    def right(self, excerpts: Excerpts) -> np.ndarray:
        """Return which held-out (excerpt, voxel) series were classed rightly."""
        return self.answers == excerpts.labels[self.rows, None]


class _PoolInputs(StepInputs):
    results = input_files("from train_cnn, for every region and fold of one split")
    excerpts = input_file("from describe_excerpts")


class _PoolStep(Step):
    def _regions(self) -> list[_Region]:
        parts: dict[str, list[dict[str, np.ndarray]]] = {}
        for path in self.inputs.results:
            with np.load(path) as stored:
                if "region" in stored:
                    parts.setdefault(str(stored["region"]), []).append(dict(stored))
        if not parts:
            raise InputError(
                "the CNN had nothing to train on: the series of its regions are flat or missing"
            )
        return [
            _Region(
                name,
                found[0]["features"],
                rows=np.concatenate([f["rows"] for f in found]),
                answers=np.concatenate([f["answers"] for f in found]),
                curves=np.concatenate([f["curves"] for f in found]),
                shapes=np.sum([f["shapes"] for f in found], axis=0),
            )
            for name, found in sorted(parts.items(), key=lambda item: natural_order(item[0]))
        ]

    def _steady_regions(self) -> list[_Region]:
        """Return the regions that were chosen at least half as often as the commonest."""
        regions = self._regions()
        most = max(len(region.curves) for region in regions)
        return [region for region in regions if 2 * len(region.curves) >= most]


class _ScoreCnnInputs(_PoolInputs):
    held_out = traits.Str("", usedefault=True, desc="what the split holds out, for the tables")


class _ScoreCnnOutputs(StepOutputs):
    scores = output_file("accuracy over all regions and in each, and learning curves (.json)")


class ScoreCnn(_PoolStep):
    input_spec = _ScoreCnnInputs
    output_spec = _ScoreCnnOutputs

    def _compute(self) -> dict[str, Any]:
        excerpts, regions = read_excerpts(self.inputs.excerpts), self._regions()
        shares = np.full((len(regions), len(excerpts)), np.nan)
        for share, region in zip(shares, regions, strict=True):
            share[region.rows] = region.right(excerpts).sum(1) / (region.answers >= 0).sum(1)
        with np.errstate(invalid="ignore"):
            pooled = np.nansum(shares, axis=0) / np.isfinite(shares).sum(axis=0)

        def scores(share: np.ndarray) -> dict[str, Any]:
            accuracy, error = accuracy_over_groups(share, excerpts)
            return {"n": np.isfinite(share).sum(), "accuracy": accuracy, "se": error}

        described = [
            {"region": r.name, "size": len(r.features), "folds": len(r.curves), **scores(share)}
            for r, share in zip(regions, shares, strict=True)
        ]
        curves = {region.name: region.curves.mean(axis=0) for region in regions}
        found = {"held_out": self.inputs.held_out, **scores(pooled)}
        return {
            "scores": self._save_json("scores", found | {"regions": described, "curves": curves})
        }


class _CnnTablesInputs(StepInputs):
    scores = input_files("from score_cnn, for each split")


class _CnnTablesOutputs(StepOutputs):
    accuracy = output_file("a row per split over all regions, then per split and region (.tsv)")
    curves = output_file("learning curves, as means over a region's folds (.tsv)")


class CnnTables(Step):
    input_spec = _CnnTablesInputs
    output_spec = _CnnTablesOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.io._json import read_json

        splits = [read_json(path) for path in self.inputs.scores]
        rows = [split | {"region": "all regions"} for split in splits]
        rows += [split | region for split in splits for region in split["regions"]]
        columns = ["held_out", "region", "size", "folds", "n", "accuracy", "se"]
        accuracy = pd.DataFrame(rows, columns=columns).astype({"size": "Int64", "folds": "Int64"})
        points = [
            (split["held_out"], name, *point)
            for split in splits
            for name, curve in split["curves"].items()
            for point in curve
        ]
        curves = pd.DataFrame(points, columns=["held_out", "region", *CURVE_COLUMNS])
        return {
            "accuracy": self._save_table("accuracy", accuracy),
            "curves": self._save_table("curves", curves),
        }


class _SignificantVoxelsInputs(_PoolInputs):
    space = input_file("from define_space")
    threshold = traits.Float(0.6, usedefault=True, desc="share of held-out excerpts to get right")


class _SignificantVoxelsOutputs(StepOutputs):
    table = output_file("their share in each region, over all classes and in each (.tsv)")
    accuracy = output_file("each voxel's balanced accuracy; NaN outside the regions (map)")
    significant = output_file("that accuracy where it reaches the threshold, else 0 (map)")
    by_class = output_file("the same for each class's excerpts alone (maps)")


class SignificantVoxels(_PoolStep):
    input_spec = _SignificantVoxelsInputs
    output_spec = _SignificantVoxelsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.decoding._cnn_readout import hit_rates, reaches, share_by_guessing

        excerpts, threshold = read_excerpts(self.inputs.excerpts), self.inputs.threshold
        names, n_classes = (ALL_CLASSES, *excerpts.classes), len(excerpts.classes)
        maps = np.full((len(names), read_space(self.inputs.space).n_features), np.nan)
        rows = []
        for region in self._steady_regions():
            members = np.eye(n_classes)[excerpts.labels[region.rows]].T
            trials = members @ (region.answers >= 0)
            by_class, overall = hit_rates(members @ region.right(excerpts), trials)
            rates = np.vstack([overall, by_class])
            # Where named regions overlap, the first gives the map its values.
            known = maps[:, region.features]
            maps[:, region.features] = np.where(np.isnan(known), rates, known)
            for name, rate, asked in zip(names, rates, [trials.sum(axis=0), *trials], strict=True):
                if (tested := ~np.isnan(rate)).any():
                    passed = reaches(rate[tested], threshold)
                    guessing = share_by_guessing(asked[tested], threshold, n_classes)
                    rows.append(
                        (region.name, name, len(passed), sum(passed), passed.mean(), guessing)
                    )
        columns = ["region", "class", "size", "n_significant", "share", "share_by_guessing"]
        significant = np.where(reaches(maps, threshold), maps, 0).astype(np.float32)
        return {
            "table": self._save_table("voxels", pd.DataFrame(rows, columns=columns)),
            "accuracy": self._save_array("accuracy", maps[0].astype(np.float32)),
            "significant": self._save_array("significant", significant[0]),
            "by_class": self._save_array("by_class", significant[1:]),
        }


class _KernelShapesOutputs(StepOutputs):
    table = output_file("counts of the six shapes and their two ratios, by region and class (.tsv)")


class KernelShapes(_PoolStep):
    input_spec = _PoolInputs
    output_spec = _KernelShapesOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.decoding._cnn_readout import SHAPES

        classes = read_excerpts(self.inputs.excerpts).classes
        rows = [
            (region.name, name, *counts)
            for region in self._steady_regions()
            for name, counts in zip(classes, region.shapes, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["region", "class", *SHAPES])
        for high, low in (("L'", "L"), ("Gamma", "Gamma'")):
            table[f"{high}/{low}"] = table[high] / table[low].where(table[low] > 0)
        return {"table": self._save_table("kernel_shapes", table)}
