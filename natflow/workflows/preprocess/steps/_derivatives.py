"""Steps that write preprocessing's results as BIDS derivatives."""

import json
import shutil
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._tables import column_key, read_table, write_table
from natflow.spaces._space import read_space
from natflow.study._ratings import ONSET_ALIASES
from natflow.workflows.preprocess.steps._anatomy import TISSUES, NormalizeInputs

# BIDS numbers grey matter 1, white matter 2 and CSF 3.
_LABELS = np.array([3, 1, 2], np.uint8)


class _WriteAnatomyInputs(NormalizeInputs):
    normalization = input_file("from the template to the T1w image")
    tissues = input_files("probabilities of CSF, grey and white matter, on the T1w image's grid")


class _WriteAnatomyOutputs(StepOutputs):
    t1w = output_file("the T1w image (.nii.gz)")
    mask = output_file("its brain mask")
    labels = output_file("its tissue labels")
    csf = output_file("its probability of CSF")
    gm = output_file("its probability of grey matter")
    wm = output_file("its probability of white matter")
    normalized = output_file("the T1w image on the template's grid")
    affine = output_file("the affine part of the normalization, for ITK (.txt)")
    warp = output_file("the rest of it, if there is any, as an ITK displacement field")
    quality = output_file("the fit to the template, and the brain's volume (.json)")


class WriteAnatomy(Step):
    input_spec = _WriteAnatomyInputs
    output_spec = _WriteAnatomyOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._tissue_regions import brain_mask
        from natflow.methods.registration._warping import Image, template_correlation
        from natflow.workflows.preprocess import _head_images as images

        t1w, template = images.read_image(self.inputs.t1w), images.read_image(self.inputs.template)
        tissues = [images.read_image(path) for path in self.inputs.tissues]
        normalization = images.read_normalization(self.inputs.normalization)
        mask = brain_mask(tissues)
        labels = mask * _LABELS[np.argmax([tissue.data for tissue in tissues], axis=0)]
        native = {"t1w": t1w.data, "mask": mask, "labels": labels}
        native |= {name.lower(): tissue.data for name, tissue in zip(TISSUES, tissues, strict=True)}
        files = {
            name: images.write_image(self._path(f"{name}.nii.gz"), Image(data, t1w.affine))
            for name, data in native.items()
        }
        moved = t1w.inside(normalization.to_subject(template.points())).reshape(template.data.shape)
        files["normalized"] = images.write_image(
            self._path("normalized.nii.gz"), Image(moved, template.affine), images.MNI
        )
        files["affine"] = images.write_itk_affine(self._path("affine.txt"), normalization.affine)
        if normalization.warp is not None:
            path = self._path("warp.nii.gz")
            files["warp"] = images.write_itk_warp(path, normalization.warp, template.affine)
        quality = {
            "template_r": template_correlation(t1w, template, normalization),
            "brain_ml": mask.sum() * t1w.voxel_mm.prod() / 1000,
        }
        return files | {"quality": self._save_json("quality", quality)}


class _WriteSeriesInputs(StepInputs):
    series = input_file("time x feature array (.npy)")
    space = input_file("its space")
    metadata = traits.Str("{}", usedefault=True, desc="the sidecar's content, as JSON")


class _WriteBoldInputs(_WriteSeriesInputs):
    coregistration = input_file("from coregister")


class _WriteBoldOutputs(StepOutputs):
    bold = output_file("the run, 0 outside the space (.nii.gz)")
    sidecar = output_file("its metadata (.json)")
    transform = output_file("the coregistration, for ITK (.txt)")


class WriteBold(Step):
    input_spec = _WriteBoldInputs
    output_spec = _WriteBoldOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.workflows.preprocess._head_images import MNI, write_frames, write_itk_affine

        space, metadata = read_space(self.inputs.space), json.loads(self.inputs.metadata)
        series = np.load(self.inputs.series, mmap_mode="r")
        bold = write_frames(
            self._path("bold.nii.gz"),
            (space.on_grid(row, 0) for row in series),
            (*space.mask.shape, len(series)),
            space.grid.affine,
            code=MNI,
            tr=metadata.get("RepetitionTime"),
        )
        transform = write_itk_affine(self._path("xfm.txt"), np.load(self.inputs.coregistration))
        return {"bold": bold, "sidecar": self._save_json("bold", metadata), "transform": transform}


class _WriteSurfaceOutputs(StepOutputs):
    left = output_file("the left hemisphere, 0 where there is no signal (.func.gii)")
    right = output_file("the right hemisphere")
    sidecar = output_file("the metadata of either (.json)")


class WriteSurfaceBold(Step):
    input_spec = _WriteSeriesInputs
    output_spec = _WriteSurfaceOutputs

    def _compute(self) -> dict[str, Any]:
        from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

        space, metadata = read_space(self.inputs.space), json.loads(self.inputs.metadata)
        series = space.on_mesh(np.nan_to_num(np.load(self.inputs.series)), 0)
        step = {"TimeStep": str(1000 * tr)} if (tr := metadata.get("RepetitionTime")) else {}
        files = {"sidecar": self._save_json("bold", metadata)}
        for side, half in zip(
            ("left", "right"), np.hsplit(series, [space.counts.left]), strict=True
        ):
            rows = [GiftiDataArray(row.copy(), "time series", meta=step) for row in half]
            about = GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{side.title()}")
            files[side] = str(self._path(f"{side}.func.gii"))
            GiftiImage(darrays=rows, meta=about).to_filename(files[side])
        return files


class _CopyTableInputs(StepInputs):
    table = input_file("events, ratings, or any table if no volume is dropped")
    start = traits.Int(0, usedefault=True, desc="first volume kept")
    stop = traits.Int(desc="first volume not kept")
    tr = traits.Float(desc="seconds")


class _CopyTableOutputs(StepOutputs):
    table = output_file("the table, counted from the first kept volume (.tsv)")


class CopyTable(Step):
    input_spec = _CopyTableInputs
    output_spec = _CopyTableOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        path, start, stop = self._path("table.tsv"), self.inputs.start, self._optional("stop")
        table = read_table(self.inputs.table, aliases=ONSET_ALIASES)
        by_row = stop is not None and not table.has("onset")
        if not start and not (by_row and len(table) > stop):
            return {"table": str(shutil.copyfile(self.inputs.table, path))}
        frame = pd.DataFrame({name: table.text(name) for name in table.columns})
        for name in table.numeric_columns():  # the new onsets have a decimal point
            if any("," in cell for cell in table.cells(name)):
                frame[name] = table.numbers(name)
        if not by_row:
            keys = {column_key(name): name for name in table.columns}
            clock = next(keys[key] for key in ("onset", *ONSET_ALIASES) if key in keys)
            frame[clock] = table.numbers("onset") - start * self.inputs.tr
        elif np.diff(table.lines).max(initial=1) > 1 or len(table) < stop:
            raise InputError(
                f"{table.path}: cannot be cut to the kept volumes; give a row for each volume, "
                "with n/a in place of empty lines, or an onset column"
            )
        write_table(path, frame[start:stop] if by_row else frame)
        return {"table": str(path)}
