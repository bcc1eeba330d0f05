"""Maps written in the format of the runs."""

from pathlib import Path
from typing import Any

import numpy as np

from natflow.io._cifti_files import parse_axes
from natflow.spaces._space import Space

# Parcels are also painted on their atlas, unless that would take more values than this.
_MAX_PAINTED_VALUES = 100_000_000


def _named(stem: Path, ending: str, hemisphere: str = "") -> Path:
    """Return the file's name; BIDS puts the hemisphere before a final suffix."""
    name = stem.name
    if hemisphere:
        head, _, last = name.rpartition("_")
        has_suffix = head and "-" not in last
        name = f"{head}_hemi-{hemisphere}_{last}" if has_suffix else f"{name}_hemi-{hemisphere}"
    return stem.with_name(name + ending)


def _map_names(count: int) -> list[str]:
    return ["value"] if count == 1 else [f"map_{number}" for number in range(1, count + 1)]


def volume_image(space: Space, maps: np.ndarray, outside: float) -> Any:
    """Return (K, F) maps as a NIfTI image, which is 3-D for one map."""
    import nibabel

    images = space.on_grid(maps, outside)
    data = images[0] if len(maps) == 1 else np.moveaxis(images, 0, -1)
    kind = nibabel.Nifti1Image if max(data.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(data, space.grid.affine)
    image.set_sform(space.grid.affine, space.grid.code or 2)
    image.set_qform(space.grid.affine, space.grid.code or 2)
    image.header.set_xyzt_units("mm")
    return image


def _save_volume(space: Space, maps: np.ndarray, stem: Path, outside: float) -> Path:
    from nibabel import MGHImage

    image = volume_image(space, maps, outside)
    if space.format == "mgh":
        MGHImage(image.dataobj, space.grid.affine).to_filename(path := _named(stem, ".mgz"))
    else:
        image.to_filename(path := _named(stem, ".nii.gz"))
    return path


def _save_hemisphere(format: str, maps: np.ndarray, stem: Path, side: str) -> Path:
    from nibabel import MGHImage
    from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

    if format == "mgh":
        data = maps[0][:, None, None] if len(maps) == 1 else maps.T[:, None, None]
        MGHImage(data, np.eye(4)).to_filename(path := _named(stem, ".mgz", side[0]))
        return path
    arrays = [GiftiDataArray(np.ascontiguousarray(values)) for values in maps]
    about = GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{side}")
    GiftiImage(darrays=arrays, meta=about).to_filename(path := _named(stem, ".func.gii", side[0]))
    return path


def _save_cifti(space: Space, maps: np.ndarray, stem: Path, outside: float) -> Path:
    from nibabel.cifti2 import Cifti2Image, ScalarAxis

    data = np.full((len(maps), space.n_columns), outside, np.float32)
    data[:, space.columns] = maps
    image = Cifti2Image(
        data, (ScalarAxis(_map_names(len(maps))), parse_axes(space.cifti_header)[1])
    )
    is_dense = space.kind != "parcels"
    image.nifti_header.set_intent("ConnDenseScalar" if is_dense else "ConnParcelScalr")
    image.to_filename(path := _named(stem, ".dscalar.nii" if is_dense else ".pscalar.nii"))
    return path


def _save_parcels(space: Space, maps: np.ndarray, stem: Path, outside: float) -> list[Path]:
    import pandas as pd

    from natflow.io._tables import write_table

    table = pd.DataFrame(maps.T, columns=_map_names(len(maps)))
    table.insert(0, "parcel", space.names)
    write_table(path := _named(stem, ".tsv"), table)
    layout = space.layout
    if space.format == "cifti":
        return [_save_cifti(space, maps, stem, outside), path]
    if layout is None or len(maps) * (layout.mask.size + sum(layout.counts)) > _MAX_PAINTED_VALUES:
        return [path]
    return [path, *save_map(layout, space.painted(maps, outside), stem, outside)]


def save_map(space: Space, values: np.ndarray, stem: str | Path, outside: float = 0) -> list[Path]:
    """Write an (F,) or (K, F) map under ``stem`` plus the format's ending; return the files.

    Places that are not in the space get the value ``outside``.
    """
    maps, stem = np.atleast_2d(values).astype(np.float32), Path(stem)
    if maps.ndim != 2 or maps.shape[1] != space.n_features:
        raise ValueError(f"a map of shape {values.shape} does not fit {space.n_features} features")
    if space.kind == "parcels":
        return _save_parcels(space, maps, stem, outside)
    if space.format == "cifti":
        return [_save_cifti(space, maps, stem, outside)]
    files = [] if space.grid is None else [_save_volume(space, maps, stem, outside)]
    halves = np.split(space.on_mesh(maps, outside), [space.counts.left], axis=1)
    for side, half in zip(("Left", "Right"), halves, strict=True):
        if half.size:
            files.append(_save_hemisphere(space.format, half, stem, side))
    return files
