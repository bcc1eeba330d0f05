"""Thresholds of maps."""

from typing import Any

from natflow.interfaces._node import StepNode, step_node
from natflow.nodes.resampling._thresholds import FamilyWiseThreshold, FdrThreshold


def fdr_threshold(*, name: str = "fdr_threshold", **inputs: Any) -> StepNode:
    """Keep a map's values where Benjamini and Hochberg's procedure finds them significant."""
    return step_node(FdrThreshold(**inputs), name, small=True)


def family_wise_threshold(*, name: str = "family_wise_threshold", **inputs: Any) -> StepNode:
    """Keep a map's values where the statistic passes the null of its maximum over the map."""
    return step_node(FamilyWiseThreshold(**inputs), name, small=True)
