"""One reader for a run in any format."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._array_files import inspect_array, read_array
from natflow.io._censoring import find_censoring
from natflow.io._cifti_files import CiftiFile
from natflow.io._image_files import (
    BLOCK_VALUES,
    SeriesInfo,
    file_format,
    hemisphere_files,
    require_content,
)
from natflow.io._parcel_names import places_of
from natflow.io._surface_files import inspect_hemispheres, read_hemispheres
from natflow.io._volume_files import VolumeFile
from natflow.io._volume_sequence import open_volumes
from natflow.spaces._space import Space

__all__ = ["SeriesInfo", "inspect_series", "read_series", "series_blocks", "series_files"]

_GIVE_THE_RUN = "give the run's 4-D file, or the folder or first file of its numbered volumes"


def inspect_series(path: str | Path) -> SeriesInfo:
    """Return what a run's header says, or raise an InputError that says why it cannot be read."""
    path = Path(path)
    require_content(path)
    form = file_format(path)
    if form in ("npy", "mat", "text"):
        info = inspect_array(path)
    elif form == "cifti":
        info = CiftiFile(path).inspect()
    elif form == "gifti":
        info = inspect_hemispheres(path)
    elif form in ("nifti", "mgh"):
        file = open_volumes(path)
        if isinstance(file, VolumeFile) and file.is_overlay:
            info = inspect_hemispheres(path)
        else:
            others = tuple(other for other in file.files if other != path)
            size = file.n_volumes, file.n_voxels
            info = SeriesInfo("volume", form, *size, file.tr, file.grid, other_files=others)
    else:
        raise InputError(
            f"{path}: is not a series that natflow reads; give NIfTI (.nii, .nii.gz), GIFTI, "
            "CIFTI, MGH, Analyze, BRIK, .npy, .mat or delimited text"
        )
    if info.n_volumes < 2:
        hint = "arrays have a row per volume" if info.is_array else _GIVE_THE_RUN
        raise InputError(f"{path}: has a single volume, so it is no time series; {hint}")
    return _with_censored(path, info)


def _with_censored(path: Path, info: SeriesInfo) -> SeriesInfo:
    if (censoring := find_censoring(path, info.n_volumes)) is None:
        return info
    n_censored = len(censoring.kept) - info.n_volumes
    if info.kind != "parcels":
        raise InputError(
            f"{path}: lacks the {n_censored} volumes that {censoring.table.name} marks, so it is "
            "out of step with the stimulus; use XCP-D's parcel series, or its interpolated output"
        )
    return replace(
        info, n_volumes=len(censoring.kept), other_files=(censoring.table,), n_censored=n_censored
    )


def series_files(path: Path, info: SeriesInfo) -> tuple[Path, ...]:
    """Return the files that hold a run, such as each hemisphere or each volume."""
    is_pair = info.kind == "surface" and info.format != "cifti"
    return hemisphere_files(path) if is_pair else (path, *info.other_files)


def read_columns(path: Path, info: SeriesInfo) -> np.ndarray:
    """Return all (T, columns) values of a run that is not a volume."""
    if info.is_array:
        values = read_array(path)
    else:
        values = CiftiFile(path).values() if info.format == "cifti" else read_hemispheres(path)
    if info.n_censored and (censoring := find_censoring(path, len(values))):
        values = censoring.restore(values)
    if values.shape != (info.n_volumes, info.n_features):
        raise InputError(f"{path}: its data do not have the size that its header states")
    return values


def _file_columns(path: Path, info: SeriesInfo, space: Space) -> np.ndarray:
    """Return where in a volume of the file each feature of the space lies, or -1 if nowhere."""
    if info.kind == "volume":
        voxels = info.grid.find(space.grid, space.voxels) if space.kind == "volume" else None
        if voxels is None:
            raise InputError(f"{path}: has {info.grid}, which is not the grid of the other runs")
        return np.ravel_multi_index(voxels.T, info.grid.shape, order="F")
    if info.is_array and info.names and space.headers:
        places = np.array(places_of(space.headers, info.names))
        if 2 * np.count_nonzero(places >= 0) >= len(info.names):
            return places[space.columns]
    if info.n_features != space.n_columns:
        raise InputError(f"{path}: has {info.n_features:,} columns, not {space.n_columns:,}")
    if info.format == "mat" and space.kind == "volume":
        # MATLAB's data(mask) runs through a volume with the first axis fastest.
        return np.argsort(np.lexsort(space.voxels.T))
    return space.columns


def series_blocks(
    path: str | Path, space: Space, start: int = 0, stop: int | None = None
) -> Iterator[np.ndarray]:
    """Yield a run's volumes in order as float32 (t, F) blocks, with NaN for infinite values."""
    path = Path(path)
    info = inspect_series(path)
    stop = info.n_volumes if stop is None else stop
    if not 0 <= start < stop <= info.n_volumes:
        raise InputError(f"{path}: has {info.n_volumes} volumes, so not {start} to {stop}")
    columns = _file_columns(path, info, space)
    absent = np.flatnonzero(columns < 0)
    if info.kind == "volume":
        blocks = open_volumes(path).blocks(start, stop, columns)
    else:
        values = read_columns(path, info)[start:stop]
        length = max(16, BLOCK_VALUES // info.n_features)
        blocks = (values[first : first + length] for first in range(0, len(values), length))
        if not np.array_equal(columns, np.arange(info.n_features)):
            blocks = (block.take(columns, axis=1) for block in blocks)
    for block in blocks:
        with np.errstate(over="ignore"):
            block = np.require(block, np.float32, ["C", "E", "O", "W"])
        block[np.isinf(block)] = np.nan
        block[:, absent] = np.nan
        yield block


def read_series(
    path: str | Path, space: Space, start: int = 0, stop: int | None = None
) -> np.ndarray:
    """Return the volumes from ``start`` to before ``stop`` as a float32 (T, F) array."""
    return np.concatenate(list(series_blocks(path, space, start, stop)))


def is_stored_series(path: Path, space: Space, start: int = 0, stop: int | None = None) -> bool:
    """Tell whether a file already is what ``read_series`` would return, saved as .npy."""
    if file_format(path) != "npy" or start or inspect_series(path).n_features != space.n_columns:
        return False
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    return (
        values.dtype == np.float32
        and values.flags.c_contiguous
        and values.shape == (stop or len(values), space.n_features)
        and np.array_equal(space.columns, np.arange(space.n_columns))
        and not np.isinf([np.fmin.reduce(values, None), np.fmax.reduce(values, None)]).any()
    )
