"""Views of the inflated cortex, from a small rasteriser that is far quicker than a 3-D plot."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from natflow.methods.spaces._meshes import face_normals, vertex_normals
from natflow.report._brain_colours import Scale
from natflow.report._brain_slices import Panel
from natflow.spaces._mesh import Mesh, fsaverage_mesh, fsaverage_name
from natflow.spaces._space import Space

# Across a view, for 300 dpi with three views in a row, and with four.
_PIXELS, _COMPACT_PIXELS = 800, 600
_LIGHT = np.array([-0.2, 0.35, 0.915])
# Each view's right, up and towards the viewer.
_FROM_LEFT = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]])
_FROM_RIGHT = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
_FROM_BELOW = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


class Raster(NamedTuple):
    """For each of P covered pixels, the three vertices that it shows and their weights."""

    covered: np.ndarray
    corners: np.ndarray
    weights: np.ndarray

    def blend(self, values: np.ndarray) -> np.ndarray:
        """Return (P,) values interpolated between the vertices."""
        return np.einsum("pk,pk->p", values[self.corners], self.weights)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """Return at each pixel the value with the most weight, which gives smooth borders."""
        own = values[self.corners]
        support = np.einsum("pij,pj->pi", own[:, :, None] == own[:, None], self.weights)
        return np.take_along_axis(own, support.argmax(axis=1)[:, None], axis=1)[:, 0]


def rasterise(points: np.ndarray, faces: np.ndarray, shape: tuple[int, int]) -> Raster:
    """Find the nearest triangle at each pixel; points are (N, 3) column, row and nearness."""
    x, y = points[faces, 0], points[faces, 1]
    left, bottom = np.ceil(x.min(axis=1)).astype(int), np.ceil(y.min(axis=1)).astype(int)
    widths = np.floor(x.max(axis=1)).astype(int) - left + 1
    counts = widths * (np.floor(y.max(axis=1)).astype(int) - bottom + 1)
    face = np.repeat(np.arange(len(faces)), counts)
    row, column = np.divmod(np.arange(len(face)) - (counts.cumsum() - counts)[face], widths[face])
    row, column = row + bottom[face], column + left[face]
    dx = x[face] - column[:, None].astype(np.float32)
    dy = y[face] - row[:, None].astype(np.float32)
    weights = dx[:, [1, 2, 0]] * dy[:, [2, 0, 1]] - dx[:, [2, 0, 1]] * dy[:, [1, 2, 0]]
    with np.errstate(invalid="ignore", divide="ignore"):
        weights /= weights.sum(axis=1, keepdims=True)
    hits = np.flatnonzero((weights >= -1e-5).all(axis=1))
    nearness = np.einsum("pk,pk->p", weights[hits], points[faces[face[hits]], 2])
    pixels = row[hits] * shape[1] + column[hits]
    nearest = np.full(shape[0] * shape[1], -np.inf, nearness.dtype)
    np.maximum.at(nearest, pixels, nearness)
    winner = np.full(len(nearest), -1)
    in_front = nearness == nearest[pixels]
    winner[pixels[in_front]] = hits[in_front]
    covered = winner >= 0
    return Raster(covered.reshape(shape), faces[face[winner[covered]]], weights[winner[covered]])


def drawable_mesh(space: Space) -> Mesh | None:
    """Return the mesh to draw on: the finer fsaverage meshes begin with fsaverage5's vertices."""
    return space.mesh or (fsaverage_mesh() if fsaverage_name(space.counts) else None)


class _View:
    def __init__(self, mesh: Mesh, side: int, axes: np.ndarray, caption: str, pixels: int) -> None:
        faces = mesh.faces[(mesh.faces[:, 0] >= mesh.counts.left) == side]
        points = (mesh.inflated @ axes.T).astype(np.float32)
        own = points[np.unique(faces)]
        self._caption, self._size = caption, np.ptp(own, axis=0)[:2]
        zoom = pixels / self._size.max()
        points = (points - own.min(axis=0)) * zoom + 1
        normals = face_normals(points, faces)
        # A mesh whose triangles wind the other way has a negative volume.
        outward = np.sign(np.einsum("fk,fk->", normals, points[faces[:, 0]]))
        width, height = (self._size * zoom + 3).astype(int)
        self._raster = rasterise(points, faces[outward * normals[:, 2] > 0], (height, width))
        facing = self._raster.blend(outward * vertex_normals(points, faces) @ _LIGHT)
        self._light = (0.55 + 0.47 * np.clip(facing, 0, 1)).astype(np.float32)
        self._grey = 0.78 - 0.09 * np.tanh(6 * self._raster.blend(mesh.depth))

    def panel(self, values: np.ndarray, scale: Scale, is_stepped: bool) -> Panel:
        raster, known = self._raster, np.isfinite(values)
        share = raster.blend(known.astype(np.float32))
        shown = np.flatnonzero(share >= 0.5)
        raster = Raster(raster.covered, raster.corners[shown], raster.weights[shown])
        pixels = raster.blend(np.where(known, values, 0)) / share[shown]
        # Between a positive and a negative cluster there is no value to show.
        stepped = is_stepped | (np.abs(pixels) < (scale.floor or 0))
        edges = Raster(raster.covered, raster.corners[stepped], raster.weights[stepped])
        pixels[stepped] = edges.pick(values)
        shown, pixels = shown[np.isfinite(pixels)], pixels[np.isfinite(pixels)]
        colours = np.repeat(self._grey[:, None], 3, axis=1)
        colours[shown] = scale.colours(pixels) * (0.65 + 0.4 * colours[shown])
        picture = np.ones((*raster.covered.shape, 3), np.float32)
        picture[raster.covered] = colours * self._light[:, None]
        return Panel(picture[::-1], self._size[0], self._size[1], self._caption)


@lru_cache(maxsize=2)
def _views(mesh: Mesh, compact: bool) -> list[list[_View]]:
    """Return rows of views; a worker that draws several maps rasterises the mesh once."""
    left = [(0, _FROM_LEFT, "left lateral"), (0, _FROM_RIGHT, "left medial")]
    right = [(1, _FROM_RIGHT, "right lateral"), (1, _FROM_LEFT, "right medial")]
    if compact:
        return [[_View(mesh, *view, _COMPACT_PIXELS) for view in left + right[::-1]]]
    rows = [*left, (0, _FROM_BELOW, "left ventral")], [*right, (1, _FROM_BELOW, "right ventral")]
    return [[_View(mesh, *view, _PIXELS) for view in row] for row in rows]


class SurfaceViews:
    """Draws maps of one space from the side, the middle and below."""

    def __init__(self, space: Space, mesh: Mesh, is_stepped: bool, compact: bool) -> None:
        self._space, self._mesh, self._is_stepped = space, mesh, is_stepped
        self._views = _views(mesh, compact)

    def rows(self, values: np.ndarray, scale: Scale, _: np.ndarray) -> list[list[Panel]]:
        """Return rows of views of an (F,) map that is NaN where it has no colour."""
        left, right = np.split(self._space.on_mesh(values), [self._space.counts.left])
        values = np.concatenate([left[: self._mesh.counts.left], right[: self._mesh.counts.right]])
        return [
            [view.panel(values, scale, self._is_stepped) for view in row] for row in self._views
        ]
