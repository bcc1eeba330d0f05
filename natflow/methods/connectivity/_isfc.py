"""Inter-subject functional correlation (ISFC), over whole runs and in sliding windows.

Shapes: N runs, T volumes, R regions, M windows, E edges. Edges are numbered as in
``numpy.triu_indices(R, 1)``.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import unit_series
from natflow.methods.resampling._draws import feature_blocks, uniform_draws

_CACHED_VALUES = 200_000
# Below this share of a matrix, picking edges one by one beats the whole product.
_FEW_EDGES = 0.04


def number_names(names: Sequence[Hashable]) -> np.ndarray:
    """Return each name's number, counting the different names in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], dtype=np.intp)


def window_starts(n_volumes: int, window: int, step: int) -> np.ndarray:
    """Return the (M,) first volumes of the windows that fit in a run."""
    return np.arange(0, n_volumes - window + 1, step)


def edge_regions(n_edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the two (E,) regions of each edge."""
    first, second = np.triu_indices(round((1 + np.sqrt(1 + 8 * n_edges)) / 2), 1)
    return first, second


def reference_sets(
    person: int,
    people: np.ndarray,
    repeats: np.ndarray,
    reference: np.ndarray,
    *,
    size: int,
    folds: int,
    seed: int,
) -> np.ndarray:
    """Draw (folds, size) runs of other people in the reference group, balanced over repeats.

    ``people``, ``repeats`` and the mask ``reference`` are (N,). Sets are smaller if runs are few.
    """
    candidates = np.flatnonzero(reference & (people != person))
    if not candidates.size:
        raise ValueError("the reference group needs at least two people")
    keys = uniform_draws(seed, f"isfc/reference/{person}", range(folds), 2 * candidates.size)
    order, tie_breaks = np.hsplit(keys, 2)
    turn = np.empty_like(order)
    for repeat in np.unique(repeats[candidates]):
        members = repeats[candidates] == repeat
        turn[:, members] = order[:, members].argsort(axis=1).argsort(axis=1)
    return candidates[np.argsort(turn + tie_breaks, axis=1)[:, :size]]


def reference_weights(
    people: np.ndarray,
    repeats: np.ndarray,
    reference: np.ndarray,
    *,
    size: int = 6,
    folds: int = 500,
    seed: int = 0,
) -> np.ndarray:
    """Return (N, N) weights: the share of each run (column) in each run's reference sets.

    ISFC is linear in the reference, so one weighted mean stands exactly for all the folds.
    """
    weights = np.empty((len(people), len(people)))
    for person in np.unique(people):
        sets = reference_sets(person, people, repeats, reference, size=size, folds=folds, seed=seed)
        weights[people == person] = np.bincount(sets.ravel(), minlength=len(people)) / sets.size
    return weights


def _with_references(
    series: np.ndarray, weights: np.ndarray, against_mean: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Unit series and their weighted references, both (N, T, R) and NaN where there is none."""
    own, valid = unit_series(series)
    others = (weights @ own.reshape(len(own), -1)).reshape(own.shape)
    scale = np.linalg.norm(others, axis=1) if against_mean else weights @ valid.astype(np.float32)
    others /= np.where(scale > 1e-6, scale, np.nan)[:, None, :]
    own.transpose(0, 2, 1)[~valid] = np.nan
    return own, others


def _symmetrised(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(A'B + B'A) / 2 for each run, as one product."""
    left = np.concatenate([own, others], axis=1) * np.float32(0.5)
    return left.transpose(0, 2, 1) @ np.concatenate([others, own], axis=1)


def _at_edges(
    own: np.ndarray, others: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """The (N, E) entries of `_symmetrised`, without the rest."""
    own, others = (np.ascontiguousarray(x.transpose(2, 1, 0)) for x in (own, others))
    values = np.empty((len(first), own.shape[2]), np.float32)
    for edges in feature_blocks(len(first), _CACHED_VALUES // (4 * own[0].size)):
        i, j = first[edges], second[edges]
        values[edges] = np.einsum("etn,etn->en", own[i], others[j])
        values[edges] += np.einsum("etn,etn->en", own[j], others[i])
    return 0.5 * values.T


def isfc(series: ArrayLike) -> np.ndarray:
    """Correlate each subject's regions with those of the other subjects' mean.

    Parameters
    ----------
    series : (S, T, R) array
        Each series is z-scored before the mean is taken.

    Returns
    -------
    (S, R, R) array
        Symmetrised, with the leave-one-out ISC on the diagonal. NaN at a subject's flat or
        incomplete regions, which are left out of the others' references.
    """
    series = np.asarray(series)
    if series.ndim != 3 or len(series) < 2:
        raise ValueError("series must be subjects x volumes x regions, with two subjects or more")
    weights = 1 - np.eye(len(series), dtype=np.float32)
    return _symmetrised(*_with_references(series, weights, against_mean=True))


def windowed_isfc(
    series: np.ndarray,
    weights: np.ndarray,
    window: int,
    step: int,
    *,
    edges: np.ndarray | None = None,
    against_mean: bool = False,
    out: np.ndarray | None = None,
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
    for index, start in enumerate(starts):
        own, others = _with_references(series[:, start : start + window], weights, against_mean)
        if len(places) < _FEW_EDGES * n_regions**2:
            out[:, index] = _at_edges(own, others, *np.divmod(places, n_regions))
            continue
        for runs in feature_blocks(n_runs, _CACHED_VALUES // n_regions**2):
            matrices = _symmetrised(own[runs], others[runs]).reshape(-1, n_regions**2)
            out[runs, index] = matrices.take(places, axis=1, mode="clip")
    return out
