"""The edges that drive a window's states, as graphs. K states, E edges, R regions."""

from typing import TYPE_CHECKING

import numpy as np

from natflow.methods.clustering._kmeans import NO_STATE
from natflow.methods.connectivity._isfc import edge_regions

if TYPE_CHECKING:
    import networkx as nx


def expressed(states: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the rows of the (K, E) states that runs with these labels express, one per run."""
    return states[labels[labels != NO_STATE]].astype(float)


def between_group_t(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the (E,) Student's t of two groups' rows; NaN where neither group varies."""
    squares = len(first) * first.var(axis=0) + len(second) * second.var(axis=0)
    variance = squares / max(len(first) + len(second) - 2, 1) * (1 / len(first) + 1 / len(second))
    difference = first.mean(axis=0) - second.mean(axis=0)
    return difference / np.sqrt(np.where(variance > 1e-18, variance, np.nan))


def strongest_edges(values: np.ndarray, share: float = 0.25) -> "nx.Graph":
    """Return the graph of the ``share`` of (E,) edges with the largest absolute values.

    Its nodes are all the regions, and each edge's value is its ``weight``. NaN and zero are no
    edges.
    """
    import networkx as nx

    first, second = edge_regions(len(values))
    order = np.argsort(-np.abs(values), kind="stable")
    top = order[: round(share * np.count_nonzero(~np.isnan(values)))]
    top = top[np.abs(values[top]) > 1e-9]
    graph = nx.empty_graph(second[-1] + 1)
    graph.add_weighted_edges_from(
        zip(first[top].tolist(), second[top].tolist(), values[top].tolist(), strict=True)
    )
    return graph
