"""CIFTI files. Runs are checked without nibabel's parser, which takes too long for a study."""

import hashlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from natflow._errors import InputError
from natflow.io._image_files import (
    SeriesInfo,
    plausible_tr,
    reading,
    require_bytes,
    require_content,
    require_numbers,
    require_size,
)

_HEADER_BYTES, _CIFTI_EXTENSION, _MAX_XML_BYTES = 540, 32, 2**27
_PLACE_ATTRIBUTES = ("BrainStructure", "Name", "IndexOffset", "SurfaceNumberOfVertices")


class CiftiFile:
    """A checked CIFTI-2 matrix with time or maps along its rows."""

    def __init__(self, path: Path) -> None:
        from nibabel import Nifti2Header

        require_content(path)
        self.path = path
        with reading(path), open(path, "rb") as file:
            self._header = header = Nifti2Header(file.read(_HEADER_BYTES), check=False)
            if header["sizeof_hdr"] != _HEADER_BYTES or header["dim"][0] != 6:
                raise InputError(f"{path}: is not a two-dimensional CIFTI-2 file")
            self.shape = int(header["dim"][5]), int(header["dim"][6])
            require_size(path, *self.shape)
            require_numbers(path, dtype := header.get_data_dtype())
            offset = header.get_data_offset()
            require_bytes(path, offset + self.shape[0] * self.shape[1] * dtype.itemsize)
            self.xml = self._find_xml(file.read(min(offset, _MAX_XML_BYTES) - _HEADER_BYTES)[4:])

    def _find_xml(self, extensions: bytes) -> bytes:
        while len(extensions) >= 8:
            size, code = np.frombuffer(extensions[:8], f"{self._header.endianness}i4")
            if code == _CIFTI_EXTENSION and b"<!ENTITY" not in extensions[:size]:
                return extensions[8:size].rstrip(b"\0")
            extensions = extensions[size:] if size >= 8 else b""
        raise InputError(f"{self.path}: has no CIFTI header")

    def inspect(self) -> SeriesInfo:
        """Return the size, TR and layout of a dtseries or ptseries."""
        with reading(self.path):
            maps = ElementTree.fromstring(self.xml).iter("MatrixIndicesMap")
            axes = {axis.get("AppliesToMatrixDimension"): axis for axis in maps}
            if not axes["0"].get("IndicesMapToDataType", "").endswith("SERIES"):
                raise InputError(f"{self.path}: holds maps, not a dtseries or ptseries")
            step = float(axes["0"].get("SeriesStep", 0))
            step *= 10.0 ** int(axes["0"].get("SeriesExponent", 0))
            tr = plausible_tr(step) if axes["0"].get("SeriesUnit") == "SECOND" else None
            names = tuple(parcel.get("Name", "") for parcel in axes["1"].iter("Parcel"))
        what = "parcels" if names else "grayordinates"
        grid = f"{self.shape[1]:,} {what} (layout {_layout_digest(axes['1'])})"
        return SeriesInfo("parcels" if names else "surface", "cifti", *self.shape, tr, grid, names)

    def values(self) -> np.ndarray:
        """Return the (rows, columns) matrix, memory-mapped unless it is scaled."""
        header = self._header
        with reading(self.path):
            dtype, offset = header.get_data_dtype(), header.get_data_offset()
            values = np.memmap(self.path, dtype, "r", offset, self.shape, order="F")
            slope, intercept = header.get_slope_inter()
        return (
            values if slope is None or (slope, intercept) == (1, 0) else values * slope + intercept
        )

    def axes(self) -> tuple[Any, Any]:
        """Return nibabel's axes of the rows and the columns."""
        with reading(self.path):
            return parse_axes(self.xml)


def parse_axes(xml: bytes) -> tuple[Any, Any]:
    """Return nibabel's two axes of a CIFTI header."""
    from nibabel.cifti2.parse_cifti2 import Cifti2Parser

    parser = Cifti2Parser()
    parser.parse(string=xml)
    return parser.header.get_axis(0), parser.header.get_axis(1)


def _layout_digest(axis: ElementTree.Element) -> str:
    """Return a short text that is the same for the same places in the same order."""
    digest = hashlib.sha1()
    for element in axis.iter():
        if element.tag in ("BrainModel", "Parcel"):
            digest.update(repr([element.get(name) for name in _PLACE_ATTRIBUTES]).encode())
        elif element.tag in ("VertexIndices", "VoxelIndicesIJK"):
            digest.update(" ".join((element.text or "").split()).encode())
    return digest.hexdigest()[:8]
