"""The space of a series: where its features lie, and what format its maps take."""

import json
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from natflow._errors import InputError
from natflow.io._grid import VoxelGrid, transform
from natflow.io._surface_files import VertexCounts
from natflow.spaces._mesh import BUNDLED, Mesh, fsaverage_mesh, fsaverage_name

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FORMAT_VERSION = 1
_MESH_ARRAYS = tuple(item.name for item in fields(Mesh) if item.name != "counts")
_INDEX_ARRAYS = ("vertices", "columns", "layout_parcels")


def _nothing() -> np.ndarray:
    return np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Space:
    """The F features of a series: vertices and then voxels, or else parcels.

    Attributes
    ----------
    kind : str
        "volume", "surface" or "parcels". A CIFTI surface may have subcortical voxels too.
    format : str
        How maps are written: "nifti", "mgh", "gifti", "cifti" or "table".
    grid, mask
        The voxels are those of the 3-D mask, with its last axis fastest.
    counts, vertices, own_mesh
        The vertices, numbered through the left and then the right hemisphere.
    names : tuple of str
        The parcels.
    layout, layout_parcels
        For parcels that an atlas has placed: the atlas's space, and the parcel (or -1) at each
        of its features.
    columns, n_columns
        Which of its file's columns each feature is, unless the runs are volumes.
    headers : tuple of str
        The names of those columns, where they are found by name and a run may lack some.
    cifti_header : bytes
        The XML that describes those columns.
    """

    kind: str
    format: str
    grid: Any = None
    mask: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0), bool))
    counts: VertexCounts = VertexCounts(0, 0)  # noqa: RUF009
    vertices: np.ndarray = field(default_factory=_nothing)
    own_mesh: Mesh | None = None
    names: tuple[str, ...] = ()
    layout: "Space | None" = None
    layout_parcels: np.ndarray = field(default_factory=_nothing)
    columns: np.ndarray = field(default_factory=_nothing)
    n_columns: int = 0
    cifti_header: bytes = b""
    headers: tuple[str, ...] = ()

    @cached_property
    def voxels(self) -> np.ndarray:
        """The (V, 3) indices of the voxels."""
        return np.argwhere(self.mask)

    @property
    def n_features(self) -> int:
        """How many values a map has."""
        return len(self.names) + len(self.vertices) + int(np.count_nonzero(self.mask))

    @property
    def mesh(self) -> Mesh | None:
        """The mesh of the vertices, if it was given or comes with nilearn."""
        name = fsaverage_name(self.counts)
        return self.own_mesh or (fsaverage_mesh(name) if name in BUNDLED else None)

    @property
    def extent_unit(self) -> str:
        """The unit of ``extents``; a surface's subcortical voxels are in mm3 all the same."""
        return {"volume": "mm3", "surface": "mm2", "parcels": "parcels"}[self.kind]

    def adjacency(self) -> "csr_array":
        """Return which features share a voxel's face or a mesh's edge, as an (F, F) matrix."""
        from natflow.methods.spaces._clusters import neighbour_matrix, voxel_pairs
        from natflow.methods.spaces._meshes import mesh_edges

        pairs = [voxel_pairs(self.mask) + len(self.vertices)]
        if (mesh := self.mesh) is not None:
            feature = np.full(sum(self.counts), -1)
            feature[self.vertices] = np.arange(len(self.vertices))
            edges = feature[mesh_edges(mesh.faces)]
            pairs.append(edges[(edges >= 0).all(axis=1)])
        return neighbour_matrix(np.concatenate(pairs), self.n_features)

    def extents(self) -> np.ndarray:
        """Return each feature's volume or area; NaN for parcels and for vertices without a mesh."""
        extents = np.full(self.n_features, np.nan)
        if (mesh := self.mesh) is not None:
            from natflow.methods.spaces._meshes import vertex_areas

            extents[: len(self.vertices)] = vertex_areas(mesh.points, mesh.faces)[self.vertices]
        if self.grid is not None:
            extents[len(self.vertices) :] = abs(np.linalg.det(self.grid.affine))
        return extents

    def coordinates(self) -> np.ndarray | None:
        """Return (F, 3) millimetres, NaN where unknown, or None if no feature's place is known."""
        points = np.full((self.n_features, 3), np.nan)
        if self.layout is not None and (places := self.layout.coordinates()) is not None:
            points = self.parcel_means(places)
        if (mesh := self.mesh) is not None:
            points[: len(self.vertices)] = mesh.points[self.vertices]
        if self.grid is not None:
            points[len(self.vertices) :] = transform(self.grid.affine, self.voxels)
        return None if np.isnan(points).all() else points

    def hemispheres(self) -> np.ndarray:
        """Return "left", "right", "midline" or "" for each feature."""
        sides = self._sides()
        known = [sides < -0.5, sides > 0.5, np.isfinite(sides)]
        return np.select(known, ["left", "right", "midline"], "")

    def _sides(self) -> np.ndarray:
        if self.layout is not None:
            return self.parcel_means(self.layout._sides()[:, None])[:, 0]
        sides = np.full(self.n_features, np.nan)
        sides[: len(self.vertices)] = np.where(self.vertices < self.counts.left, -1, 1)
        if self.grid is not None:
            sides[len(self.vertices) :] = np.sign(transform(self.grid.affine, self.voxels)[:, 0])
        return sides

    def parcel_means(self, values: np.ndarray) -> np.ndarray:
        """Return the (F, K) means, in each parcel, of (N, K) values on the layout."""
        bins, size = self.layout_parcels + 1, self.n_features + 1
        sums = np.column_stack([np.bincount(bins, column, size) for column in values.T])
        with np.errstate(invalid="ignore"):
            return (sums / np.bincount(bins, minlength=size)[:, None])[1:]

    def painted(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Return parcels' (..., F) values at the features of their layout."""
        return np.where(self.layout_parcels >= 0, values[..., self.layout_parcels], fill)

    def on_grid(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Return the voxels of (..., F) values as (..., X, Y, Z) images."""
        image = np.full(values.shape[:-1] + self.mask.shape, fill, np.float32)
        image[..., self.mask] = values[..., len(self.vertices) :]
        return image

    def on_mesh(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Return the vertices of (..., F) values over both whole hemispheres."""
        full = np.full((*values.shape[:-1], sum(self.counts)), fill, np.float32)
        full[..., self.vertices] = values[..., : len(self.vertices)]
        return full


def _to_arrays(space: Space, prefix: str = "") -> dict[str, np.ndarray]:
    about: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for name in ("kind", "format", "counts", "names", "n_columns"):
        about[name] = getattr(space, name)
    if space.headers:
        about["headers"] = space.headers
    # Differences compress to almost nothing, and every step that reads a space hashes its file.
    arrays = {n: np.diff(getattr(space, n), prepend=0).astype(np.int32) for n in _INDEX_ARRAYS}
    if space.grid is not None:
        about |= {"affine": space.grid.affine.tolist(), "code": space.grid.code}
        arrays["mask"] = np.ascontiguousarray(space.mask)
    if space.own_mesh is not None:
        arrays |= {name: getattr(space.own_mesh, name) for name in _MESH_ARRAYS}
    if space.cifti_header:
        arrays["cifti_header"] = np.frombuffer(space.cifti_header, np.uint8)
    arrays["about"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
    if space.layout is not None:
        arrays |= _to_arrays(space.layout, "layout.")
    return {prefix + name: array for name, array in arrays.items()}


def _from_arrays(arrays: dict[str, np.ndarray]) -> Space:
    about = json.loads(arrays["about"].tobytes())
    if about["format_version"] > FORMAT_VERSION:
        raise InputError("this space was written by a later natflow; upgrade to read it")
    counts = VertexCounts(*about["counts"])
    parts: dict[str, Any] = {name: np.cumsum(arrays[name]) for name in _INDEX_ARRAYS}
    if "mask" in arrays:
        parts["mask"] = arrays["mask"]
        parts["grid"] = VoxelGrid(arrays["mask"].shape, np.array(about["affine"]), about["code"])
    if "faces" in arrays:
        parts["own_mesh"] = Mesh(counts, *(arrays[name] for name in _MESH_ARRAYS))
    if "cifti_header" in arrays:
        parts["cifti_header"] = arrays["cifti_header"].tobytes()
    if layout := {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith("layout.")}:
        parts["layout"] = _from_arrays(layout)
    return Space(
        about["kind"],
        about["format"],
        counts=counts,
        names=tuple(about["names"]),
        n_columns=about["n_columns"],
        headers=tuple(about.get("headers", ())),
        **parts,
    )


def write_space(path: str | Path, space: Space) -> None:
    """Write a space as .npz; the same space always gives the same bytes."""
    with open(path, "wb") as file:
        np.savez_compressed(file, **_to_arrays(space))  # type: ignore[arg-type]


def read_space(path: str | Path) -> Space:
    """Read a file that ``write_space`` wrote."""
    with np.load(path, allow_pickle=False) as stored:
        return _from_arrays(dict(stored))
