"""Steps that pool the CNNs of all regions and folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import FromJson, FromNpz, Rate
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import AsJson, Outputs
from natflow.interfaces._step import step
from natflow.methods.decoding._cnn_readout import SHAPES, hit_rates, reaches, share_by_guessing
from natflow.methods.decoding._excerpts import Excerpts, accuracy_over_groups, standard_error
from natflow.spaces._space import Space
from natflow.study._names import natural_order
from natflow.workflows.decode.steps._kinds import ALL_CLASSES, Design

_CURVE_COLUMNS = ("step", "training_loss", "training_accuracy", "test_loss", "test_accuracy")
_POOLING = Needs(0.2, small=True)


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


def _regions(results: list[dict[str, np.ndarray]]) -> list[_Region]:
    parts: dict[str, list[dict[str, np.ndarray]]] = {}
    for result in filter(None, results):
        parts.setdefault(str(result["region"]), []).append(result)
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


def _steady_regions(results: list[dict[str, np.ndarray]]) -> list[_Region]:
    """Leave out the regions with under half as many folds as the one that was chosen most."""
    regions = _regions(results)
    most = max(len(region.curves) for region in regions)
    return [region for region in regions if 2 * len(region.curves) >= most]


def _scores(share: np.ndarray, excerpts: Excerpts) -> dict[str, Any]:
    accuracy, error = accuracy_over_groups(share, excerpts)
    found = {"n": np.isfinite(share).sum(), "accuracy": accuracy, "se": error}
    return found | {"se_stimuli": standard_error(share, excerpts.labels, excerpts.stimuli)}


@step({"scores": "Accuracy over all regions and in each, and learning curves."}, needs=_POOLING)
def score_cnn(results: list[FromNpz], excerpts: Design, held_out: str = "") -> Outputs:
    """Pool one split's held-out answers into balanced accuracies, by region and over all.

    Parameters
    ----------
    results
        From ``train_cnn``, for every region and fold of one split.
    excerpts
        From ``describe_excerpts``.
    held_out
        What the split holds out, for the tables.
    """
    regions = _regions(results)
    shares = np.full((len(regions), len(excerpts)), np.nan)
    for share, region in zip(shares, regions, strict=True):
        share[region.rows] = region.right(excerpts).sum(1) / (region.answers >= 0).sum(1)
    with np.errstate(invalid="ignore"):
        pooled = np.nansum(shares, axis=0) / np.isfinite(shares).sum(axis=0)
    described = [
        {"region": r.name, "size": len(r.features), "folds": len(r.curves)}
        | _scores(share, excerpts)
        for r, share in zip(regions, shares, strict=True)
    ]
    curves = {region.name: region.curves.mean(axis=0) for region in regions}
    found = {"held_out": held_out, **_scores(pooled, excerpts)}
    return {"scores": AsJson(found | {"regions": described, "curves": curves})}


@step(
    {
        "accuracy": "A row per split over all regions, then per split and region.",
        "curves": "Learning curves, as means over a region's folds.",
    },
    needs=_POOLING,
)
def cnn_tables(scores: list[FromJson]) -> Outputs:
    """Tabulate the CNN's accuracies and learning curves for several splits.

    Parameters
    ----------
    scores
        From ``score_cnn``, for each split.
    """
    import pandas as pd

    rows = [split | {"region": "all regions"} for split in scores]
    rows += [split | region for split in scores for region in split["regions"]]
    columns = ["held_out", "region", "size", "folds", "n", "accuracy", "se", "se_stimuli"]
    points = [
        (split["held_out"], name, *point)
        for split in scores
        for name, curve in split["curves"].items()
        for point in curve
    ]
    return {
        "accuracy": pd.DataFrame(rows, columns=columns).astype({"size": "Int64", "folds": "Int64"}),
        "curves": pd.DataFrame(points, columns=["held_out", "region", *_CURVE_COLUMNS]),
    }


@step(
    {
        "table": "Their share in each region, over all classes and in each.",
        "accuracy": "A map of each voxel's balanced accuracy; NaN outside the regions.",
        "significant": "That accuracy where it reaches the threshold, else 0.",
        "by_class": "The same for each class's excerpts alone.",
    },
    needs=_POOLING,
    file_names={"table": "voxels"},
)
def significant_voxels(
    results: list[FromNpz], excerpts: Design, space: Space, threshold: Rate = 0.6
) -> Outputs:
    """Find the voxels whose series the CNN classes rightly in enough held-out excerpts.

    Parameters
    ----------
    results, excerpts
        As for ``score_cnn``.
    space
        From ``define_space``.
    threshold
        The share of held-out excerpts to get right.
    """
    import pandas as pd

    names, n_classes = (ALL_CLASSES, *excerpts.classes), len(excerpts.classes)
    maps, rows = np.full((len(names), space.n_features), np.nan), []
    for region in _steady_regions(results):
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
                rows.append((region.name, name, len(passed), sum(passed), passed.mean(), guessing))
    columns = ["region", "class", "size", "n_significant", "share", "share_by_guessing"]
    significant = np.where(reaches(maps, threshold), maps, 0).astype(np.float32)
    return {
        "table": pd.DataFrame(rows, columns=columns),
        "accuracy": maps[0].astype(np.float32),
        "significant": significant[0],
        "by_class": significant[1:],
    }


@step(
    {"table": "Counts of the six shapes, and two ratios, by region and class."},
    needs=_POOLING,
    file_names={"table": "kernel_shapes"},
)
def kernel_shapes(results: list[FromNpz], excerpts: Design) -> Outputs:
    """Count the shapes of the last layer's kernel spectra, for each region and class.

    Parameters
    ----------
    results, excerpts
        As for ``score_cnn``.
    """
    import pandas as pd

    rows = [
        (region.name, name, *counts)
        for region in _steady_regions(results)
        for name, counts in zip(excerpts.classes, region.shapes, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["region", "class", *SHAPES])
    for high, low in (("L'", "L"), ("Gamma", "Gamma'")):
        table[f"{high}/{low}"] = table[high] / table[low].where(table[low] > 0)
    return {"table": table}
