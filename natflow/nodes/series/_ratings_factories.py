"""Ratings."""

from typing import Any

from natflow.interfaces._node import StepNode, step_node
from natflow.nodes.series._ratings import LoadRatings
from natflow.study._run import Run


def load_ratings(run: Run | None = None, *, name: str | None = None, **inputs: Any) -> StepNode:
    """Read one column of ratings and bring it to the volumes of a run.

    A study's ``run`` sets every input but ``column`` and ``hrf``, and the node's name.
    """
    if run is not None:
        name = name or f"load_ratings_{run.label}"
        inputs = {
            "table": run.ratings,
            "n_volumes": run.n_volumes,
            "start": run.start,
            "file_volumes": run.info.n_volumes,
            "tr": run.tr,
        } | inputs
    return step_node(LoadRatings(**inputs), name or "load_ratings", small=True)
