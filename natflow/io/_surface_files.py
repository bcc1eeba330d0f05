"""Values on a pair of hemispheres: GIFTI, and FreeSurfer's overlays."""

import binascii
import gzip
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.io._image_files import (
    DEFLATE_BEST_RATIO,
    SeriesInfo,
    file_format,
    hemisphere_files,
    plausible_tr,
    reading,
    require_content,
    require_size,
    truncated,
)
from natflow.io._volume_files import VolumeFile

_HEAD_BYTES = 2**18
_USUAL_ARRAY = {
    "DataType": "NIFTI_TYPE_FLOAT32",
    "Dimensionality": "1",
    "Encoding": "GZipBase64Binary",
    "Endian": "LittleEndian",
}
_MESH_SIZES = (10242, 32492, 40962, 163842)


class VertexCounts(NamedTuple):
    """The sizes of the two hemispheres' meshes."""

    left: int
    right: int

    def __str__(self) -> str:
        return f"{self.left:,} left and {self.right:,} right vertices"


def _gifti_head(path: Path) -> str:
    """Return the start of a GIFTI file, having checked that it is whole and self-contained."""
    require_content(path)
    is_packed = path.suffix.lower() == ".gz"
    with reading(path), (gzip.open if is_packed else open)(path, "rb") as file:
        head = file.read(_HEAD_BYTES).decode("utf-8", "replace")
        if "<GIFTI" not in head or "<!ENTITY" in head:
            raise InputError(f"{path}: is not a GIFTI file")
        if not is_packed:
            file.seek(max(path.stat().st_size - 256, 0))
            if b"</GIFTI>" not in file.read():
                raise truncated(path)
    if re.search(r"""Encoding=["']ExternalFileBinary""", head):
        raise InputError(f"{path}: keeps its data in another file; save it as one GIFTI file")
    return head


def _attribute(text: str, name: str) -> str:
    found = re.search(rf"""\b{name}\s*=\s*["']([^"']*)""", text)
    return found[1] if found else ""


def _metadata(text: str, name: str) -> str:
    found = re.search(rf"{name}(?:\]\]>)?\s*</Name>\s*<Value>\s*(?:<!\[CDATA\[)?([\w.+-]+)", text)
    return found[1] if found else ""


def _inspect_hemisphere(path: Path, side: str) -> tuple[int, int, float | None]:
    """Return volumes, vertices and TR. Parsing a whole GIFTI file would take a second."""
    if file_format(path) != "gifti":
        overlay = VolumeFile(path)
        require_size(path, overlay.n_volumes, overlay.n_voxels, streamed=False)
        return overlay.n_volumes, overlay.n_voxels, overlay.tr
    head = _gifti_head(path)
    array = head.partition("<DataArray")[2].partition(">")[0]
    if not array or _attribute(array, "Intent").endswith(("POINTSET", "TRIANGLE", "LABEL")):
        raise InputError(f"{path}: holds a mesh or labels, not a time series")
    structure = _metadata(head, "AnatomicalStructurePrimary")
    if structure in ("CortexLeft", "CortexRight") and structure != f"Cortex{side}":
        raise InputError(f"{path}: is named as the {side.lower()} hemisphere but holds {structure}")
    with reading(path):
        n_arrays = int(_attribute(head, "NumberOfDataArrays"))
        n_volumes = n_arrays * int(_attribute(array, "Dim1") or 1)
        n_vertices = int(_attribute(array, "Dim0"))
        step = float(_metadata(head, "TimeStep") or 0)
    if n_arrays == 1 and n_volumes in _MESH_SIZES and n_vertices not in _MESH_SIZES:
        raise InputError(f"{path}: looks transposed; a GIFTI array has a row per vertex")
    require_size(path, n_volumes, n_vertices, streamed=False)
    if n_volumes * n_vertices > DEFLATE_BEST_RATIO * path.stat().st_size:
        raise truncated(path)
    return n_volumes, n_vertices, plausible_tr(step)


def inspect_hemispheres(path: Path) -> SeriesInfo:
    """Return the size of the series in a file and its partner."""
    files = hemisphere_files(path)
    (n_volumes, left, tr), (n_right, right, _) = map(_inspect_hemisphere, files, ("Left", "Right"))
    if n_volumes != n_right:
        raise InputError(f"{files[0]}: has {n_volumes} volumes, but {files[1].name} has {n_right}")
    form = "gifti" if file_format(path) == "gifti" else "mgh"
    return SeriesInfo("surface", form, n_volumes, left + right, tr, VertexCounts(left, right))


def load_gifti(path: Path) -> Any:
    """Return nibabel's image of a checked GIFTI file."""
    import nibabel

    _gifti_head(path)
    with reading(path):
        return nibabel.load(path)


def _usual_arrays(path: Path) -> list[np.ndarray] | None:
    """Unpack the layout that fMRIPrep and Workbench write, twice as fast as an XML parser.

    Return None for any other layout.
    """
    from isal import isal_zlib

    n_arrays = int(_attribute(_gifti_head(path), "NumberOfDataArrays"))
    text, arrays, end = path.read_bytes(), [], 0
    while (start := text.find(b"<DataArray", end)) >= 0:
        tag = text[start : text.index(b">", start)].decode()
        if any(_attribute(tag, name) != value for name, value in _USUAL_ARRAY.items()):
            return None
        data = text.index(b"<Data>", start) + len(b"<Data>")
        end = text.index(b"<", data)
        if not text.startswith(b"</Data>", end):
            return None
        size, unpacker = 4 * int(_attribute(tag, "Dim0")), isal_zlib.decompressobj()
        raw = unpacker.decompress(binascii.a2b_base64(text[data:end]), size + 1)
        if len(raw) != size or not unpacker.eof:
            raise ValueError("an array does not have the length that it states")
        arrays.append(np.frombuffer(raw, "<f4"))
    return arrays if len(arrays) == n_arrays else None


def read_hemisphere(path: Path) -> np.ndarray:
    """Return one file's (T, vertices) values."""
    if file_format(path) != "gifti":
        overlay = VolumeFile(path)
        return np.concatenate(list(overlay.blocks(0, overlay.n_volumes)))
    with reading(path):
        arrays = _usual_arrays(path) or [array.data for array in load_gifti(path).darrays]
        return np.concatenate([array.reshape(len(array), -1).T for array in arrays])


def read_hemispheres(path: Path) -> np.ndarray:
    """Return the (T, vertices) values of a file and its partner, left first."""
    with reading(path):
        return np.hstack([read_hemisphere(file) for file in hemisphere_files(path)])
