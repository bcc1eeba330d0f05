"""The last steps of a workflow."""

from typing import Any

from natflow.interfaces._node import StepNode, step_node
from natflow.nodes.results._publish import Publish
from natflow.nodes.results._report import WriteReport


def write_report(*, name: str = "report", **inputs: Any) -> StepNode:
    """Write the report, methods text, settings and summary of one of the built-in workflows."""
    return step_node(WriteReport(**inputs), name, mem_gb=0.3, small=True)


def publish(*, name: str = "publish", **inputs: Any) -> StepNode:
    """Copy results into a folder, all or none; an earlier run's move to ``previous/``."""
    return step_node(Publish(**inputs), name, small=True)
