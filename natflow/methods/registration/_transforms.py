"""Rigid and affine transforms, and the conventions in which programs report them.

Ours are (4, 4) matrices between RAS millimetres. A head's motion takes each of its points from
where it was in the first volume to where it is now. Shapes: T volumes, N points.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation


def apply(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Transform (N, 3) points."""
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def grid_centre(shape: Sequence[int], affine: np.ndarray) -> np.ndarray:
    """Return the millimetres of an image's middle."""
    return apply(affine, (np.array(shape[:3]) - 1) / 2)


def _about(rotations: np.ndarray, shifts: np.ndarray, centre: np.ndarray) -> np.ndarray:
    matrices = np.tile(np.eye(4), (len(shifts), 1, 1))
    matrices[:, :3, :3] = rotations
    matrices[:, :3, 3] = shifts + centre - rotations @ centre
    return matrices


def motion_matrices(parameters: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return (T, 4, 4) from (T, 6) shifts of ``centre`` and radians about x, then y, then z."""
    rotations = Rotation.from_euler("xyz", parameters[:, 3:]).as_matrix()
    return _about(rotations, parameters[:, :3], centre)


def motion_parameters(matrices: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the (T, 6) parameters that `motion_matrices` takes."""
    shifts = matrices[:, :3, :3] @ centre + matrices[:, :3, 3] - centre
    return np.hstack([shifts, Rotation.from_matrix(matrices[:, :3, :3]).as_euler("xyz")])


def nearest_rigid(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the rigid transform that moves (N, 3) points most like an affine one does."""
    moved, centre = apply(matrix, points), points.mean(axis=0)
    rotation = Rotation.align_vectors(moved - moved.mean(axis=0), points - centre)[0]
    return _about(rotation.as_matrix()[None], (moved.mean(axis=0) - centre)[None], centre)[0]


def fit_affine(points: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Return the affine transform that best takes (N, 3) points to others."""
    rows = np.linalg.lstsq(np.column_stack([points, np.ones(len(points))]), moved, rcond=None)[0]
    return np.vstack([rows.T, [0, 0, 0, 1]])


def niimath_motion(rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the (T, 4, 4) motion of an image that is not oblique, from niimath's (T, 6) rows.

    They are the correction: roll, pitch and yaw in degrees about the superior, left and
    posterior axes, then millimetres towards the same.
    """
    roll, pitch, yaw, superior, left, posterior = rows.T
    angles = np.column_stack([roll, -pitch, -yaw])
    rotations = Rotation.from_euler("zxy", angles, degrees=True).as_matrix()
    return np.linalg.inv(_about(rotations, np.column_stack([-left, -posterior, superior]), centre))


def spm_motion(rows: np.ndarray) -> np.ndarray:
    """Return the (T, 4, 4) motion from the (T, 6) rows of SPM's rp file.

    They are the correction as spm_matrix takes it: about the origin, and with the rotations about
    x and z, but not y, left-handed.
    """
    rotations = Rotation.from_euler("XYZ", rows[:, 3:] * [-1, 1, -1]).as_matrix()
    return np.linalg.inv(_about(rotations, rows[:, :3], np.zeros(3)))


def fsl_to_world(shape: Sequence[int], affine: np.ndarray) -> np.ndarray:
    """Return the matrix from an image's FSL coordinates to its RAS millimetres.

    FSL counts millimetres along the voxel axes, the first reversed if they are right-handed.
    """
    scaled = np.diag([*np.linalg.norm(affine[:3, :3], axis=0), 1.0])
    if np.linalg.det(affine) > 0:
        scaled[0] = [-scaled[0, 0], 0, 0, scaled[0, 0] * (shape[0] - 1)]
    return affine @ np.linalg.inv(scaled)
