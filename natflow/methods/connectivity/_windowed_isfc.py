"""ISFC in sliding windows. N runs, T volumes, R regions, M windows, E edges."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods._threading import in_threads
from natflow.methods.connectivity._isfc import (
    number_names,
    symmetrised,
    window_starts,
    with_references,
)
from natflow.methods.connectivity._reference import reference_weights
from natflow.methods.resampling._draws import feature_blocks
from natflow.methods.series._axes import subject_series

_CACHED_VALUES = 200_000
# Below this share of a matrix, picking edges one by one beats the whole product.
_FEW_EDGES = 0.04


@dataclass(frozen=True)
class WindowedIsfc:
    """Each run's ISFC in sliding windows.

    Attributes
    ----------
    values : (N, M, E) float32 array
        Edges are in the order of ``numpy.triu_indices(R, 1)``; `edge_matrix` makes matrices of
        them. NaN where one of the run's two regions is flat or incomplete in the window.
    starts : (M,) int array
        Each window's first volume.
    weights : (N, N) array
        The share of each run (column) in each run's reference.
    """

    values: np.ndarray
    starts: np.ndarray
    weights: np.ndarray


def run_numbers(names: Sequence[Hashable] | None, n_runs: int, what: str) -> np.ndarray:
    """Return the (N,) numbers of the runs' names; all differ if there are none."""
    if names is not None and len(names) != n_runs:
        raise ValueError(f"{what} needs a value for each of the {n_runs} runs, not {len(names)}")
    return number_names(range(n_runs) if names is None else list(names))


def windowed_isfc(
    series: ArrayLike,
    window: int,
    step: int = 1,
    *,
    subjects: Sequence[Hashable] | None = None,
    viewings: Sequence[Hashable] | None = None,
    reference: Sequence[bool] | None = None,
    reference_size: int = 6,
    folds: int = 500,
    seed: int = 0,
) -> WindowedIsfc:
    """Correlate each run's regions with those of other people, in sliding windows.

    As in Bolton et al. (2020), a value is the mean correlation with random sets of reference runs,
    symmetrised. Waves slower than the window should have been filtered out.

    Parameters
    ----------
    series : (N, T, R) array
        Runs x volumes x regions, all of one film.
    window, step : int
        The volumes in a window, and from one window to the next.
    subjects : sequence, optional
        Each run's subject, if some have several runs. Nobody is their own reference.
    viewings : sequence, optional
        Which viewing each run is. Reference sets are balanced over them.
    reference : sequence of bool, optional
        Which runs may serve as a reference; all, if not given. Those runs come out more alike than
        the rest, so leave it out if groups are to be compared.
    reference_size, folds : int
        The runs in a reference set, and the number of sets.
    seed : int

    Returns
    -------
    WindowedIsfc
        With ``values`` as runs x windows x edges, ``starts`` and ``weights``.

    Examples
    --------
    >>> dynamic = windowed_isfc(series, window=10)
    >>> states = IsfcStates(k=6).fit(dynamic.values)
    """
    series = subject_series(series)
    n_runs, n_volumes, n_regions = series.shape
    if not 3 <= window <= n_volumes or step < 1:
        raise ValueError(f"the window must be 3 to {n_volumes} volumes, and the step 1 or more")
    if n_regions < 2 or min(reference_size, folds) < 1:
        raise ValueError("needs two regions or more, and a reference_size and folds of 1 or more")
    allowed = np.ones(n_runs, bool) if reference is None else np.asarray(reference)
    if allowed.shape != (n_runs,) or allowed.dtype != bool:
        raise ValueError(f"reference needs True or False for each of the {n_runs} runs")
    weights = reference_weights(
        run_numbers(subjects, n_runs, "subjects"),
        run_numbers([1] * n_runs if viewings is None else viewings, n_runs, "viewings"),
        allowed,
        size=reference_size,
        folds=folds,
        seed=seed,
    )
    values = isfc_in_windows(series, weights, window, step)
    return WindowedIsfc(values, window_starts(n_volumes, window, step), weights)


def isfc_in_windows(
    series: np.ndarray,
    weights: np.ndarray,
    window: int,
    step: int,
    *,
    edges: np.ndarray | None = None,
    against_mean: bool = False,
    out: np.ndarray | None = None,
    threads: int = 1,
) -> np.ndarray:
    """Compute equation 1 of Bolton et al.: the mean correlation with the reference runs.

    Parameters
    ----------
    series : (N, T, R) array
    weights : (N, N) array
        From `reference_weights`.
    window, step : int
        In volumes.
    edges : int array, optional
        Compute only these edges.
    against_mean : bool
        Correlate with the references' mean series instead.
    out : (N, M, E) array, optional
    threads : int

    Returns
    -------
    (N, M, E) float32 array
        NaN where one of the run's two regions is flat or incomplete in the window.
    """
    n_runs, n_volumes, n_regions = series.shape
    places = np.ravel_multi_index(np.triu_indices(n_regions, 1), (n_regions, n_regions))
    places = places if edges is None else places[edges]
    starts = window_starts(n_volumes, window, step)
    if out is None:
        out = np.empty((n_runs, len(starts), len(places)), np.float32)
    weights = weights.astype(np.float32)
    is_sparse, ends = len(places) < _FEW_EDGES * n_regions**2, np.divmod(places, n_regions)

    def fill(index: int) -> None:
        volumes = slice(starts[index], starts[index] + window)
        own, others = with_references(series[:, volumes], weights, against_mean, len(starts))
        if is_sparse:
            from natflow.methods.connectivity._edge_products import edge_products

            out[:, index] = edge_products(own, others, *ends)
            return
        for runs in feature_blocks(n_runs, _CACHED_VALUES // n_regions**2):
            matrices = symmetrised(own[runs], others[runs]).reshape(-1, n_regions**2)
            out[runs, index] = matrices.take(places, axis=1, mode="clip")

    list(in_threads(fill, range(len(starts)), threads))
    return out
