"""Weighted means over features: smoothing, projection to a mesh and parcellation."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.sparse import csr_array

# Weighted sums of (F, K) values, as (G, K).
Weights = Callable[[np.ndarray], np.ndarray]

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
_BOX_VALUES = 6_000_000


def varying(series: np.ndarray) -> np.ndarray:
    """Return which features of a (T, F) series are neither flat nor wholly missing."""
    return np.fmax.reduce(series, axis=0) > np.fmin.reduce(series, axis=0)


def weighted_means(
    rows: np.ndarray, weights: Weights, usable: np.ndarray | bool = True
) -> np.ndarray:
    """Return the (K, G) weighted means of (K, F) rows.

    NaN and features that are not ``usable`` get no weight; a mean of nothing is NaN.
    """
    valid = np.isfinite(rows) & usable
    values = np.ascontiguousarray(np.where(valid, rows, np.float32(0)).T, dtype=np.float32)
    if (valid == valid[0]).all():
        valid = valid[:1]
    with np.errstate(invalid="ignore", divide="ignore"):
        return (weights(values) / weights(np.ascontiguousarray(valid.T, dtype=np.float32))).T


def smooth_rows(rows: np.ndarray, weights: Weights, usable: np.ndarray | bool = True) -> np.ndarray:
    """Smooth (K, F) rows; what is missing or not ``usable`` stays as it is and spreads nowhere."""
    return np.where(np.isfinite(rows) & usable, weighted_means(rows, weights, usable), rows)


def _gaussian_matrix(size: int, sigma: float) -> np.ndarray:
    distances = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    weights = np.exp(-0.5 * (distances / sigma) ** 2) * (distances <= int(4 * sigma + 0.5))
    return weights.astype(np.float32)


def volume_gaussian(mask: np.ndarray, voxel_mm: np.ndarray, fwhm: float) -> Weights:
    """Return Gaussian weights among the voxels of a 3-D mask: a matrix product for each axis."""
    voxels = np.argwhere(mask)
    voxels -= voxels.min(axis=0)
    shape = tuple(voxels.max(axis=0) + 1)
    inside = np.ravel_multi_index(voxels.T, shape)
    x, y, z = map(_gaussian_matrix, shape, fwhm / FWHM_PER_SIGMA / np.asarray(voxel_mm))

    def weigh_few(values: np.ndarray) -> np.ndarray:
        box = np.zeros((np.prod(shape), count := values.shape[1]), np.float32)
        box[inside] = values
        box = y @ (x @ box.reshape(shape[0], -1)).reshape(*shape[:2], -1)
        return (z @ box.reshape(-1, shape[2], count)).reshape(-1, count)[inside]

    def weigh(values: np.ndarray) -> np.ndarray:
        step = max(1, _BOX_VALUES // int(np.prod(shape)))
        return np.hstack(
            [weigh_few(values[:, i : i + step]) for i in range(0, values.shape[1], step)]
        )

    return weigh


def sampling_matrix(positions: np.ndarray, mask: np.ndarray) -> csr_array:
    """Return (N, V) weights that interpolate a mask's voxels trilinearly and average the samples.

    ``positions`` are (samples, N, 3) fractional voxel indices. A row sums to the share of its
    weight that lies inside the mask.
    """
    index = np.full(mask.shape, -1, np.int32)
    index[mask] = np.arange(n_voxels := np.count_nonzero(mask))
    n_samples, n_points, _ = positions.shape
    matrix = csr_array((n_points, n_voxels), dtype=np.float32)
    points = np.tile(np.arange(n_points, dtype=np.int32), n_samples)
    positions = positions.reshape(-1, 3)
    below = np.floor(positions).astype(np.intp)
    for corner in product((0, 1), repeat=3):
        voxels = below + corner
        weights = (1 - np.abs(positions - voxels)).prod(axis=1) / n_samples
        inside = np.flatnonzero(((voxels >= 0) & (voxels < mask.shape)).all(axis=1))
        columns = index[tuple(voxels[inside].T)]
        inside, columns = inside[columns >= 0], columns[columns >= 0]
        entries = weights[inside].astype(np.float32), (points[inside], columns)
        matrix = matrix + csr_array(entries, shape=matrix.shape)
    return matrix


def membership_matrix(labels: np.ndarray, n_regions: int) -> csr_array:
    """Return the (R, F) matrix with a 1 where a feature's label is the region."""
    members = np.flatnonzero(labels >= 0)
    entries = np.ones(len(members), np.float32), (labels[members], members)
    return csr_array(entries, shape=(n_regions, len(labels)))


def standard_scores(series: np.ndarray) -> np.ndarray:
    """Return a (T, F) series as float32 z-scores over its known values; flat features are NaN."""
    scores = np.empty(series.shape, np.float32)
    width = max(1, 1_000_000 // len(series))
    for first in range(0, series.shape[1], width):
        block = np.array(series[:, first : first + width], dtype=float)
        counts = np.where(varying(block), np.isfinite(block).sum(axis=0), np.nan)
        block -= np.nansum(block, axis=0) / counts
        scores[:, first : first + width] = block / np.sqrt(np.nansum(block**2, axis=0) / counts)
    return scores
