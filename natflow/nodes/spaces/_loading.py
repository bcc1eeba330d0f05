"""Steps that find a study's space and read runs, masks and atlases into it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.spaces._atlas import Atlas, place_atlas, write_atlas
from natflow.spaces._atlas_files import read_atlas_file
from natflow.spaces._definition import find_space
from natflow.spaces._masks import read_mask
from natflow.spaces._series import inspect_series, is_stored_series, series_blocks
from natflow.spaces._space import Space, read_space, write_space

_COMPANIONS = "files that are read along with these, such as the other hemisphere; only hashed"


class SpaceStep(Step):
    """A step that reads or writes spaces and series."""

    def _optional_path(self, name: str) -> Path | None:
        return None if (value := self._optional(name)) is None else Path(value)

    def _save_space(self, name: str, space: Space) -> str:
        write_space(path := self._path(f"{name}.npz"), space)
        return str(path)

    def _save_series(self, blocks: Iterable[np.ndarray], n_volumes: int, n_features: int) -> str:
        """Write (t, F) blocks as one .npy file, holding only one of them at a time."""
        header = {"descr": "<f4", "fortran_order": False, "shape": (n_volumes, n_features)}
        with open(path := self._path("series.npy"), "wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            for block in blocks:
                file.write(np.ascontiguousarray(block, "<f4").data)
        return str(path)


class SeriesOutputs(StepOutputs):
    series = output_file("float32 time x feature array (.npy)")


class DefineSpaceInputs(StepInputs):
    runs = input_files("the runs' files; with a mask, or for arrays and CIFTI, one is enough")
    mask = input_file("keep the features inside this mask", mandatory=False)
    run_masks = input_files("without a mask, keep what lies in half of these", mandatory=False)
    surface = traits.Str(desc="the mesh of surface runs: fsaverage5, or a hemisphere's mesh file")
    companions = input_files(_COMPANIONS, mandatory=False)


class DefineSpaceOutputs(StepOutputs):
    space = output_file("where the features lie (.npz)")


class DefineSpace(SpaceStep):
    """Find the features that the runs share."""

    input_spec = DefineSpaceInputs
    output_spec = DefineSpaceOutputs

    def _compute(self) -> dict[str, Any]:
        space = find_space(
            [Path(run) for run in self.inputs.runs],
            self._optional_path("mask"),
            [Path(mask) for mask in self._optional("run_masks") or ()],
            self._optional("surface"),
        )
        return {"space": self._save_space("space", space)}


class LoadRunInputs(StepInputs):
    path = input_file("the run, in any format; for GIFTI and MGH either hemisphere")
    space = input_file("from define_space")
    start = traits.Int(0, usedefault=True, desc="first volume to keep, from 0")
    stop = traits.Int(desc="first volume not to keep; by default the run's end")
    companions = input_files(_COMPANIONS, mandatory=False)


class LoadRun(SpaceStep):
    """Read one run as a time x feature array."""

    input_spec = LoadRunInputs
    output_spec = SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        path, space = Path(self.inputs.path), read_space(self.inputs.space)
        start, stop = self.inputs.start, self._optional("stop")
        stop = inspect_series(path).n_volumes if stop is None else stop
        if is_stored_series(path, space, start, stop):
            return {"series": str(path)}
        blocks = series_blocks(path, space, start, stop)
        return {"series": self._save_series(blocks, stop - start, space.n_features)}


class LoadMaskInputs(StepInputs):
    mask = input_file("an image on any grid, a surface map, or a list of 0 and 1")
    space = input_file("from define_space")
    companions = input_files(_COMPANIONS, mandatory=False)


class LoadMaskOutputs(StepOutputs):
    selected = output_file("boolean map of the features inside the mask (.npy)")


class LoadMask(SpaceStep):
    """Read a mask as a choice among the space's features."""

    input_spec = LoadMaskInputs
    output_spec = LoadMaskOutputs

    def _compute(self) -> dict[str, Any]:
        selected = read_mask(self.inputs.mask, read_space(self.inputs.space))
        return {"selected": self._save_array("selected", selected)}


class LoadAtlasInputs(StepInputs):
    path = input_file("a label volume on any grid, .annot, .label.gii or .dlabel.nii")
    labels = input_file("the regions' names, if not in or beside the atlas", mandatory=False)
    space = input_file("from define_space")
    companions = input_files(_COMPANIONS, mandatory=False)


class LoadAtlasOutputs(StepOutputs):
    atlas = output_file("each feature's region (.npz)")
    parcels = output_file("the space whose features are the regions, placed on the brain (.npz)")
    parcel_atlas = output_file("the atlas for that space (.npz)")


class LoadAtlas(SpaceStep):
    """Read an atlas onto the space's features."""

    input_spec = LoadAtlasInputs
    output_spec = LoadAtlasOutputs

    def _compute(self) -> dict[str, Any]:
        source = read_atlas_file(Path(self.inputs.path), self._optional_path("labels"))
        atlas, parcels = place_atlas(source, read_space(self.inputs.space))
        write_atlas(path := self._path("atlas.npz"), atlas)
        one_each = Atlas(np.arange(parcels.n_features), parcels.names)
        write_atlas(parcel_path := self._path("parcel_atlas.npz"), one_each)
        return {
            "atlas": str(path),
            "parcels": self._save_space("parcels", parcels),
            "parcel_atlas": str(parcel_path),
        }
