"""Maps as files, cluster tables and figures."""

from typing import Any

from natflow.interfaces._node import StepNode, step_node
from natflow.nodes.spaces._maps import BrainFigure, ClusterTable, WriteMap


def write_map(*, name: str = "write_map", **inputs: Any) -> StepNode:
    """Write one or more maps in the format of the runs: NIfTI, MGH, GIFTI, CIFTI or a table."""
    return step_node(WriteMap(**inputs), name, mem_gb=0.4, small=True)


def cluster_table(*, name: str = "cluster_table", **inputs: Any) -> StepNode:
    """Find the clusters of a map that is 0 or NaN elsewhere, and drop the small ones.

    Positive and negative clusters are kept apart. The table gives each one's peak, coordinates,
    size, hemisphere and atlas label.
    """
    return step_node(ClusterTable(**inputs), name, mem_gb=0.3, small=True)


def brain_figure(*, name: str = "brain_figure", **inputs: Any) -> StepNode:
    """Draw maps on volume slices or an inflated surface; parcels without an atlas, as a plot.

    Zero and NaN are not coloured.
    """
    return step_node(BrainFigure(**inputs), name, mem_gb=0.3)
