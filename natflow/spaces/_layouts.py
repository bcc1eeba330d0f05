"""The space that a file covers, and values carried from one space to another."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.io._grid import VoxelGrid
from natflow.io._surface_files import VertexCounts
from natflow.spaces._mesh import BUNDLED, fsaverage_name, read_mesh
from natflow.spaces._space import Space

_CORTICES = ("CIFTI_STRUCTURE_CORTEX_LEFT", "CIFTI_STRUCTURE_CORTEX_RIGHT")


def volume_space(grid: VoxelGrid, mask: np.ndarray, format: str = "nifti") -> Space:
    """Return the space of a mask's voxels."""
    return Space("volume", format, grid=grid, mask=mask)


def surface_space(counts: VertexCounts, format: str = "gifti") -> Space:
    """Return the space of all vertices of both hemispheres."""
    every = np.arange(sum(counts))
    return Space(
        "surface", format, counts=counts, vertices=every, columns=every, n_columns=len(every)
    )


def mesh_space(surface: str) -> Space:
    """Return the space of all vertices of a bundled mesh, or of the one in a file."""
    mesh = read_mesh(surface)
    return replace(surface_space(mesh.counts), own_mesh=None if surface in BUNDLED else mesh)


def cifti_space(path: Path, axis: Any) -> Space:
    """Return the space of a dense CIFTI axis, or of all that a parcellated one covers."""
    if hasattr(axis, "voxels"):
        return _cifti_parcel_space(path, axis)
    counts = _cortex_counts(path, axis)
    vertices = axis.vertex + np.where(axis.name == _CORTICES[1], counts.left, 0)
    on_mesh, in_grid = np.flatnonzero(axis.surface_mask), np.flatnonzero(axis.volume_mask)
    on_mesh = on_mesh[np.argsort(vertices[on_mesh])]
    in_grid = in_grid[np.lexsort(axis.voxel[in_grid].T[::-1])]
    space = Space(
        "surface",
        "cifti",
        counts=counts,
        vertices=vertices[on_mesh],
        columns=np.concatenate([on_mesh, in_grid]),
        n_columns=len(axis),
    )
    if not len(in_grid):
        return space
    mask = np.zeros(axis.volume_shape, bool)
    mask[tuple(axis.voxel[in_grid].T)] = True
    if mask.sum() != len(in_grid):
        raise InputError(f"{path}: lists a voxel in two structures")
    return replace(space, grid=VoxelGrid(mask.shape, axis.affine, 4), mask=mask)


def _cortex_counts(path: Path, axis: Any) -> VertexCounts:
    if others := sorted(set(axis.nvertices) - set(_CORTICES)):
        raise InputError(f"{path}: has a surface for {others[0]}; only the cortex may have one")
    return VertexCounts(*(int(axis.nvertices.get(name, 0)) for name in _CORTICES))


def _cifti_parcel_space(path: Path, axis: Any) -> Space:
    counts = _cortex_counts(path, axis)
    on_mesh, in_grid = np.full(sum(counts), -1), np.full(axis.volume_shape or (0, 0, 0), -1)
    for parcel, (voxels, vertices) in enumerate(zip(axis.voxels, axis.vertices, strict=True)):
        in_grid[tuple(np.reshape(voxels, (-1, 3)).astype(int).T)] = parcel
        for name, members in vertices.items():
            on_mesh[np.asarray(members, int) + counts.left * _CORTICES.index(name)] = parcel
    layout = Space(
        "surface" if sum(counts) else "volume",
        "gifti" if sum(counts) else "nifti",
        grid=VoxelGrid(in_grid.shape, axis.affine, 4) if in_grid.size else None,
        mask=in_grid >= 0,
        counts=counts,
        vertices=np.flatnonzero(on_mesh >= 0),
    )
    return Space(
        "parcels",
        "cifti",
        names=tuple(map(str, axis.name)),
        layout=layout,
        layout_parcels=np.concatenate([on_mesh[on_mesh >= 0], in_grid[in_grid >= 0]]),
        columns=np.arange(len(axis)),
        n_columns=len(axis),
    )


def restrict(space: Space, keep: np.ndarray) -> Space:
    """Return the space of the features where the (F,) ``keep`` is true."""
    columns = space.columns[keep] if space.n_columns else space.columns
    if space.kind == "parcels":
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        names = tuple(name for name, kept in zip(space.names, keep, strict=True) if kept)
        parcels = renumbered[space.layout_parcels]
        return replace(space, names=names, columns=columns, layout_parcels=parcels)
    mask = space.mask.copy()
    mask[space.mask] = keep[len(space.vertices) :]
    vertices = space.vertices[keep[: len(space.vertices)]]
    return replace(space, mask=mask, vertices=vertices, columns=columns)


def transfer(path: Path, source: Space, values: np.ndarray, target: Space) -> np.ndarray:
    """Return the whole-number ``values`` of a mask or atlas at the target's features, else 0."""
    image = np.zeros(source.mask.shape, np.int32)
    image[source.mask] = values[len(source.vertices) :]
    if target.kind == "volume" and source.kind == "surface":
        raise InputError(
            f"{path}: is for the surface, but the runs are volumes; give a NIfTI file, "
            "or project the runs with --surface"
        )
    result = np.zeros(target.n_features, np.int32)
    n_vertices = len(target.vertices)
    if source.grid is not None and target.grid is not None:
        result[n_vertices:] = source.grid.resample(image, target.grid)[target.mask]
    if n_vertices and source.kind == "surface":
        result[:n_vertices] = _between_meshes(path, source, values, target)
    elif n_vertices:
        result[:n_vertices] = _from_grid(path, source.grid, image, target)
    return result


def _between_meshes(path: Path, source: Space, values: np.ndarray, target: Space) -> np.ndarray:
    is_coarser = all(map(fsaverage_name, (source.counts, target.counts))) and (
        target.counts < source.counts
    )
    if source.counts != target.counts and not is_coarser:
        raise InputError(f"{path}: has {source.counts}, but the data have {target.counts}")
    left, right = np.split(source.on_mesh(values, 0), [source.counts.left])
    return np.concatenate([left[: target.counts.left], right[: target.counts.right]])[
        target.vertices
    ]


def _from_grid(path: Path, grid: VoxelGrid, image: np.ndarray, target: Space) -> np.ndarray:
    """Give each vertex the commonest non-zero value through the depth of its cortex."""
    if target.mesh is None:
        raise InputError(
            f"{path}: is a volume, and the mesh of the data is unknown; give a file for the "
            "surface, or the mesh with --surface"
        )
    ribbon = target.mesh.ribbon(5)[[2, 1, 3, 0, 4]][:, target.vertices]
    samples = np.array([grid.sample(image, points) for points in ribbon])
    votes = (samples[:, None] == samples).sum(axis=1) * (samples != 0)
    return np.take_along_axis(samples, votes.argmax(axis=0)[None], axis=0)[0]
