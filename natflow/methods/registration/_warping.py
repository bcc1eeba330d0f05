"""Taking images from one space to another, with one interpolation.

Shapes: N points, and X, Y, Z of a grid. Points are RAS millimetres.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from natflow.methods.registration._cubic_spline import cubic_values
from natflow.methods.registration._transforms import apply, fit_affine

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
_INVERSION_STEPS = 10


@dataclass(frozen=True, eq=False)
class Image:
    """(X, Y, Z) values and the affine from their indices to millimetres."""

    data: np.ndarray
    affine: np.ndarray

    @property
    def voxel_mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def points(self, mask: np.ndarray | None = None) -> np.ndarray:
        """Return the (N, 3) centres of all voxels, or of those in a mask."""
        return apply(
            self.affine, np.argwhere(np.ones(self.data.shape, bool) if mask is None else mask)
        )

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Tell which of (N, 3) points lie in some voxel."""
        voxels = apply(np.linalg.inv(self.affine), points)
        within = (voxels >= -0.5) & (voxels <= np.array(self.data.shape) - 0.5)
        return np.asarray(within.all(axis=1))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Interpolate linearly; beyond the edge, the edge's values go on."""
        voxels = apply(np.linalg.inv(self.affine), points).T
        np.clip(voxels, 0, np.array(self.data.shape)[:, None] - 1, out=voxels)
        return ndimage.map_coordinates(self.data, voxels, np.float32, order=1, mode="mirror")

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Interpolate, with 0 beyond the edge."""
        return np.where(self.covers(points), self.at(points), np.float32(0))

    def smoothed(self, fwhm: float) -> "Image":
        sigma = fwhm / FWHM_PER_SIGMA / self.voxel_mm
        return Image(ndimage.gaussian_filter(self.data, sigma, output=np.float32), self.affine)

    def on_grid(self, shape: Sequence[int], affine: np.ndarray) -> "Image":
        """Interpolate linearly on another grid, with 0 beyond the edge."""
        voxels = np.linalg.inv(self.affine) @ affine
        data = ndimage.affine_transform(self.data, voxels, 0, tuple(shape), np.float32, order=1)
        return Image(data, affine)

    def resized(self, voxel_mm: np.ndarray) -> "Image":
        """Interpolate linearly on voxels of another size along the same axes."""
        steps = voxel_mm / self.voxel_mm
        shape = ((np.array(self.data.shape) - 1) / steps).astype(int) + 1
        data = ndimage.affine_transform(
            self.data, np.diag(steps), 0, tuple(shape), np.float32, order=1, mode="nearest"
        )
        return Image(data, self.affine * [*steps, 1])


def summed(images: Sequence[Image]) -> Image:
    """Add up images of one grid."""
    return Image(np.sum([image.data for image in images], axis=0), images[0].affine)


@dataclass(frozen=True, eq=False)
class Normalization:
    """Where the template's points lie in a subject: first displaced, if at all, then by an affine.

    ``warp`` is the (X, Y, Z, 3) displacement in millimetres, on the template grid ``grid``.
    """

    affine: np.ndarray
    warp: np.ndarray | None = None
    grid: np.ndarray | None = None

    def _displacement(self, points: np.ndarray) -> np.ndarray:
        if self.warp is None or self.grid is None:
            return np.zeros_like(points)
        return np.column_stack([Image(self.warp[..., i], self.grid).at(points) for i in range(3)])

    def to_subject(self, points: np.ndarray) -> np.ndarray:
        """Map (N, 3) points of the template."""
        return apply(self.affine, points + self._displacement(points))

    def carry(self, images: Sequence[Image]) -> list[Image]:
        """Return template images of one grid in the subject's millimetres."""
        if self.warp is None:
            return [Image(image.data, self.affine @ image.affine) for image in images]
        sources = targets = images[0].points()
        for _ in range(_INVERSION_STEPS):  # damped, so that it converges where the warp stretches
            sources = sources + 0.6 * (targets - self._displacement(sources) - sources)
        return [
            Image(image.inside(sources).reshape(image.data.shape), self.affine @ image.affine)
            for image in images
        ]


def normalization_from_points(brain: Image, moved: np.ndarray, nonlinear: bool) -> Normalization:
    """Split the (N, 3) places of all the template's voxels into an affine and what it leaves."""
    points = brain.points()
    known = np.isfinite(moved).all(axis=1)
    fitted = known & (brain.data.ravel() > 0)
    affine = fit_affine(points[fitted], moved[fitted])
    if not nonlinear:
        return Normalization(affine)
    warp = np.where(known[:, None], apply(np.linalg.inv(affine), moved) - points, 0)
    return Normalization(affine, warp.reshape(*brain.data.shape, 3).astype("f4"), brain.affine)


def symmetric_normalization(t1w: Image, template: Image, affine: np.ndarray) -> Normalization:
    """Refine an affine by dipy's SyN with local cross-correlation, on the template's grid."""
    from dipy.align import VerbosityLevels
    from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
    from dipy.align.metrics import CCMetric

    shape, grid = template.data.shape, template.affine
    moving = t1w.smoothed(template.voxel_mm[0] / 2).on_grid(shape, affine @ grid).data
    # The template has no skull; the margin lets a brain that sticks out be drawn in.
    moving *= ndimage.binary_dilation(template.data > 0.1 * template.data.max())
    optimizer = SymmetricDiffeomorphicRegistration(CCMetric(3, radius=3), level_iters=[40, 20, 5])
    optimizer.verbosity = VerbosityLevels.NONE
    mapping = optimizer.optimize(
        template.data, moving, static_grid2world=grid, moving_grid2world=grid
    )
    return Normalization(affine, np.asarray(mapping.get_forward_field(), np.float32), grid)


def template_correlation(t1w: Image, template: Image, normalization: Normalization) -> float:
    """Return Pearson's r between the template's brain and what the subject has there."""
    brain = template.data > 0.1 * template.data.max()
    values = t1w.inside(normalization.to_subject(template.points(brain)))
    return float(np.corrcoef(values, template.data[brain])[0, 1]) if np.ptp(values) else 0.0


def follow_head(frame: Image, motion: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a volume's values at (N, 3) points of the head, given as in the first volume."""
    return cubic_values(frame.data, np.linalg.inv(frame.affine) @ motion, points)
