"""Hyperalignment: fitting, saving, applying and checking it."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.workflows.align.steps._fit import AlignmentRegions, Hyperalign, SaveAlignment
from natflow.workflows.align.steps._use import (
    AlignmentGainFigure,
    AlignToModel,
    ApplyTransform,
    MatchSegments,
    WriteAligned,
)

_USUAL_REGION = 1000


def alignment_minutes(size: DataSize, region: int = _USUAL_REGION) -> float:
    """Return the time on one core to hyperalign ``size.runs`` subjects' joined films."""
    return (
        3
        * size.runs
        * size.features
        * min(region, size.features)
        * (size.volumes + 2 * region)
        / 4e11
    )


def _transform_gb(size: DataSize) -> float:
    return 4e-9 * size.features * min(size.features, _USUAL_REGION)


def _is_small(size: DataSize) -> bool:
    return size.run_gb < 0.005


def alignment_regions(*, name: str = "alignment_regions", **inputs: Any) -> StepNode:
    """Divide the features into contiguous clusters, and large clusters into compact pieces."""
    return step_node(AlignmentRegions(**inputs), name, mem_gb=0.2, small=True)


def hyperalign(*, name: str = "hyperalign", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Fit subjects' rotations by three-pass Procrustes hyperalignment, region by region.

    Each series is z-scored. A film that a subject lacks is filled with the others' mean for the
    fit. In ``size``, a run is one subject's films together.
    """
    region_gb = size.gb * min(1, _USUAL_REGION / size.features)
    minutes = 0.1 + alignment_minutes(size) / inputs.get("n_chunks", 1)
    mem_gb = 0.1 + 1.5 * region_gb + 2 * size.runs * min(_transform_gb(size), 0.004)
    return step_node(Hyperalign(**inputs), name, mem_gb=mem_gb, minutes=minutes)


def save_alignment(
    *, name: str = "save_alignment", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Gather the chunks of ``hyperalign`` into a model file, which ``read_model`` opens."""
    mem_gb = 3 * (size.run_gb + _transform_gb(size))
    minutes = 0.1 + size.runs * _transform_gb(size) / 2
    return step_node(
        SaveAlignment(**inputs), name, mem_gb=mem_gb, minutes=minutes, small=_is_small(size)
    )


def align_to_model(
    *, name: str = "align_to_model", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Align new subjects to a saved template, on whichever of its films they saw."""
    mem_gb = 0.1 + 6 * size.run_gb + 3 * _transform_gb(size)
    return step_node(
        AlignToModel(**inputs), name, mem_gb=mem_gb, minutes=0.1 + alignment_minutes(size)
    )


def apply_transform(
    *, name: str = "apply_transform", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Z-score one subject's series and take it into the shared space; other features are zero."""
    mem_gb = 0.1 + 6 * size.run_gb + _transform_gb(size)
    minutes = 0.05 + size.run_gb
    return step_node(
        ApplyTransform(**inputs), name, mem_gb=mem_gb, minutes=minutes, small=_is_small(size)
    )


def match_segments(
    *, name: str = "match_segments", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Match each subject's film segments to the others' mean, with and without alignment."""
    return step_node(MatchSegments(**inputs), name, mem_gb=0.5, minutes=0.1 + 2 * size.gb)


def write_aligned(
    *, name: str = "write_aligned", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Write aligned series with a study table, so that any other command can read them."""
    # A brain fills about a quarter of its image.
    return step_node(
        WriteAligned(**inputs), name, mem_gb=6 * size.run_gb, minutes=0.1 + 2 * size.gb
    )


def alignment_gain_figure(*, name: str = "alignment_gain_figure", **inputs: Any) -> StepNode:
    """Draw each subject's accuracy with and without alignment."""
    return step_node(AlignmentGainFigure(**inputs), name, mem_gb=0.1)
