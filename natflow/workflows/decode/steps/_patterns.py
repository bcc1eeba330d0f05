"""Steps from runs to what the SVM decodes: patterns, and their Gram matrix."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Series
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, AsNpz, Outputs, create_array
from natflow.interfaces._step import step
from natflow.methods.decoding import _excerpt_features as features
from natflow.spaces._atlas import Atlas
from natflow.workflows.decode.steps._kinds import (
    Design,
    PatternsFile,
    gram_gb,
    patterns_gb,
    product_minutes,
)

# Beyond this many regions, neighbours in the atlas's order are joined for connectivity.
MAX_NETWORK_NODES = 400
# A run whose mean is within this many of its standard deviations of zero has been centred.
_CENTRED = 0.03


def _activation_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.5 + size.run_gb, 0.05 + size.run_gb / 2, small=size.run_gb < 0.005)


@step(
    {"patterns": "The run's effects and their scale, for stack_patterns."}, needs=_activation_needs
)
def activation_patterns(
    series: Series,
    starts: Sequence[int] = (),
    lengths: Sequence[int] = (),
    onsets: Sequence[float] = (),
    durations: Sequence[float] = (),
    regressors: Sequence[int] = (),
    tr: float | None = None,
    hrf: bool = True,
    source: str = "the run",
) -> Outputs:
    """Estimate a pattern for each excerpt of one run, by a GLM with a regressor for each.

    Parameters
    ----------
    series
        One run.
    starts, lengths
        Each excerpt's first volume and number of volumes, for a run without events.
    onsets, durations
        Those of all events in seconds, for a run with events.
    regressors
        The excerpt that each event is, from 0; other events have negative numbers.
    tr
        Seconds between volumes.
    hrf
        Convolve the events with the SPM response.
    source
        The run's name in errors.
    """
    if not (tr if onsets else starts):
        raise InputError(f"{source}: its patterns need onsets and tr, or starts and lengths")
    if onsets and tr:
        try:
            response = "spm" if hrf else None
            found = features.event_patterns(series, onsets, durations, regressors, tr, response)
        except ValueError as error:
            raise InputError(
                f"{source}: the GLM cannot give each excerpt a pattern of its own, since {error} "
                "(excerpts count from 0); remove events that coincide"
            ) from None
    else:
        found = features.piece_patterns(series, starts, lengths)
    if np.isnan(found.spread).all():
        raise InputError(
            f"{source}: holds no signal, since every series is constant or has missing values; "
            "trim those volumes with start and stop, or remove the run"
        )
    return {"patterns": AsNpz(vars(found))}


def _field(path: Path, name: str) -> np.ndarray:
    with np.load(path) as stored:
        return stored[name]


def _mean_effect(*paths: Path) -> np.ndarray:
    """Return the mean effect of these runs' excerpts, leaving out missing values."""
    total = count = np.zeros(1)
    for path in paths:
        effect = _field(path, "effect")
        total, count = total + np.nansum(effect, 0), count + np.isfinite(effect).sum(0)
    return total / np.maximum(count, 1)


def _stack_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.2 + 2 * patterns_gb(size))


@step(
    {
        "patterns": "Excerpt x feature, in standard deviations of the run's series.",
        "class_means": "Each class's mean pattern.",
        "quality": "Whether the runs' means had been removed, and what is missing (.json).",
    },
    needs=_stack_needs,
)
def stack_patterns(patterns: list[Path], excerpts: Design) -> Outputs:
    """Put all runs' patterns on one scale, in one array.

    A run without rest is measured against the mean of its own excerpts or, if they are of one
    class, of its subject's; where each subject has one class, of everyone's.

    Parameters
    ----------
    patterns
        From ``activation_patterns``, for each run in the excerpts' order.
    excerpts
        From ``describe_excerpts``.
    """
    is_level = ~np.array([_field(path, "against_rest") for path in patterns])[excerpts.runs]
    stacked = create_array("patterns", (len(excerpts), len(_field(patterns[0], "spread"))))
    sums, counts = np.zeros((2, len(excerpts.classes), stacked.shape[1]))
    centred, baseline = [], lru_cache(maxsize=1)(_mean_effect)
    for run, path in enumerate(patterns):
        own = excerpts.runs == run
        effect, spread = _field(path, "effect"), _field(path, "spread")
        if is_level[own].all():
            if np.unique(excerpts.labels[own]).size == 1:
                centred.append(np.nanmedian(np.abs(effect.mean(axis=0) / spread)) < _CENTRED)
            rows = features.baseline_rows(excerpts, run, is_level)
            effect = effect - baseline(*(patterns[r] for r in np.unique(excerpts.runs[rows])))
        stacked[own] = scaled = effect / spread
        members = np.eye(len(excerpts.classes))[excerpts.labels[own]].T
        sums += members @ np.nan_to_num(scaled)
        counts += members @ np.isfinite(scaled)
    with np.errstate(invalid="ignore"):
        means = (sums / counts).astype(np.float32)
    quality = {
        "runs_are_centred": len(centred) == len(patterns) and all(centred),
        "missing_share": 1 - counts.sum() / stacked.size,
    }
    return {"patterns": stacked, "class_means": means, "quality": AsJson(quality)}


def _connectivity_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.15 + size.run_gb, small=size.run_gb < 0.005)


@step(
    {"patterns": "Excerpt x pair of regions."},
    needs=_connectivity_needs,
    file_names={"patterns": "connectivity"},
)
def connectivity_patterns(
    series: Series, atlas: Atlas, starts: Sequence[int] = (), lengths: Sequence[int] = ()
) -> Outputs:
    """Correlate the regions' mean series within each excerpt of one run.

    Parameters
    ----------
    series
        One run.
    atlas
        From ``define_regions``.
    starts, lengths
        Each excerpt's first volume and number of volumes.
    """
    joined = atlas.labels // -(-len(atlas.names) // MAX_NETWORK_NODES)
    return {"patterns": features.connectivity_patterns(series, joined, starts, lengths)}


def _gram_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(gram_gb(size) + 2 * patterns_gb(size), product_minutes(size))


@step({"gram": "The patterns' inner products."}, needs=_gram_needs)
def gram_matrix(patterns: list[PatternsFile]) -> Outputs:
    """Take the inner products of all patterns, after which no SVM need read a voxel.

    Parameters
    ----------
    patterns
        Excerpt x feature arrays, taken one below the other.
    """
    from natflow.methods.decoding import _svm

    if len(patterns) == 1:
        return {"gram": _svm.gram_matrix(np.load(patterns[0], mmap_mode="r"))}
    return {"gram": _svm.gram_matrix(np.concatenate([np.load(path) for path in patterns]))}
