"""A lattice of voxels in millimetres, whichever way its axes are stored."""

from dataclasses import dataclass
from itertools import product

import numpy as np

# Headers round their affines; this share of a voxel is no real displacement.
_TOLERANCE = 0.02


def transform(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a (4, 4) affine to (N, 3) points."""
    return points @ affine[:3, :3].T + affine[:3, 3]


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """Shape and affine of an image. Grids that differ only in orientation are equal."""

    shape: tuple[int, ...]
    affine: np.ndarray
    # NIfTI's code for what the millimetres refer to: 1 scanner, 2 aligned, 4 MNI.
    code: int = 2

    @property
    def voxel_mm(self) -> np.ndarray:
        """The three edge lengths of a voxel."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def positions(self, points: np.ndarray) -> np.ndarray:
        """Return the fractional voxel indices of (N, 3) points in millimetres."""
        return transform(np.linalg.inv(self.affine), points)

    def find(self, other: "VoxelGrid", voxels: np.ndarray) -> np.ndarray | None:
        """Return the indices here of another grid's (N, 3) voxels, if this grid has them all."""
        places = self.positions(transform(other.affine, voxels))
        found = places.round().astype(np.intp)
        is_part = (
            np.allclose(sorted(self.voxel_mm), sorted(other.voxel_mm), atol=_TOLERANCE)
            and np.abs(places - found).max(initial=0) < _TOLERANCE
            and ((found >= 0) & (found < self.shape)).all()
        )
        return found if is_part else None

    def cropped(self, image: np.ndarray, inside: np.ndarray) -> tuple["VoxelGrid", np.ndarray]:
        """Return the grid of the box around ``inside``, and an image on this grid cut to it."""
        spans = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        image = image[tuple(slice(span[0], span[-1] + 1) for span in spans)]
        affine = self.affine.copy()
        affine[:3, 3] = transform(self.affine, np.array([span[0] for span in spans]))
        return VoxelGrid(image.shape, affine, self.code), image

    def sample(self, image: np.ndarray, points: np.ndarray, outside: float = 0) -> np.ndarray:
        """Return the value of the voxel nearest to each of (N, 3) points."""
        # The small extra keeps a point halfway between two voxels from depending on rounding.
        voxels = np.floor(self.positions(points) + 0.5001).astype(np.intp)
        inside = ((voxels >= 0) & (voxels < self.shape)).all(axis=1)
        values = np.full(len(points), outside, dtype=image.dtype)
        values[inside] = image[tuple(voxels[inside].T)]
        return values

    def resample(self, image: np.ndarray, target: "VoxelGrid") -> np.ndarray:
        """Return ``image`` on another grid, by nearest voxel, with 0 where it does not reach."""
        if self.shape == target.shape and np.array_equal(self.affine, target.affine):
            return image
        plane = np.argwhere(np.ones((1, *target.shape[1:]), bool))
        slices = [
            self.sample(image, transform(target.affine, plane + np.array([index, 0, 0])))
            for index in range(target.shape[0])
        ]
        return np.reshape(slices, target.shape)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, VoxelGrid):
            return NotImplemented
        mapping = np.linalg.inv(self.affine) @ other.affine
        axes = np.abs(mapping[:3, :3].round())
        if not np.array_equal(axes @ axes.T, np.eye(3)):
            return False
        corners = np.array(list(product(*((0, size - 1) for size in other.shape))))
        moved = transform(mapping, corners)
        return bool(
            np.abs(moved - moved.round()).max() < _TOLERANCE
            and np.array_equal(axes @ other.shape, self.shape)
            and np.array_equal(moved.round().min(axis=0), (0, 0, 0))
            and np.array_equal(moved.round().max(axis=0) + 1, self.shape)
        )

    def __hash__(self) -> int:
        return hash(tuple(sorted(self.shape)))

    def __str__(self) -> str:
        sizes = " x ".join(f"{size:.3g}" for size in self.voxel_mm)
        centre = transform(self.affine, (np.array(self.shape) - 1) / 2)
        where = ", ".join(f"{value:.1f}" for value in centre)
        return f"{' x '.join(map(str, self.shape))} voxels of {sizes} mm centred on ({where})"
