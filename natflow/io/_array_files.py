"""Bare time x feature arrays: .npy, .mat and delimited text."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._image_files import (
    SeriesInfo,
    file_format,
    reading,
    require_bytes,
    require_numbers,
    require_size,
)
from natflow.io._matlab import MatFile, is_version_4
from natflow.io._matrix import read_matrix

_USUAL_VARIABLES = ("data", "series", "timeseries", "ts", "bold")
_CONN_CONFOUNDS = re.compile(r"(Grey|Gray|White) Matter|CSF|Effect of .*|QC_.*|scrubbing")
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def _as_matrix(path: Path, shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) not in (1, 2):
        raise InputError(
            f"{path}: has shape {shape}, not time x feature; save images as NIfTI instead"
        )
    rows, columns = (*shape, 1)[:2]
    return int(rows), int(columns)


def _npy_shape(path: Path) -> tuple[int, int]:
    with open(path, "rb") as file:
        if file.read(6) != np.lib.format.MAGIC_PREFIX:
            raise InputError(f"{path}: is not a .npy array; write it with numpy.save")
        file.seek(0)
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    require_numbers(path, dtype)
    rows, columns = _as_matrix(path, shape)
    require_size(path, rows, columns)
    require_bytes(path, offset + rows * columns * dtype.itemsize)
    return rows, columns


def _is_hdf5(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.read(520)[512:] == b"\x89HDF\r\n\x1a\n"


def _mat_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Return the shape of each numeric variable, as MATLAB shows it."""
    if is_version_4(path):
        from scipy.io import whosmat

        return {name: shape for name, shape, kind in whosmat(path) if kind in _MATLAB_NUMBERS}
    if not _is_hdf5(path):
        return {name: v.shape for name, v in MatFile(path).variables.items() if v.is_numeric}
    import h5py

    with h5py.File(path, "r") as file:
        own = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        return {
            name: file[name].shape[::-1]
            for name in own
            if isinstance(file[name], h5py.Dataset)
            and np.bytes_(file[name].attrs.get("MATLAB_class", b"double")).decode()
            in _MATLAB_NUMBERS
        }


def _mat_variable(path: Path) -> tuple[str, tuple[int, int]]:
    """Return the name and shape of the variable that holds the series."""
    shapes = _mat_shapes(path)
    matrices = [name for name, shape in shapes.items() if sum(size > 1 for size in shape) > 1]
    candidates = matrices or [name for name, shape in shapes.items() if max(shape, default=0) > 1]
    if len(candidates) > 1:
        candidates = [name for name in candidates if name.lower() in _USUAL_VARIABLES] or candidates
    if len(candidates) != 1:
        found = f"several matrices ({', '.join(candidates)})" if candidates else "no numeric matrix"
        raise InputError(f"{path}: holds {found}; save the time x feature matrix as `data`")
    return candidates[0], _as_matrix(path, shapes[candidates[0]])


def _read_conn(path: Path) -> tuple[np.ndarray, list[str]] | None:
    """Read CONN's ROI_Subject*.mat, which has a cell for each region; None for other files."""
    if is_version_4(path) or _is_hdf5(path):
        return None
    file = MatFile(path)
    if any(n not in file.variables or file.variables[n].is_numeric for n in ("data", "names")):
        return None
    regions = {
        name: values[:, 0]
        for name, values in zip(file.read("names"), file.read("data"), strict=True)
        if values.shape[1] == 1 and not _CONN_CONFOUNDS.fullmatch(name)
    }
    series = np.column_stack(list(regions.values()))
    if "conditionweights" in file.variables:
        # A condition's file holds all sessions end to end; its own volumes have a weight.
        own = np.flatnonzero(file.read("conditionweights")[0])
        if not len(own) or np.diff(own).max(initial=1) > 1:
            raise InputError(f"{path}: its condition is not one stretch of volumes, as a run is")
        series = series[own]
    return series, list(regions)


def _read_mat(path: Path) -> np.ndarray:
    if conn := _read_conn(path):
        return conn[0]
    name, shape = _mat_variable(path)
    require_size(path, *shape, streamed=False)
    if _is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            values = file[name][()].T
    elif is_version_4(path):
        from scipy.io import loadmat

        values = loadmat(path, variable_names=[name])[name]
    else:
        values = MatFile(path).read(name)
    require_numbers(path, values.dtype)
    return values.reshape(shape)


def _read_text(path: Path) -> tuple[np.ndarray, list[str] | None]:
    status = path.stat()
    return _parse_once(path.absolute(), status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=1)
def _parse_once(path: Path, size: int, modified: int) -> tuple[np.ndarray, list[str] | None]:
    """Text has no header, so inspecting it parses it whole; reading it next need not again."""
    values, names = read_matrix(path)
    values.flags.writeable = False
    return values, names


def inspect_array(path: Path) -> SeriesInfo:
    """Return the size of an array file, and its column names if it has any."""
    form, names = str(file_format(path)), None
    with reading(path):
        if whole := _read_text(path) if form == "text" else form == "mat" and _read_conn(path):
            values, names = whole
            rows, columns = values.shape
        else:
            rows, columns = _npy_shape(path) if form == "npy" else _mat_variable(path)[1]
    require_size(path, rows, columns, streamed=form == "npy")
    return SeriesInfo(
        "parcels", form, rows, columns, None, f"{columns:,} columns", (*(names or ()),)
    )


def read_array(path: Path) -> np.ndarray:
    """Return a file's two-dimensional array, memory-mapped where the format allows."""
    with reading(path):
        if file_format(path) == "npy":
            shape = _npy_shape(path)
            return np.load(path, mmap_mode="r", allow_pickle=False).reshape(shape)
        return _read_mat(path) if file_format(path) == "mat" else _read_text(path)[0]
