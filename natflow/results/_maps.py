"""The maps of a results folder, whatever their format."""

import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.io._surface_files import VertexCounts
from natflow.io._tables import read_result_table
from natflow.spaces._mesh import BUNDLED, fsaverage_mesh, fsaverage_name

_AROUND_NAME = re.compile(r"_hemi-[LR]|(_statmap)?(\.(nii|gz|mgz|func|gii|[dp]scalar|tsv))+$")


def maps_by_name(files: Iterable[Path]) -> dict[str, list[Path]]:
    """Return the files of each map: its hemispheres, or its parcels' table and image."""
    found: dict[str, list[Path]] = {}
    for file in sorted(files):
        found.setdefault(_AROUND_NAME.sub("", file.name), []).append(file)
    return found


def _per_vertex(image: Any) -> np.ndarray:
    if hasattr(image, "darrays"):
        return np.array([array.data for array in image.darrays])
    return np.asarray(image.dataobj).reshape(image.shape[0], -1).T


class BrainMap:
    """One map of a results folder, or several under one name. ``numpy.asarray`` gives its values.

    Attributes
    ----------
    files : list of Path
    """

    def __init__(self, files: list[Path]) -> None:
        self.files = files

    @cached_property
    def table(self) -> Any:
        """A data frame with a row for each parcel; None if the map is not of parcels."""
        tables = [file for file in self.files if file.suffix == ".tsv"]
        return read_result_table(tables[0]) if tables else None

    @cached_property
    def _images(self) -> dict[str, Any]:
        import nibabel

        sides = {"_hemi-L": "left", "_hemi-R": "right"}
        return {
            next((side for mark, side in sides.items() if mark in file.name), ""): nibabel.load(
                file
            )
            for file in self.files
            if file.suffix != ".tsv"
        }

    @property
    def values(self) -> np.ndarray:
        """A value for each parcel, vertex (left, then right) or CIFTI column, or a volume.

        Several maps lie along the first axis, or along the last of a volume.
        """
        if self.table is not None:
            rows = self.table.drop(columns="parcel").to_numpy(float).T
        elif "" in self._images:
            rows = np.asarray(self._images[""].dataobj)
        else:
            rows = np.hstack([_per_vertex(image) for image in self._images.values()])
        return rows[0] if rows.ndim == 2 and len(rows) == 1 else rows

    @property
    def image(self) -> Any:
        """A nibabel image, or a nilearn ``SurfaceImage`` for fsaverage3 to 5.

        Other meshes give ``{hemisphere: nibabel image}``.
        """
        if not self._images:
            raise InputError(
                f"{self.files[0]}: these parcels have no place; give an atlas for that"
            )
        if "" in self._images:
            return self._images[""]
        data = {side: _per_vertex(image).T.squeeze() for side, image in self._images.items()}
        name = fsaverage_name(
            VertexCounts(*(len(data.get(side, ())) for side in ("left", "right")))
        )
        if name not in BUNDLED:
            return self._images
        from nilearn.surface import InMemoryMesh, SurfaceImage

        mesh, n = fsaverage_mesh(name), len(data["left"])
        is_left = mesh.faces[:, 0] < n
        halves = {
            "left": InMemoryMesh(mesh.points[:n], mesh.faces[is_left]),
            "right": InMemoryMesh(mesh.points[n:], mesh.faces[~is_left] - n),
        }
        return SurfaceImage(halves, data)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.values, dtype)

    def __repr__(self) -> str:
        return f"<BrainMap: {', '.join(file.name for file in self.files)}>"
