"""Masks in any format, as a choice among a space's features."""

from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._array_files import read_array
from natflow.io._cifti_files import CiftiFile
from natflow.io._image_files import file_format, hemisphere_files, reading, require_content
from natflow.io._surface_files import VertexCounts, read_hemisphere
from natflow.io._volume_files import VolumeFile, image_files
from natflow.spaces._layouts import cifti_space, restrict, surface_space, transfer, volume_space
from natflow.spaces._space import Space

_ARRAYS = ("npy", "mat", "text")


def _is_set(values: np.ndarray) -> np.ndarray:
    # Scaled integers can store zero as a rounding error.
    magnitude = np.abs(np.nan_to_num(values, posinf=0, neginf=0).astype(float))
    return magnitude > min(1e-4 * magnitude.max(initial=0), 1e-2)


def is_image_mask(path: Path) -> bool:
    """Tell whether a mask says where its features lie, unlike a bare list of 0 and 1."""
    return file_format(path) not in _ARRAYS


def is_hemisphere_file(path: Path) -> bool:
    """Tell whether a mask or an atlas comes as one file per hemisphere."""
    form = file_format(path)
    is_overlay = form in ("nifti", "mgh") and VolumeFile(path).is_overlay
    return is_overlay or form in ("gifti", "freesurfer")


def with_partner(path: Path) -> tuple[Path, ...]:
    """Return all the files of a mask or an atlas."""
    require_content(path)
    return hemisphere_files(path) if is_hemisphere_file(path) else image_files(path)


def _hemisphere_mask(path: Path, count: int) -> np.ndarray:
    if path.suffix.lower() == ".label":
        from nibabel.freesurfer import read_label

        with reading(path):
            members = np.atleast_1d(read_label(path))
        if members.max(initial=0) >= count or members.min(initial=0) < 0:
            raise InputError(f"{path}: lists vertex {members.max()}, which the data do not have")
        return np.bincount(members, minlength=count) > 0
    values = read_hemisphere(path)
    if len(values) != 1:
        raise InputError(f"{path}: has {len(values)} maps, but a mask has one")
    return _is_set(values[0])


def mask_space(path: Path, counts: VertexCounts = VertexCounts(0, 0)) -> Space:  # noqa: B008
    """Return the space of a mask's non-zero features; a .label file needs the mesh's ``counts``."""
    require_content(path)
    form = file_format(path)
    if form is None or path.suffix.lower() == ".annot":
        raise InputError(
            f"{path}: is not a mask that natflow reads; give NIfTI, MGH, GIFTI, CIFTI, "
            "a FreeSurfer .label, or a list of 0 and 1"
        )
    if form == "cifti":
        file = CiftiFile(path)
        whole = cifti_space(path, file.axes()[1])
        if file.shape[0] != 1 or whole.kind == "parcels":
            raise InputError(f"{path}: is not a single dense map, as a mask must be")
        space = restrict(whole, _is_set(file.values()[0, whole.columns]))
    elif is_hemisphere_file(path):
        left, right = map(_hemisphere_mask, hemisphere_files(path), counts)
        whole = surface_space(VertexCounts(len(left), len(right)))
        space = restrict(whole, np.concatenate([left, right]))
    else:
        volume = VolumeFile(path)
        space = volume_space(volume.grid, _is_set(volume.single_volume("a mask")), form)
    if not space.n_features:
        raise InputError(f"{path}: is zero everywhere, so it selects nothing")
    return space


def _listed_features(path: Path, space: Space) -> np.ndarray:
    require_content(path)
    values = read_array(path)
    if min(values.shape) == 1 and np.isin(values, (0, 1)).all():
        if values.size == space.n_columns:
            return values.ravel()[space.columns] == 1
        if values.size == space.n_features:
            return values.ravel() == 1
    size = space.n_columns or space.n_features
    raise InputError(
        f"{path}: must have a 0 or 1 for each of the {size:,} features, or be an image"
    )


def read_mask(path: str | Path, space: Space) -> np.ndarray:
    """Return which features lie in a mask; a parcel does if at least half of it does."""
    path = Path(path)
    if not is_image_mask(path):
        selected = _listed_features(path, space)
    elif space.kind != "parcels":
        source = mask_space(path, space.counts)
        selected = transfer(path, source, np.ones(source.n_features, np.int32), space) > 0
    elif space.layout is not None:
        selected = space.parcel_means(read_mask(path, space.layout)[:, None])[:, 0] >= 0.5
    else:
        raise InputError(f"{path}: is an image, but the parcels have no place; give --atlas")
    if not selected.any():
        raise InputError(f"{path}: covers none of the data; is it in the same space as the runs?")
    return selected
