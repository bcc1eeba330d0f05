"""Connectivity within one run. T volumes, F features, E = F (F - 1) / 2 edges."""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import unit_series

Kind = Literal["correlation", "partial correlation", "covariance", "precision", "tangent"]


def upper_edges(matrices: np.ndarray) -> np.ndarray:
    """Return the (..., E) edges of (..., F, F) matrices, in the order of ``triu_indices(F, 1)``."""
    return matrices[..., *np.triu_indices(matrices.shape[-1], 1)]


def edge_matrix(edges: ArrayLike, diagonal: float = np.nan) -> np.ndarray:
    """Return the symmetric matrix of edges that are in the order of ``numpy.triu_indices(F, 1)``.

    Parameters
    ----------
    edges : (..., E) array
    diagonal : float

    Returns
    -------
    (..., F, F) array
    """
    edges = np.asarray(edges)
    n = round((1 + (1 + 8 * edges.shape[-1]) ** 0.5) / 2)
    if n * (n - 1) // 2 != edges.shape[-1]:
        raise ValueError(f"{edges.shape[-1]:,} values are not the edges of any square matrix")
    matrices = np.full((*edges.shape[:-1], n, n), diagonal, np.result_type(edges, np.float32))
    i, j = np.triu_indices(n, 1)
    matrices[..., i, j] = matrices[..., j, i] = edges
    return matrices


def shrinks(kind: str, shrink: bool | None) -> bool:
    """Tell whether the covariance is shrunk; by default, only where it is inverted."""
    return kind not in ("correlation", "covariance") if shrink is None else shrink


def _covariance(series: np.ndarray, shrink: bool) -> np.ndarray:
    if shrink:
        from sklearn.covariance import ledoit_wolf

        return ledoit_wolf(series)[0]
    centred = series - series.mean(axis=0)
    return centred.T @ centred / len(series)


def _of_eigenvalues(function: np.ufunc, matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= 1e-12 * values[-1]:
        raise ValueError(
            "the covariance cannot be inverted; leave shrinkage on, or use fewer features"
        )
    return (vectors * function(values)) @ vectors.T


def _unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(matrix))
    return matrix / np.outer(scale, scale)


def mean_covariance(runs: Iterable[np.ndarray]) -> np.ndarray:
    """Return the (F, F) geometric mean of runs' covariances; NaN at features that any lacks."""
    from nilearn.connectome import ConnectivityMeasure

    series = [np.asarray(run, float) for run in runs]
    valid = np.all([unit_series(run)[1] for run in series], axis=0)
    if len(series) < 2 or valid.sum() < 2:
        raise ValueError("the tangent space needs two runs or more that share two usable features")
    measure = ConnectivityMeasure(kind="tangent", standardize=False)
    mean = np.full((len(valid), len(valid)), np.nan)
    mean[np.ix_(valid, valid)] = measure.fit([run[:, valid] for run in series]).mean_
    return mean


def correlation_matrix(
    series: ArrayLike,
    kind: Kind = "correlation",
    *,
    shrink: bool | None = None,
    reference: np.ndarray | None = None,
) -> np.ndarray:
    """Compute the connectivity between the features of one run.

    Parameters
    ----------
    series : (T, F) array
    kind : {"correlation", "partial correlation", "covariance", "precision", "tangent"}
        As in nilearn's ``ConnectivityMeasure``.
    shrink : bool, optional
        Use Ledoit and Wolf's estimator, as nilearn does. By default only the kinds that invert the
        covariance do, so "correlation" is Pearson's r.
    reference : (F, F) array, optional
        For "tangent": the geometric mean of the group's covariances.

    Returns
    -------
    (F, F) array
        NaN for a feature that is flat or has a missing value.
    """
    if kind not in get_args(Kind):
        raise ValueError(f"kind must be one of {', '.join(get_args(Kind))}, not {kind!r}")
    values = np.asarray(series, float)
    if values.ndim != 2 or values.shape[1] < 2:
        raise ValueError(f"series must be time x two or more features, not {values.shape}")
    valid = unit_series(values)[1]
    if kind == "tangent":
        if reference is None or reference.shape != (len(valid), len(valid)):
            raise ValueError("'tangent' needs a reference of features x features")
        valid &= np.isfinite(np.diag(reference))
    inside, result = np.ix_(valid, valid), np.full((len(valid), len(valid)), np.nan)
    if not valid.any():
        return result
    values = values[:, valid]
    if kind == "correlation":
        values = (values - values.mean(axis=0)) / values.std(axis=0)
    matrix = _covariance(values, shrinks(kind, shrink))
    if kind in ("precision", "partial correlation"):
        matrix = _of_eigenvalues(np.reciprocal, matrix)
    if kind == "correlation":
        matrix = np.clip(_unit_diagonal(matrix), -1, 1)
    elif kind == "partial correlation":
        matrix = 2 * np.eye(len(matrix)) - _unit_diagonal(matrix)
    elif kind == "tangent" and reference is not None:
        whitening = np.linalg.inv(_of_eigenvalues(np.sqrt, reference[inside]))
        matrix = _of_eigenvalues(np.log, whitening @ matrix @ whitening)
    result[inside] = matrix
    return result
