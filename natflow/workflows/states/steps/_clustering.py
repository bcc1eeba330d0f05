"""From windowed ISFC to states."""

from collections.abc import Sequence

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import Array, Count, Rate
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods._threading import in_threads
from natflow.methods.clustering import _consensus, _state_null
from natflow.methods.clustering._kmeans import Patterns
from natflow.methods.clustering._state_metrics import in_film_order, state_means
from natflow.methods.connectivity._isfc import edge_regions
from natflow.workflows.states.steps._sizes import (
    NUMBA_GB,
    PANDAS_GB,
    WINDOWS,
    edge_count,
    fit_minutes,
    gram_gb,
    gram_minutes,
    isfc_gb,
    kmeans_gb,
)


def _clusterable(matrix: np.ndarray, k: int, share: float = 1.0) -> Patterns:
    patterns = Patterns(matrix)
    if (usable := int(share * patterns.usable.sum())) < k:
        raise InputError(
            f"only {usable:,} windows can be clustered, too few for {k} states; lower --k, or "
            "look for runs that are flat or have missing values"
        )
    return patterns


def _patterns_needs(size: DataSize = WINDOWS) -> Needs:
    minutes = 0.02 + gram_minutes(size, edge_count(size))
    threads = 4 if gram_gb(size) > 0.05 else 1
    # Each thread holds a run twice while it picks the edges.
    gb = 0.1 + isfc_gb(size) * (1 + 2 * threads / size.runs) + gram_gb(size)
    return Needs(gb, minutes, threads, disk_gb=gram_gb(size))


@step(
    {"patterns": "The windows' correlations with each other or, past 25,000, the windows."},
    needs=_patterns_needs,
)
def window_patterns(isfc: Array, edges: Array | None = None, num_threads: int = 1) -> Outputs:
    """Correlate every window's ISFC with every other's, once for all k-means fits.

    Parameters
    ----------
    isfc
        Run x window x edge ISFC, from `dynamic_isfc`.
    edges
        The numbers of the edges to use; all if not given.
    """
    assert isinstance(isfc, np.memmap)
    n_runs, n_windows, n_edges = isfc.shape
    used = np.arange(n_edges) if edges is None else np.array(edges)
    rows = np.empty((n_runs, n_windows, len(used)), np.float32)

    def read(run: int) -> None:
        # Read, not mapped: mapped pages would double the memory that the job is charged.
        offset = isfc.offset + run * isfc[0].nbytes
        values = np.fromfile(str(isfc.filename), isfc.dtype, n_windows * n_edges, offset=offset)
        rows[run] = values.reshape(n_windows, n_edges).take(used, axis=1)

    list(in_threads(read, range(n_runs), num_threads))
    return {"patterns": Patterns.consuming(rows.reshape(-1, len(used))).matrix}


def _subsamples_needs(k: Sequence[int] | None, count: int, size: DataSize = WINDOWS) -> Needs:
    fits = sum(
        _consensus.subsample_starts(n) * fit_minutes(size, edge_count(size), n)
        for n in k or [130] * 25
    )
    return Needs(NUMBA_GB + kmeans_gb(size), 0.02 + count * fits)


@step({"labels": "Subsample x candidate x window labels."}, needs=_subsamples_needs)
def cluster_subsamples(
    patterns: Array,
    k: list[int],
    first: int = 0,
    count: Count = 50,
    share: Rate = 0.8,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: Count = 1,
) -> Outputs:
    """Run k-means on random subsamples of the windows, for each candidate number of states.

    Parameters
    ----------
    patterns
        From `window_patterns`.
    k
        The candidate numbers of states.
    first, count
        The number of the first subsample, and how many there are.
    share
        The share of the windows in each.
    seed
        Seed of the draws.
    chunk, n_chunks
        Do only this part, from 0, of so many parts of those subsamples.
    """
    part = chunk_share(count, chunk, n_chunks)
    subsamples = range(first + part.start, first + part.stop)
    ready = _clusterable(patterns, max(k), share)
    return {"labels": _consensus.subsample_labels(ready, k, subsamples, share, seed)}


def _consensus_needs(size: DataSize = WINDOWS) -> Needs:
    gb = PANDAS_GB + NUMBA_GB + 2e-5 * size.runs * size.volumes
    return Needs(gb, 0.02 + 0.3 * (gram_gb(size) or 1))


@step(
    {
        "k": "The candidate whose PAC is furthest below the trend.",
        "table": "The PAC and its trend at each candidate.",
    },
    needs=_consensus_needs,
    file_names={"table": "consensus"},
)
def consensus(labels: list[Array], k: list[int], bounds: Sequence[float] = (0.1, 0.9)) -> Outputs:
    """Choose the number of states whose share of ambiguous pairs is furthest below the trend.

    Parameters
    ----------
    labels
        From `cluster_subsamples`, in any number of files.
    k
        The candidate numbers of states.
    bounds
        A pair's consensus is ambiguous between these two.
    """
    import pandas as pd

    tried, values = np.array(k), _consensus.pac(np.concatenate(labels), (bounds[0], bounds[1]))
    best = _consensus.furthest_below_trend(tried, values)
    table = {"k": k, "pac": values, "trend": _consensus.exponential_trend(tried, values)}
    return {"k": best, "table": pd.DataFrame(table).assign(chosen=tried == best)}


def _fit_needs(restarts: int, size: DataSize = WINDOWS) -> Needs:
    minutes = 0.03 + 0.05 * isfc_gb(size) + restarts * fit_minutes(size, edge_count(size), 50)
    return Needs(NUMBA_GB + isfc_gb(size) + kmeans_gb(size), minutes)


@step(
    {
        "labels": "Run x window states, from 0; -1 where a run has none.",
        "states": "State x edge mean ISFC; NaN at dropped edges.",
        "strengths": "State x region maps: the mean ISFC of each region's edges.",
    },
    needs=_fit_needs,
)
def fit_states(
    isfc: Array,
    patterns: Array,
    k: Count,
    edges: Array | None = None,
    restarts: Count = 50,
    seed: int = 0,
) -> Outputs:
    """Cluster all windows into states, keeping the best of several k-means fits.

    Parameters
    ----------
    isfc
        Run x window x edge ISFC, from `dynamic_isfc`.
    patterns
        From `window_patterns`.
    k
        The number of states.
    edges
        The numbers of the edges to use; all if not given.
    restarts
        Starts, of which the best fit is kept.
    seed
        Seed of the starts.
    """
    labels = _state_null.fit_states(_clusterable(patterns, k), k, restarts, seed)
    labels = in_film_order(labels.reshape(isfc.shape[:2]), k)
    used = np.arange(isfc.shape[-1]) if edges is None else np.array(edges)
    states = state_means(np.asarray(isfc), labels, k, used)
    return {"labels": labels, "states": states, "strengths": np.stack([*map(_strengths, states)])}


def _strengths(state: np.ndarray) -> np.ndarray:
    ends, values = np.concatenate(edge_regions(len(state))), np.tile(state, 2)
    known = np.bincount(ends, ~np.isnan(values))
    return np.bincount(ends, np.nan_to_num(values)) / np.where(known > 0, known, np.nan)
