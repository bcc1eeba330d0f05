"""A volume map as data for the report's own viewer, explorer.js."""

import base64
import gzip
from typing import Any

import numpy as np

from natflow.io._grid import VoxelGrid
from natflow.report._brain_colours import Scale
from natflow.report._brain_slices import backdrop
from natflow.spaces._space import Space

_LARGEST = 32767
_NO_VALUE = -32768


def _volume(grid: VoxelGrid, **images: np.ndarray) -> dict[str, Any]:
    packed = {
        name: base64.b64encode(gzip.compress(image.tobytes(), 1, mtime=0)).decode()
        for name, image in images.items()
    }
    return {
        "shape": [int(size) for size in grid.shape],
        "toWorld": grid.affine[:3].tolist(),
        "toVoxel": np.linalg.inv(grid.affine)[:3].tolist(),
        **packed,
    }


def volume_of(space: Space | None) -> Space | None:
    """Return the voxels that a space's maps can be explored on, if it has any."""
    layout = space and (space.layout or space)
    return layout if layout and layout.kind == "volume" else None


def anatomy(layout: Space) -> dict[str, Any]:
    """Return what lies behind every map of a report: the grey image and the colour scale."""
    grid, grey = backdrop(layout)
    stride = 2 if max(grey.shape) > 150 else 1
    grey = grey[::stride, ::stride, ::stride]
    grid = VoxelGrid(grey.shape, grid.affine @ np.diag([stride, stride, stride, 1]))
    colours = np.rint(255 * Scale(-1, 1).colours(np.linspace(-1, 1, 65))).astype(int)
    levels = np.rint(63 * grey).astype(np.uint8) * 4 + 3
    return {**_volume(grid, grey=levels), "mm": grid.voxel_mm.tolist(), "colours": colours.tolist()}


def overlay(space: Space, values: np.ndarray, thresholded: np.ndarray | None) -> dict[str, Any]:
    """Return an (F,) map, and where its thresholded version is not zero."""
    layout = space.layout or space
    passed = np.nan_to_num(values if thresholded is None else thresholded) != 0
    both = np.array([np.where(np.isfinite(values), values, np.nan), passed], np.float32)
    whole, kept = layout.on_grid(both if space is layout else space.painted(both))
    grid, whole = layout.grid.cropped(whole, layout.mask)
    kept = layout.grid.cropped(kept, layout.mask)[1] > 0
    sizes = np.abs(np.nan_to_num(whole))
    top = float(sizes.max()) or 1.0
    coded = np.where(np.isnan(whole), _NO_VALUE, np.rint(whole / top * _LARGEST)).astype("<i2")
    peak = np.unravel_index(np.argmax(sizes * kept if kept.any() else sizes), sizes.shape)
    return {
        **_volume(grid, coded=coded, kept=kept),
        "top": top,
        "peak": (grid.affine @ [*peak, 1])[:3].tolist(),
        "isThresholded": thresholded is not None and bool(kept.any()),
    }
