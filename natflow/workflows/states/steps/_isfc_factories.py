"""ISFC and the selection of its edges."""

from typing import Any

from natflow.interfaces._node import DataSize, StepNode, step_node
from natflow.workflows.states.steps._isfc import (
    CountTransients,
    DynamicIsfc,
    SelectEdges,
    StaticIsfc,
)

# Bolton et al.'s study. These steps are sized by windows, not volumes, and by regions.
WINDOWS = DataSize(runs=59, volumes=167, features=267)


def edge_count(size: DataSize) -> int:
    """Return the number of pairs of regions."""
    return size.features * (size.features - 1) // 2


def isfc_gb(size: DataSize) -> float:
    """Return the gigabytes of every run's ISFC in every window."""
    return 4e-9 * size.runs * size.volumes * edge_count(size)


def static_isfc(*, name: str = "static_isfc", size: DataSize = WINDOWS, **inputs: Any) -> StepNode:
    """Correlate each subject's regions with those of the others' mean, over the whole run."""
    matrices_gb = 4e-9 * size.runs * size.features**2
    return step_node(StaticIsfc(**inputs), name, mem_gb=9 * size.gb + matrices_gb)


def dynamic_isfc(
    *, name: str = "dynamic_isfc", size: DataSize = WINDOWS, **inputs: Any
) -> StepNode:
    """Compute each run's ISFC in sliding windows, against random sets of reference runs."""
    gb = isfc_gb(size)
    return step_node(DynamicIsfc(**inputs), name, mem_gb=0.1 + gb, minutes=0.02 + 0.1 * gb)


def count_transients(
    *, name: str = "count_transients", size: DataSize = WINDOWS, **inputs: Any
) -> StepNode:
    """Count the windows in which each edge passes the quantiles of its resting-state ISFC."""
    gb = isfc_gb(size)
    return step_node(CountTransients(**inputs), name, mem_gb=0.1 + 2 * gb, minutes=0.02 + 0.2 * gb)


def select_edges(
    *, name: str = "select_edges", size: DataSize = WINDOWS, **inputs: Any
) -> StepNode:
    """Drop the edges whose transients go with a nuisance score, at the alpha that drops most."""
    return step_node(SelectEdges(**inputs), name, mem_gb=0.1 + 1e-7 * size.runs * edge_count(size))
