"""What a step returns is saved by its type, under the output's name."""

import errno
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from natflow.io._json import write_json
from natflow.io._tables import write_table
from natflow.spaces._atlas import Atlas, write_atlas
from natflow.spaces._space import Space, write_space

Outputs = dict[str, Any]


class MapOutput(str):
    """Describes an output with a value per feature or edge, which Flow writes as a map."""


class DrawnMap(MapOutput):
    """Describes a map that Flow's report also draws."""


class RowOutput(str):
    """Describes an output with a row for each run given, which Flow's report tabulates."""


@dataclass(frozen=True)
class AsJson:
    """Data to save as a .json file."""

    data: Any


class AsNpz(dict[str, Any]):
    """Named arrays to save as one .npz file."""


def output_path(name: str) -> Path:
    """Return where the running step may write the file ``name``."""
    return Path.cwd() / name


def create_array(name: str, shape: tuple[int, ...], dtype: Any = np.float32) -> np.memmap:
    """Return zeros mapped to the file of the output ``name``, to fill and return as that."""
    array = np.lib.format.open_memmap(path := output_path(f"{name}.npy"), "w+", dtype, shape)
    # Claim the room now: writing to a map on a full disk kills the process without a word.
    if hasattr(os, "posix_fallocate"):
        with path.open("r+b") as file:
            try:
                os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
    return array


def stream_series(blocks: Iterable[np.ndarray], n_volumes: int, n_features: int) -> Path:
    """Write (t, F) blocks as series.npy, holding only one of them at a time."""
    header = {"descr": "<f4", "fortran_order": False, "shape": (n_volumes, n_features)}
    with open(path := output_path("series.npy"), "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(np.ascontiguousarray(block, "<f4").data)
    return path


def _is_a(value: Any, module: str, name: str) -> bool:
    """Test a type without importing its heavy library."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def save_output(name: str, value: Any) -> Any:
    """Write a value and return its file; numbers and text stay as they are."""
    if isinstance(value, np.ndarray):
        path = output_path(f"{name}.npy")
        if str(getattr(value, "filename", "")) != str(path):
            np.save(path, value, allow_pickle=False)
    elif isinstance(value, AsNpz):
        np.savez(path := output_path(f"{name}.npz"), **value)
    elif isinstance(value, AsJson):
        write_json(path := output_path(f"{name}.json"), value.data)
    elif isinstance(value, Space):
        write_space(path := output_path(f"{name}.npz"), value)
    elif isinstance(value, Atlas):
        write_atlas(path := output_path(f"{name}.npz"), value)
    elif _is_a(value, "pandas", "DataFrame"):
        write_table(path := output_path(f"{name}.tsv"), value)
    elif _is_a(value, "scipy.sparse", "csr_array"):
        path = output_path(f"{name}.npz")
        sys.modules["scipy.sparse"].save_npz(path, value, compressed=False)
    elif _is_a(value, "matplotlib.figure", "Figure"):
        from natflow.report._style import save_figure

        save_figure(value, path := output_path(f"{name}.png"))
    else:
        return _plain(value)
    return str(path)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, Path) else value
