"""Weighted means over features: smoothing, projection to a mesh and parcellation."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from natflow.methods.resampling._draws import feature_blocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Weighted sums of (F, K) values, as (G, K).
Weights = Callable[[np.ndarray], np.ndarray]

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
_BLOCK_VALUES = 4_000_000
# Slices that are smoothed at a time, few enough to stay in the processor's cache.
_SLAB = 8
_VALUES_WORTH_COMPILING = 30_000_000


def varying(series: np.ndarray) -> np.ndarray:
    """Return which features of a (T, F) series are neither flat nor wholly missing."""
    return np.fmax.reduce(series, axis=0) > np.fmin.reduce(series, axis=0)


def known_mean(rows: np.ndarray) -> np.ndarray:
    """Return the (F,) mean of the finite values of (N, F) rows; NaN where there is none."""
    known = np.isfinite(rows)
    total, counts = np.sum(rows, axis=0, where=known, dtype=float), known.sum(axis=0)
    return total / np.where(counts, counts, np.nan)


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


def _reach(weights: np.ndarray) -> slice:
    """Return the columns that are not all zero."""
    used = np.flatnonzero(weights.any(axis=0))
    return slice(used[0], used[-1] + 1)


class VolumeGaussian:
    """Gaussian weights among the voxels of a 3-D mask: a matrix product for each axis.

    The box around the mask is done in slabs, each cut to its own voxels and their reach.
    """

    def __init__(self, mask: np.ndarray, voxel_mm: np.ndarray, fwhm: float) -> None:
        voxels = np.argwhere(mask)
        voxels -= voxels.min(axis=0)
        self._shape = tuple(voxels.max(axis=0) + 1)
        self._inside = np.zeros(self._shape, bool)
        self._inside[*voxels.T] = True
        x, y, z = map(_gaussian_matrix, self._shape, fwhm / FWHM_PER_SIGMA / np.asarray(voxel_mm))
        self._taps = [np.trim_zeros(np.append(g[0, :0:-1], g[0])) for g in (x, y, z)]
        self._slabs = []
        for first in range(0, self._shape[0], _SLAB):
            own = slice(*np.searchsorted(voxels[:, 0], [first, first + _SLAB]))
            if own.start == own.stop:
                continue
            low, high = voxels[own].min(axis=0), voxels[own].max(axis=0) + 1
            rows = [g[a:b] for g, a, b in zip((x, y, z), low, high, strict=True)]
            reach = _reach(rows[0]), _reach(rows[1])
            matrices = rows[0][:, reach[0]].copy(), rows[1][:, reach[1]].copy(), rows[2].T.copy()
            picks = np.ravel_multi_index((voxels[own] - low).T, tuple(high - low))
            self._slabs.append((own, reach, matrices, picks))

    def weigh_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the weighted sums of (K, F) rows."""
        box, sums = np.zeros(self._shape, np.float32), np.empty(rows.shape, np.float32)
        for row, result in zip(rows, sums, strict=True):
            box[self._inside] = row
            for own, reach, (x, y, z), picks in self._slabs:
                part = box[reach]
                slab = (x @ part.reshape(len(part), -1)).reshape(len(x), -1, part.shape[2])
                slab = (y @ slab).reshape(-1, part.shape[2]) @ z
                slab.take(picks, out=result[own], mode="clip")
        return sums

    def weigher(self, n_values: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return `weigh_rows`, or its compiled twin if there are many values to weigh."""
        if n_values < _VALUES_WORTH_COMPILING:
            return self.weigh_rows
        from natflow.methods.spaces._volume_kernel import CompiledGaussian

        return CompiledGaussian(np.argwhere(self._inside), self._taps).weigh_rows

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.weigh_rows(np.ascontiguousarray(values.T)).T


def row_blocks(series: np.ndarray) -> Iterator[slice]:
    """Yield stretches of a (T, F) series that are small enough to copy."""
    return feature_blocks(len(series), _BLOCK_VALUES // series.shape[1])


def averaged_series(series: np.ndarray, weights: Weights, n_means: int) -> np.ndarray:
    """Return the (T, G) weighted means of a (T, F) series, leaving out its flat features."""
    usable, means = varying(series), np.empty((len(series), n_means), np.float32)
    for rows in row_blocks(series):
        means[rows] = weighted_means(np.asarray(series[rows]), weights, usable)
    return means


def smoothed_blocks(series: np.ndarray, weights: Weights) -> Iterator[np.ndarray]:
    """Yield a (T, F) series smoothed, a few volumes at a time; flat features stay as they are."""
    lowest, highest = series.min(axis=0), series.max(axis=0)
    has_gaps = np.isnan(lowest)
    usable = highest > lowest
    usable[has_gaps] = varying(series[:, has_gaps])
    if not isinstance(weights, VolumeGaussian) or (usable & has_gaps).any():
        yield from (smooth_rows(np.asarray(series[r]), weights, usable) for r in row_blocks(series))
        return
    # Every volume has the same voxels, so their weights' sums are needed only once.
    weigh = weights.weigher(series.size)
    scale = 1 / np.where(usable, weigh(usable[None].astype(np.float32))[0], np.float32(1))
    idle = np.flatnonzero(~usable)
    for rows in feature_blocks(len(series), 2):
        block = np.array(series[rows]) if len(idle) else series[rows]
        if len(idle):
            block[:, idle] = 0
        smoothed = weigh(block)
        smoothed *= scale
        smoothed[:, idle] = series[rows, idle]
        yield smoothed


def sampling_matrix(positions: np.ndarray, mask: np.ndarray) -> "csr_array":
    """Return (N, V) weights that interpolate a mask's voxels trilinearly and average the samples.

    ``positions`` are (samples, N, 3) fractional voxel indices. A row sums to the share of its
    weight that lies inside the mask.
    """
    from scipy.sparse import csr_array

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


def membership_matrix(labels: np.ndarray, n_regions: int) -> "csr_array":
    """Return the (R, F) matrix with a 1 where a feature's label is the region."""
    from scipy.sparse import csr_array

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
