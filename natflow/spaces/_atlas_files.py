"""Atlases as people have them: label volumes, .annot, label GIFTI and dlabel."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._cifti_files import CiftiFile
from natflow.io._image_files import file_format, hemisphere_files, reading, require_content
from natflow.io._parcel_names import is_region
from natflow.io._surface_files import VertexCounts, load_gifti, read_hemisphere
from natflow.io._volume_files import VolumeFile
from natflow.spaces._label_list import label_list_beside, read_region_names
from natflow.spaces._layouts import cifti_space, surface_space, volume_space
from natflow.spaces._masks import is_hemisphere_file, with_partner
from natflow.spaces._space import Space

MAX_REGIONS = 20_000


@dataclass(frozen=True, eq=False)
class AtlasFile:
    """An atlas in its own space.

    ``labels`` index ``names`` at each feature, or are -1; ``values`` are the file's numbers.
    """

    path: Path
    space: Space
    labels: np.ndarray
    names: tuple[str, ...]
    values: tuple[int, ...]


def atlas_files(path: Path, label_list: Path | None = None) -> tuple[Path, ...]:
    """Return every file that reading this atlas opens."""
    files = with_partner(path)
    if (
        label_list is None
        and file_format(path) in ("nifti", "mgh")
        and not is_hemisphere_file(path)
    ):
        label_list = label_list_beside(path)
    return files if label_list is None else (*files, label_list)


def _whole_numbers(path: Path, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if np.abs(values - values.round()).max() > 0.02:
        raise InputError(
            f"{path}: has fractional values; an atlas numbers its regions with whole numbers "
            "(resample it by nearest neighbour)"
        )
    return values.round().astype(np.int64)


def _regions(
    path: Path, numbers: np.ndarray, table: Mapping[int, str] | None = None
) -> tuple[np.ndarray, list[str], list[int]]:
    """Return labels, names and values, without the background and the medial wall."""
    numbers = _whole_numbers(path, numbers)
    present = np.unique(numbers)
    if len(present) > MAX_REGIONS:
        raise InputError(f"{path}: has more than {MAX_REGIONS:,} regions, so it is no atlas")
    named = {
        v: (table or {}).get(v) or (f"region {v}" if v > 0 else "???") for v in present.tolist()
    }
    kept = np.array([is_region(name) for name in named.values()], bool)
    index = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    values = present[kept].tolist()
    return index[np.searchsorted(present, numbers)], [named[value] for value in values], values


def _hemisphere_numbers(path: Path) -> tuple[np.ndarray, Mapping[int, str]]:
    if path.suffix.lower() == ".annot":
        from nibabel.freesurfer import read_annot

        with reading(path):
            with open(path, "rb") as file:
                if 8 * int.from_bytes(file.read(4), "big") > path.stat().st_size:
                    raise EOFError
            numbers, _, names = read_annot(path)
            return numbers, {i: bytes(name).decode() for i, name in enumerate(names)}
    values = read_hemisphere(path)
    if len(values) != 1:
        raise InputError(f"{path}: has {len(values)} maps, but an atlas has one")
    if file_format(path) != "gifti":
        return values[0], {}
    labels = load_gifti(path).labeltable.labels
    return values[0], {label.key: getattr(label, "label", "") for label in labels}


def _surface_atlas(path: Path) -> AtlasFile:
    (left, left_names, left_values), (right, right_names, right_values) = (
        _regions(file, *_hemisphere_numbers(file)) for file in hemisphere_files(path)
    )
    if set(left_names) & set(right_names):
        left_names = [f"L_{name}" for name in left_names]
        right_names = [f"R_{name}" for name in right_names]
    labels = np.concatenate([left, np.where(right < 0, -1, right + len(left_names))])
    space = surface_space(VertexCounts(len(left), len(right)))
    return AtlasFile(
        path, space, labels, (*left_names, *right_names), (*left_values, *right_values)
    )


def _cifti_atlas(path: Path) -> AtlasFile:
    file = CiftiFile(path)
    maps, axis = file.axes()
    if not hasattr(maps, "label") or not hasattr(axis, "vertex"):
        raise InputError(f"{path}: has no label table; a CIFTI atlas is a .dlabel.nii file")
    space = replace(cifti_space(path, axis), cifti_header=file.xml)
    table = {key: name for key, (name, _) in maps.label[0].items()}
    labels, names, values = _regions(path, file.values()[0, space.columns], table)
    return AtlasFile(path, space, labels, tuple(names), tuple(values))


def _volume_atlas(path: Path) -> AtlasFile:
    file = VolumeFile(path)
    image = file.single_volume("an atlas")
    inside = np.ascontiguousarray(image > 0.01)
    labels, names, values = _regions(path, image[inside] if inside.any() else np.zeros(1, int))
    space = volume_space(file.grid, inside, str(file_format(path)))
    return AtlasFile(path, space, labels, tuple(names), tuple(values))


def read_atlas_file(path: Path, label_list: Path | None = None) -> AtlasFile:
    """Read an atlas; its names come from ``label_list``, the file itself, or a list beside it."""
    require_content(path)
    form, is_given = file_format(path), label_list is not None
    if form in (None, "npy", "mat", "text") or path.suffix.lower() == ".label":
        raise InputError(
            f"{path}: is not an atlas that natflow reads; give a NIfTI or MGH label volume, "
            ".annot, .label.gii or .dlabel.nii (and a list of names as --atlas-labels)"
        )
    if form == "cifti":
        atlas = _cifti_atlas(path)
    elif is_hemisphere_file(path):
        atlas = _surface_atlas(path)
    else:
        atlas, label_list = _volume_atlas(path), label_list or label_list_beside(path)
    if not atlas.names:
        raise InputError(f"{path}: labels no region")
    names = list(atlas.names)
    if label_list is not None:
        # Hemispheres may each count from 1; their regions are then numbered in order.
        is_ascending = bool((np.diff(atlas.values) > 0).all())
        values = atlas.values if is_ascending else range(1, len(names) + 1)
        try:
            names = read_region_names(label_list, values)
        except InputError as error:
            way_out = "" if is_given else ". Move it away, or name another with --atlas-labels"
            raise InputError(f"{error}{way_out}") from None
    uses = Counter(names)
    unique = (name if uses[name] == 1 else f"{name} ({i})" for i, name in enumerate(names, 1))
    return replace(atlas, names=tuple(unique))
