"""Steps that write preprocessing's results as BIDS derivatives."""

import json
import shutil
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Series
from natflow.interfaces._node import SMALL, TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, Outputs, output_path
from natflow.interfaces._step import step
from natflow.io._tables import column_key, read_table
from natflow.methods.registration._tissue_regions import brain_mask
from natflow.methods.registration._warping import Image, template_correlation
from natflow.spaces._space import Space
from natflow.study._ratings import ONSET_ALIASES
from natflow.workflows.preprocess._head_images import (
    MNI,
    read_image,
    write_frames,
    write_image,
    write_itk_affine,
    write_itk_warp,
)
from natflow.workflows.preprocess.steps._kinds import TISSUES, Matrix, ToSubject

# BIDS numbers grey matter 1, white matter 2 and CSF 3.
_LABELS = np.array([3, 1, 2], np.uint8)


@step(
    {
        "t1w": "The T1w image.",
        "mask": "Its brain mask.",
        "labels": "Its tissue labels.",
        "csf": "Its probability of CSF.",
        "gm": "Its probability of grey matter.",
        "wm": "Its probability of white matter.",
        "normalized": "The T1w image on the template's grid.",
        "affine": "The affine part of the normalization, for ITK.",
        "warp": "The rest of it, if there is any, as an ITK displacement field.",
        "quality": "The fit to the template, and the brain's volume.",
    },
    needs=Needs(0.6, 0.2, disk_gb=0.05),
)
def write_anatomy(
    t1w: Path, template: Path, normalization: ToSubject, tissues: list[Path]
) -> Outputs:
    """Write a subject's images, masks and normalization, and measure the fit to the template.

    Parameters
    ----------
    t1w, tissues
        From ``correct_bias`` and ``segment_tissues``.
    template
        The brain from ``load_template``.
    normalization
        From the template to the T1w image.
    """
    head, brain, shares = read_image(t1w), read_image(template), [*map(read_image, tissues)]
    mask = brain_mask(shares)
    labels = mask * _LABELS[np.argmax([share.data for share in shares], axis=0)]
    native = {"t1w": head.data, "mask": mask, "labels": labels}
    native |= {name.lower(): share.data for name, share in zip(TISSUES, shares, strict=True)}
    files = {
        name: write_image(output_path(f"{name}.nii.gz"), Image(data, head.affine))
        for name, data in native.items()
    }
    moved = head.inside(normalization.to_subject(brain.points())).reshape(brain.data.shape)
    normalized = Image(moved, brain.affine)
    files["normalized"] = write_image(output_path("normalized.nii.gz"), normalized, MNI)
    files["affine"] = write_itk_affine(output_path("affine.txt"), normalization.affine)
    if normalization.warp is not None:
        files["warp"] = write_itk_warp(output_path("warp.nii.gz"), normalization.warp, brain.affine)
    quality = {
        "template_r": template_correlation(head, brain, normalization),
        "brain_ml": mask.sum() * head.voxel_mm.prod() / 1000,
    }
    return {**files, "quality": AsJson(quality)}


def _volume_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.1 + size.run_gb, 0.05 + size.run_gb, disk_gb=size.run_gb)


@step(
    {
        "bold": "The run, 0 outside the space.",
        "sidecar": "Its metadata.",
        "transform": "The coregistration, for ITK.",
    },
    needs=_volume_needs,
    file_names={"sidecar": "bold"},
)
def write_bold(
    series: Series, space: Space, coregistration: Matrix, metadata: str = "{}"
) -> Outputs:
    """Write a series as a 4-D NIfTI image with its sidecar.

    Parameters
    ----------
    series, space
        A time x voxel series, and where its voxels lie.
    coregistration
        From ``coregister``.
    metadata
        The sidecar's content, as JSON.
    """
    about = json.loads(metadata)
    bold = write_frames(
        output_path("bold.nii.gz"),
        (space.on_grid(row, 0) for row in series),
        (*space.mask.shape, len(series)),
        space.grid.affine,
        code=MNI,
        tr=about.get("RepetitionTime"),
    )
    transform = write_itk_affine(output_path("xfm.txt"), coregistration)
    return {"bold": bold, "sidecar": AsJson(about), "transform": transform}


def _surface_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.1 + 6 * size.run_gb, 0.1 + 5 * size.run_gb, disk_gb=size.run_gb)


@step(
    {
        "left": "The left hemisphere, 0 where there is no signal.",
        "right": "The right hemisphere.",
        "sidecar": "The metadata of either.",
    },
    needs=_surface_needs,
    file_names={"sidecar": "bold"},
)
def write_surface_bold(series: Series, space: Space, metadata: str = "{}") -> Outputs:
    """Write a series of vertices as a GIFTI file for each hemisphere.

    Parameters
    ----------
    series, space
        A time x vertex series, and where its vertices lie.
    metadata
        The sidecar's content, as JSON.
    """
    from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

    about, whole = json.loads(metadata), space.on_mesh(np.nan_to_num(series), 0)
    timing = {"TimeStep": str(1000 * tr)} if (tr := about.get("RepetitionTime")) else {}
    files: Outputs = {"sidecar": AsJson(about)}
    for side, half in zip(("left", "right"), np.hsplit(whole, [space.counts.left]), strict=True):
        rows = [GiftiDataArray(row.copy(), "time series", meta=timing) for row in half]
        cortex = GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{side.title()}")
        files[side] = output_path(f"{side}.func.gii")
        GiftiImage(darrays=rows, meta=cortex).to_filename(files[side])
    return files


@step({"file": "The text."}, needs=SMALL)
def write_text(text: str) -> Outputs:
    """Write a text that is known beforehand, such as a sidecar."""
    (path := output_path("file.txt")).write_text(text, encoding="utf-8")
    return {"file": path}


@step({"table": "The table, counted from the first kept volume."}, needs=SMALL)
def copy_table(
    table: Path, start: int = 0, stop: int | None = None, tr: float | None = None
) -> Outputs:
    """Copy a table; events and ratings are shifted by the dropped volumes.

    Parameters
    ----------
    table
        Events or ratings, or any table if no volume is dropped.
    start, stop
        The volumes that are kept, from 0 and ``stop`` excluded.
    tr
        Repetition time in seconds, to shift onsets.
    """
    import pandas as pd

    given = read_table(table, aliases=ONSET_ALIASES)
    by_row = stop is not None and not given.has("onset")
    if not start and not (by_row and len(given) > (stop or 0)):
        return {"table": shutil.copyfile(table, output_path("table.tsv"))}
    frame = pd.DataFrame({name: given.text(name) for name in given.columns})
    for name in given.numeric_columns():  # the new onsets have a decimal point
        if any("," in cell for cell in given.cells(name)):
            frame[name] = given.numbers(name)
    if by_row:
        if np.diff(given.lines).max(initial=1) > 1 or len(given) < (stop or 0):
            raise InputError(
                f"{table}: cannot be cut to the kept volumes; give a row for each volume, with "
                "n/a in place of empty lines, or an onset column"
            )
        return {"table": frame[start:stop]}
    if tr is None:
        raise InputError(f"{table}: its onsets cannot be shifted without the input tr")
    keys = {column_key(name): name for name in given.columns}
    clock = next(keys[key] for key in ("onset", *ONSET_ALIASES) if key in keys)
    frame[clock] = given.numbers("onset") - start * tr
    return {"table": frame}
