"""The edges behind a metric's value in one window."""

from collections.abc import Sequence

import numpy as np

from natflow.interfaces._kinds import Array, FromTable, Rate
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.clustering._key_edges import between_group_t, expressed, strongest_edges
from natflow.methods.clustering._state_metrics import group_members
from natflow.methods.clustering._state_tests import group_pairs
from natflow.spaces._space import Space

_STATISTICS = {"homogeneity": "mean", "idiosyncrasy": "SD", "dissimilarity": "t"}


@step(
    {
        "edges": "The strongest edges for each metric, group and time; regions count from 1.",
        "degrees": "Each region's degree in those graphs.",
    },
    needs=Needs(0.4),
)
def key_edges(
    labels: Array,
    states: Array,
    windows: FromTable,
    space: Space,
    groups: Sequence[str] = (),
    share: Rate = 0.25,
    times: Sequence[float] = (),
) -> Outputs:
    """Find the strongest edges, and regions' degrees, where each metric peaks or at given times.

    Parameters
    ----------
    labels, states
        From `fit_states`.
    windows
        From `state_metrics`.
    space
        The space, which names the regions.
    groups
        Each run's group; one group, all, if not given.
    share
        The share of the edges to keep.
    times
        Seconds into the film, of which the nearest windows are used in place of the peaks.
    """
    import networkx as nx
    import pandas as pd

    members = group_members(groups, len(labels))
    pairs, edges, degrees = group_pairs(members), [], []
    for (metric, group), course in windows.groupby(["metric", "group"], sort=False):
        middles, peak = course["time"].to_numpy(), np.argmax(course["value"].fillna(-1))
        sides = pairs[group] if metric == "dissimilarity" else (members[group],)
        for window in sorted({np.abs(middles - time).argmin() for time in times}) or [peak]:
            rows = [expressed(states, labels[runs, window]) for runs in sides]
            graph = strongest_edges(_edge_values(metric, rows), share)
            about = {"metric": metric, "group": group, "time": middles[window]}
            about["statistic"] = _STATISTICS[metric]
            listed = nx.to_pandas_edgelist(graph).reindex(columns=["source", "target", "weight"])
            ends = {"first": listed.source + 1, "second": listed.target + 1}
            edges.append(pd.DataFrame(about | ends | {"value": listed.weight}))
            regions = {"number": np.arange(len(graph)) + 1, "region": space.names or None}
            degrees.append(pd.DataFrame(about | regions | {"degree": dict(graph.degree).values()}))
    return {"edges": pd.concat(edges), "degrees": pd.concat(degrees)}


def _edge_values(metric: str, rows: list[np.ndarray]) -> np.ndarray:
    """The metric's statistic over the states that one group's runs express, or two groups'."""
    if min(map(len, rows)) < (1 if metric == "dissimilarity" else 2):
        return np.full(rows[0].shape[1], np.nan)
    if metric == "dissimilarity":
        return between_group_t(*rows)
    return rows[0].mean(axis=0) if metric == "homogeneity" else rows[0].std(axis=0, ddof=1)
