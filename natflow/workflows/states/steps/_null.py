"""The states of series that are shifted in time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import Array, Count, SeriesFile
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.clustering import _state_null
from natflow.methods.connectivity._isfc import number_names
from natflow.workflows.states.steps._isfc import stack_series
from natflow.workflows.states.steps._sizes import (
    NUMBA_GB,
    WINDOWS,
    edge_count,
    fit_minutes,
    gram_minutes,
    kmeans_gb,
)


def _needs(
    step: int, window: int = 10, count: int = 10, k: int = 250, size: DataSize = WINDOWS
) -> Needs:
    n_edges, n_patterns = min(edge_count(size), _state_null.NULL_EDGES), size.runs * size.volumes
    stride = _state_null.quick_stride(n_patterns, k, window / step)
    fitted = replace(size, volumes=-(-size.volumes // stride))
    isfc, series = 4e-9 * n_patterns * n_edges, size.gb * step
    fits = _state_null.NULL_RESTARTS * fit_minutes(fitted, n_edges, 50)
    each = 0.3 * isfc + gram_minutes(fitted, n_edges) + fits
    # Too many windows for a Gram matrix are clustered as they are, on these edges alone.
    clustering = min(kmeans_gb(fitted), 4 + 3 * isfc)
    return Needs(NUMBA_GB + 4 * series + 3 * isfc + clustering, 0.02 + count * each)


@step({"labels": "Surrogate x run x window states."}, needs=_needs)
def shifted_states(
    series: list[SeriesFile],
    weights: Array,
    k: Count,
    window: Count,
    count: Count,
    step: Count = 1,
    first: int = 0,
    subjects: Sequence[str] = (),
    edges: Array | None = None,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: Count = 1,
) -> Outputs:
    """Shift each person's series in time, and compute ISFC and states anew: the null.

    Parameters
    ----------
    series
        Each run's time x region series.
    weights
        Each run's reference, from `dynamic_isfc`.
    k
        The number of states.
    window
        Volumes in a window.
    count
        How many surrogates to fit.
    step
        Volumes from one window to the next.
    first
        The number of the first surrogate. Surrogate 0 is not shifted.
    subjects
        Each run's subject; all differ if not given.
    edges
        The numbers of the edges to use; all if not given.
    seed
        Seed of the draws.
    chunk, n_chunks
        Do only this part, from 0, of so many parts of those surrogates.
    """
    part = chunk_share(count, chunk, n_chunks)
    labels = _state_null.shifted_states(
        stack_series(series),
        number_names(subjects or range(len(series))),
        np.array(weights),
        range(first + part.start, first + part.stop),
        window=window,
        step=step,
        k=k,
        seed=seed,
        edges=None if edges is None else np.array(edges),
    )
    return {"labels": labels}
