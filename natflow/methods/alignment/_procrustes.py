"""Orthogonal Procrustes fits.

Shapes: V features, C components.
"""

from typing import Any

import numpy as np

# Single precision cannot tell a smaller share of the first singular value from zero.
_RANK_TOLERANCE = 1e-6


def procrustes(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the orthogonal (V, V) matrix R that brings ``source @ R`` closest to ``target``.

    With more features than volumes, or with flat features, many matrices fit equally well. The
    one nearest the identity is returned, so what the data say nothing about is not scrambled.
    """
    left, singular, right = _svd(source.T @ target)
    rank = min(len(source), int(np.sum(singular > _RANK_TOLERANCE * singular[0])))
    if rank < len(singular):
        free_left, _, free_right = _svd(left[:, rank:].T @ right[rank:].T)
        left[:, rank:] = left[:, rank:] @ (free_left @ free_right)
    return left @ right


def nearest_orthonormal(matrix: np.ndarray) -> np.ndarray:
    """Return the (V, C) matrix with orthonormal columns that is nearest to this one; C <= V."""
    exact = matrix.astype(float)
    squares, axes = np.linalg.eigh(exact.T @ exact)
    if squares[0] > 1e-9 * squares[-1]:
        # Several times quicker than an SVD, and as exact while the columns are independent.
        return (exact @ (axes / np.sqrt(squares) @ axes.T)).astype(matrix.dtype)
    left, _, right = _svd(matrix, full_matrices=False)
    return left @ right


def _svd(matrix: np.ndarray, full_matrices: bool = True) -> Any:
    from scipy import linalg  # numpy's would work in double precision, at twice the cost

    try:
        return linalg.svd(matrix, full_matrices, check_finite=False)
    except linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices, lapack_driver="gesvd")
