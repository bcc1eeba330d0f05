"""Cleaning one run."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.nodes.series._cleaning import Clean, Despike


def clean(*, name: str = "clean", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Replace a run's moved frames by a spline; remove confounds, trends and slow waves."""
    return step_node(
        Clean(**inputs),
        name,
        mem_gb=0.2 + 2 * size.run_gb,
        minutes=0.02 + size.run_gb,
        small=size.run_gb < 0.005,
    )


def despike(*, name: str = "despike", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Remove sudden events from a run by wavelet despiking, which needs no confound table."""
    return step_node(
        Despike(**inputs),
        name,
        mem_gb=0.2 + 2 * size.run_gb,
        minutes=0.02 + 3 * size.run_gb,
        small=size.run_gb < 0.001,
    )
