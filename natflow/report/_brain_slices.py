"""Slices through a volume map, over the MNI template or the data's own mask."""

from functools import cache
from typing import NamedTuple

import numpy as np

from natflow.io._grid import VoxelGrid, transform
from natflow.report._brain_colours import Scale
from natflow.spaces._mni import is_mni, mni_template
from natflow.spaces._space import Space

_SAGITTAL, _CORONAL, _AXIAL = range(3)
_MASK_GREY = 0.86


class Panel(NamedTuple):
    """An RGB picture with its first row on top, its size in millimetres, and its captions."""

    picture: np.ndarray
    width: float
    height: float
    caption: str
    has_sides: bool = False


@cache
def _mni_backdrop() -> tuple[VoxelGrid, np.ndarray]:
    grid, template = mni_template()
    grid, template = grid.cropped(template, template > 0)
    return grid, np.where(template > 0, 0.12 + 0.85 * template, np.float32(1))


def backdrop(space: Space) -> tuple[VoxelGrid, np.ndarray]:
    """Return a grey image, white outside the brain, whose axes run right, forward and up."""
    from nibabel import orientations

    if is_mni(space):
        return _mni_backdrop()
    turns = orientations.io_orientation(space.grid.affine)
    mask = orientations.apply_orientation(space.mask, turns)
    affine = space.grid.affine @ orientations.inv_ornt_aff(turns, space.mask.shape)
    return VoxelGrid(mask.shape, affine).cropped(np.where(mask, _MASK_GREY, 1), mask)


def choose_slices(positions: np.ndarray, strengths: np.ndarray, size: int, count: int) -> list[int]:
    """Return up to ``count`` slices out of ``size``: the strongest, as far apart as they allow."""
    inside = (positions >= 0) & (positions < size)
    positions, strengths = positions[inside], strengths[inside].astype(float)
    peaks = np.zeros(size)
    np.maximum.at(peaks, positions, strengths)
    scores = peaks * np.bincount(positions, strengths**2, size) ** 0.25
    every, chosen = np.arange(size), list[int]()

    def distances(*more: float) -> np.ndarray:
        return np.abs(every[:, None] - np.array([*chosen, *more])).min(axis=1)

    spacing = size / (2 * count + 1)
    for apart in (spacing, spacing / 2, spacing / 4):
        while len(chosen) < count and (free := scores * (distances(-size) >= max(apart, 1))).any():
            chosen.append(int(free.argmax()))
    while len(chosen) < min(count, size):
        chosen.append(int(distances(-1, size).argmax()))
    return sorted(chosen)


class SliceViews:
    """Cuts maps of one space."""

    def __init__(self, space: Space, compact: bool) -> None:
        self._space, self._compact = space, compact
        self._frame, self._grey = backdrop(space)
        points = transform(space.grid.affine, space.voxels)
        self._positions = np.rint(self._frame.positions(points)).astype(np.intp)

    def rows(self, values: np.ndarray, scale: Scale, guide: np.ndarray) -> list[list[Panel]]:
        """Return slices of an (F,) map, through the peaks of ``guide``; NaN has no colour."""
        if min(self._frame.shape) == 1:
            plan = [[(_AXIAL - self._frame.shape[::-1].index(1), 1)]]
        elif self._compact:
            plan = [[(_SAGITTAL, 1), (_AXIAL, 6)]]
        else:
            plan = [[(_AXIAL, 7)], [(_SAGITTAL, 3), (_CORONAL, 3)]]
        image = self._space.on_grid(values)
        guide = guide[len(self._space.vertices) :]
        shown = np.isfinite(guide)
        positions, strengths = self._positions[shown], np.abs(guide[shown])
        if scale.categories:
            strengths = np.ones(len(strengths))
        return [
            [
                self._panel(image, scale, axis, index)
                for axis, count in row
                for index in choose_slices(
                    positions[:, axis], strengths, self._frame.shape[axis], count
                )
            ]
            for row in plan
        ]

    def _panel(self, image: np.ndarray, scale: Scale, axis: int, index: int) -> Panel:
        grey = np.moveaxis(self._grey, axis, 0)[index]
        voxels = np.insert(np.argwhere(np.ones(grey.shape, bool)), axis, index, axis=1)
        points = transform(self._frame.affine, voxels)
        values = self._space.grid.sample(image, points, np.nan).reshape(grey.shape)
        anatomy = grey[..., None]
        # A trace of the anatomy shows through, so that a dense map still looks like a brain.
        colours = scale.colours(values) * (0.78 + 0.22 * np.minimum(anatomy / _MASK_GREY, 1))
        picture = np.where(np.isfinite(values)[..., None], colours, anatomy)
        width, height = np.delete(self._frame.voxel_mm, axis) * grey.shape
        caption = f"{'xyz'[axis]} = {round(points[:, axis].mean())}"
        return Panel(np.rot90(picture), width, height, caption, axis != _SAGITTAL)
