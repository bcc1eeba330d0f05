"""k-means and consensus clustering of any rows."""

from collections.abc import Sequence

import numpy as np

from natflow.interfaces._kinds import Count, Rate
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, Outputs, RowOutput
from natflow.interfaces._step import step
from natflow.methods.clustering import _rows
from natflow.methods.clustering._kmeans import MAX_GRAM_PATTERNS
from natflow.methods.clustering._rows import Metric
from natflow.nodes._rows import USUAL_ROWS, RowsFile, read_rows, refusing, rows_gb

_CLUSTERS = {
    "labels": RowOutput("Each row's cluster, from 0 in order of appearance; -1 if it is empty."),
    "centres": DrawnMap("Clusters x features: the mean of each cluster's rows."),
    "inertia": "The sum of squared distances to the centres.",
    "about": "The result and the method in words.",
}


def _needs(metric: str, restarts: int, size: DataSize = USUAL_ROWS) -> Needs:
    gram_gb = 4e-9 * min(size.runs * size.volumes, MAX_GRAM_PATTERNS) ** 2
    gb = 0.5 + 3 * rows_gb(size) + gram_gb * (metric == "correlation")
    return Needs(gb, 0.1 + restarts * rows_gb(size) / 5)


def _consensus_needs(
    metric: str, k: list[int], subsamples: int, size: DataSize = USUAL_ROWS
) -> Needs:
    return _needs(metric, 3 * len(k) * subsamples, size)


def _about(found: _rows.Clusters, metric: str, restarts: int, chosen: str = "") -> AsJson:
    sizes = ", ".join(f"{n:,}" for n in np.bincount(found.labels[found.labels >= 0]))
    k, distance = len(found.centres), "Euclidean" if metric == "euclidean" else metric
    return AsJson(
        {
            "finding": f"The {k} clusters have {sizes} rows. k-means finds clusters in any data, "
            "so this is a description and no test.",
            "methods": f"The {len(found.labels):,} rows were grouped into {k} clusters by k-means "
            f"({distance} distance, the best of {restarts} starts).{chosen}",
        }
    )


@step(_CLUSTERS, needs=_needs)
def kmeans(
    rows: list[RowsFile],
    k: Count,
    metric: Metric = "euclidean",
    restarts: Count = 20,
    seed: int = 0,
) -> Outputs:
    """Group rows into k clusters by k-means.

    Parameters
    ----------
    rows
        A row for each run, such as its edges; or series, whose volumes are then the rows.
    k
        The number of clusters.
    metric
        "correlation" ignores each row's mean and scale, as the states workflow does.
    restarts
        Random starts, of which the best is kept.
    seed
        Seed of the starts.

    Examples
    --------
    >>> states = flow.add(nodes.kmeans(k=4, metric="correlation"), rows=flow.runs.of("part1"))
    """
    with refusing():
        found = _rows.kmeans(read_rows(rows), k, metric=metric, restarts=restarts, seed=seed)
    return {**vars(found), "about": _about(found, metric, restarts)}


@step(
    _CLUSTERS | {"k": "The number of clusters chosen.", "table": "Each candidate's PAC."},
    needs=_consensus_needs,
)
def consensus_kmeans(
    rows: list[RowsFile],
    k: Sequence[int] = (2, 3, 4, 5, 6, 7, 8),
    metric: Metric = "euclidean",
    subsamples: Count = 50,
    share: Rate = 0.8,
    restarts: Count = 20,
    seed: int = 0,
) -> Outputs:
    """Choose the number of clusters by consensus clustering, and group the rows by k-means.

    Each candidate is fitted to random subsamples. The one chosen is that whose proportion of
    ambiguously clustered pairs (PAC) lies furthest below the trend of all.

    Parameters
    ----------
    rows
        A row for each run, such as its edges; or series, whose volumes are then the rows.
    k
        The candidate numbers of clusters.
    metric
        "correlation" ignores each row's mean and scale, as the states workflow does.
    subsamples, share
        How many subsamples to draw, and the share of the rows in each.
    restarts
        Random starts of the final fit.
    seed
        Seed of the subsamples and starts.

    Examples
    --------
    >>> edges = flow.each(nodes.correlation_matrix(), series=flow.runs)
    >>> clusters = flow.add(nodes.consensus_kmeans(k=[2, 3, 4], subsamples=20), rows=edges)
    """
    import pandas as pd

    with refusing():
        found = _rows.consensus_kmeans(
            read_rows(rows),
            k,
            metric=metric,
            subsamples=subsamples,
            share=share,
            restarts=restarts,
            seed=seed,
        )
    chosen = (
        f" That number was chosen among {min(k)} to {max(k)} by consensus clustering of "
        f"{subsamples} subsamples of {share:.0%} of the rows."
    )
    return {
        **{name: getattr(found, name) for name in ("labels", "centres", "inertia", "k")},
        "table": pd.DataFrame({"k": found.candidates, "pac": found.pac}),
        "about": _about(found, metric, restarts, chosen),
    }
