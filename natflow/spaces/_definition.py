"""Which features of a study's runs are analysed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._cifti_files import CiftiFile
from natflow.io._image_files import SeriesInfo
from natflow.io._parcel_names import all_names, is_region
from natflow.io._volume_sequence import open_volumes
from natflow.spaces._layouts import cifti_space, mesh_space, restrict, surface_space, volume_space
from natflow.spaces._masks import is_image_mask, mask_space, read_mask
from natflow.spaces._series import inspect_series, read_columns
from natflow.spaces._space import Space

# Signal is sought in a run's first volumes: at least so many, and about so many values.
_SAMPLE_VOLUMES, _SAMPLE_VALUES = 8, 2_000_000
_SURFACE_SAMPLE_RUNS = 5


def _transposed_hint(info: SeriesInfo, expected: int) -> str:
    return "; they look transposed: save a row per volume" if info.n_volumes == expected else ""


def _array_space(info: SeriesInfo, mask: Path | None, surface: str | None) -> Space:
    """Columns are a mask's voxels or vertices, or a mesh's vertices, or else parcels."""
    columns = np.arange(info.n_features)
    whole = mesh_space(surface) if surface else None
    if mask is not None and is_image_mask(mask):
        inside = mask_space(mask, whole.counts) if whole else mask_space(mask)
        if inside.n_features == info.n_features:
            if inside.format == "cifti":
                inside = replace(inside, format="gifti")
                columns = np.argsort(np.argsort(inside.columns))
            return replace(inside, columns=columns, n_columns=info.n_features)
        if inside.kind == "surface" and sum(inside.counts) == info.n_features:
            return surface_space(inside.counts)
        if whole is None or whole.n_features != info.n_features:
            raise InputError(
                f"{mask}: selects {inside.n_features:,} places, but the arrays have "
                f"{info.n_features:,} columns"
                + (
                    _transposed_hint(info, inside.n_features)
                    or "; give the mask they were cut with"
                )
            )
    if whole is None:
        headers = info.names if len(set(info.names)) == len(info.names) else ()
        names = info.names or tuple(str(column + 1) for column in columns)
        return Space(
            "parcels",
            "table",
            names=names,
            columns=columns,
            n_columns=len(columns),
            headers=headers,
        )
    if whole.n_features != info.n_features:
        raise InputError(
            f"--surface {surface}: has {whole.n_features:,} vertices, but the arrays have "
            f"{info.n_features:,} columns"
            + (_transposed_hint(info, whole.n_features) or "; if they are voxels, give --mask")
        )
    return whole


def outline_space(
    path: Path, info: SeriesInfo, mask: Path | None = None, surface: str | None = None
) -> Space:
    """Return the space of a run within a mask, from its header alone."""
    if info.is_array:
        space = _array_space(info, mask, surface)
    elif info.kind == "volume":
        space = volume_space(info.grid, np.ones(info.grid.shape, bool), info.format)
    elif info.format == "cifti":
        file = CiftiFile(path)
        space = replace(cifti_space(path, file.axes()[1]), cifti_header=file.xml)
    else:
        space = surface_space(info.grid, info.format)
    if surface and space.kind == "parcels":
        raise InputError("--surface: the runs are parcels, which cannot be put on a mesh")
    if surface and space.kind == "surface":
        given = mesh_space(surface)
        if given.counts != space.counts:
            raise InputError(
                f"--surface {surface}: has {given.counts}, but the runs have {space.counts}; "
                "give the runs' own mesh, since one mesh is not resampled to another"
            )
        space = replace(space, own_mesh=given.own_mesh)
    if mask is not None and not (info.is_array and space.kind == "volume"):
        space = restrict(space, read_mask(mask, space))
    regions = np.array([is_region(name) for name in space.names], bool)
    return restrict(space, regions) if regions.any() and not regions.all() else space


def signal_voxels(path: Path, space: Space) -> np.ndarray:
    """Return which voxels of the space's grid vary in the first volumes of a run that vary."""
    from natflow.methods.spaces._averaging import varying

    file = open_volumes(path)
    length = max(_SAMPLE_VOLUMES, _SAMPLE_VALUES // file.n_voxels)
    for block in file.blocks(0, file.n_volumes, length=length):
        if (varies := varying(block)).any():
            break
    return file.grid.resample(varies.reshape(file.shape, order="F"), space.grid)


def defining_runs(paths: Sequence[Path], info: SeriesInfo, has_mask: bool) -> list[Path]:
    """Return the files on which the space depends, so that a change in another leaves it alone."""
    paths = list(dict.fromkeys(paths))
    if info.is_array and info.names:
        return paths
    if has_mask or info.is_array or info.format == "cifti":
        return paths[:1]
    if info.kind == "volume":
        return paths
    picks = np.linspace(0, len(paths) - 1, min(len(paths), _SURFACE_SAMPLE_RUNS))
    return [paths[int(pick)] for pick in picks.round()]


def find_space(
    paths: Sequence[Path],
    mask: Path | None = None,
    run_masks: Sequence[Path] = (),
    surface: str | None = None,
    parcels: Sequence[str] = (),
) -> Space:
    """Return the space of the runs.

    It is ``mask``; or what lies in at least half of ``run_masks``; or the voxels that vary in at
    least half of the runs; or the vertices that vary in any of a few of them. Named columns are
    ``parcels``, or else all that any run has.
    """
    from natflow.methods.spaces._averaging import varying

    info = inspect_series(paths[0])
    if info.is_array and info.names:
        headers = (inspect_series(path).names for path in paths)
        info = info.with_names(tuple(parcels) or all_names(headers))
    space = outline_space(paths[0], info, mask, surface)
    if mask is not None or info.is_array or info.format == "cifti":
        return space
    paths = defining_runs(paths, info, has_mask=False)
    if run_masks:
        votes = sum(read_mask(path, space).astype(np.int32) for path in run_masks)
        keep = 2 * votes >= len(run_masks)
    elif info.kind == "volume":
        votes = sum(signal_voxels(path, space).ravel().astype(np.int32) for path in paths)
        keep = 2 * votes >= len(paths)
    else:
        keep = np.any([varying(read_columns(p, inspect_series(p))) for p in paths], axis=0)
    if not np.any(keep):
        raise InputError(
            f"{paths[0]} and the other runs: no place carries signal in half of them; "
            "are the runs constant, or not in one space?"
        )
    return restrict(space, np.asarray(keep))
