"""Cubic B-spline interpolation of a volume, compiled: it is where preprocessing spends its time."""

import numpy as np
from scipy import ndimage

from natflow.methods._compiling import compiled


def _evaluate(padded: np.ndarray, matrix: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    weights, first = np.empty((3, 4), np.float32), np.empty(3, np.int64)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for axis in range(3):
            at = matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]
            at = min(max(at, 0.0), padded.shape[axis] - 4.0)
            first[axis] = int(at)
            t = at - first[axis]
            s = 1 - t
            weights[axis, 0] = s * s * s / 6
            weights[axis, 1] = 2 / 3 - t * t * (1 - t / 2)
            weights[axis, 2] = 2 / 3 - s * s * (1 - s / 2)
            weights[axis, 3] = t * t * t / 6
        total = np.float32(0)
        for i in range(4):
            for j in range(4):
                line = np.float32(0)
                for k in range(4):
                    line += weights[2, k] * padded[first[0] + i, first[1] + j, first[2] + k]
                total += weights[0, i] * weights[1, j] * line
        out[n] = total


def cubic_values(volume: np.ndarray, to_voxels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate at (N, 3) points, which a (4, 4) matrix takes to the volume's indices.

    Beyond the edge, the edge's values go on.
    """
    if not np.isfinite(to_voxels).all():
        raise ValueError("the transform has missing values")
    coefficients = ndimage.spline_filter(volume, 3, np.float32, mode="mirror")
    padded = np.ascontiguousarray(np.pad(coefficients, (1, 2), mode="reflect"))
    out = np.empty(len(points), np.float32)
    evaluate = compiled(_evaluate, fastmath=True)
    evaluate(padded, np.ascontiguousarray(to_voxels), np.ascontiguousarray(points, float), out)
    return out
