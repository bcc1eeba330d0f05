"""MATLAB files of versions 5 to 7. SciPy's compiled reader crashes Python on a damaged one."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from natflow.io._image_files import truncated

_HEADER_BYTES, _VARIABLE_HEAD_BYTES = 128, 4096
_MATRIX, _COMPRESSED = 14, 15
_CELL, _CHAR, _NUMERIC = 1, 4, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_UTF8 = 16


class Variable(NamedTuple):
    """Where in its file a matrix or a cell array lies."""

    shape: tuple[int, ...]
    is_numeric: bool
    offset: int


class _Matrix(NamedTuple):
    flags: int
    shape: tuple[int, ...]
    name: str
    rest: Iterator[tuple[int, memoryview]]


def is_version_4(path: Path) -> bool:
    """Tell whether a file has the oldest layout, which starts with a number and not with text."""
    with open(path, "rb") as file:
        return 0 in file.read(4)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share the tag's place
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + -size % 8
    raise ValueError("a variable ends early")


def _numbers(element: tuple[int, memoryview], order: str) -> np.ndarray:
    if element[0] not in _TYPES:
        raise ValueError(f"it has the unknown data type {element[0]}")
    return np.frombuffer(element[1], order + _TYPES[element[0]])


def _matrix(data: memoryview, order: str) -> _Matrix | None:
    """Return the head of a matrix, or None for an empty one, a structure or an object."""
    if not len(data):
        return None
    parts = _elements(data, order)
    flags = int(_numbers(next(parts), order)[0])
    if flags & 0xFF not in (_CELL, _CHAR, *_NUMERIC):
        return None
    shape = tuple(map(int, _numbers(next(parts), order)))
    if min(shape) < 0:
        raise ValueError("it has a negative size")
    return _Matrix(flags, shape, bytes(next(parts)[1]).decode("latin-1"), parts)


def _value(matrix: _Matrix | None, order: str, in_cell: bool = False) -> Any:
    if matrix is None or (in_cell and matrix.flags & 0xFF == _CELL):
        return None
    if matrix.flags & 0xFF == _CELL:
        cells = (next(matrix.rest)[1] for _ in range(math.prod(matrix.shape)))
        return [_value(_matrix(cell, order), order, in_cell=True) for cell in cells]
    element = next(matrix.rest)
    values = _numbers(element, order)
    if matrix.flags & 0xFF == _CHAR:
        return values.tobytes().decode() if element[0] == _UTF8 else "".join(map(chr, values))
    values = values.reshape(matrix.shape, order="F")
    return values.astype(complex) if matrix.flags & _COMPLEX else values


class MatFile:
    """The matrices and cell arrays of a file, by name; opening it reads only their heads."""

    def __init__(self, path: Path) -> None:
        self._path, size = path, path.stat().st_size
        self.variables: dict[str, Variable] = {}
        with open(path, "rb") as file:
            if (mark := file.read(_HEADER_BYTES)[126:]) not in (b"IM", b"MI"):
                raise ValueError("it has no MATLAB header; Octave needs `save -v7`")
            self._order = "<" if mark == b"IM" else ">"
            while (offset := file.tell()) < size:
                tag = file.read(8)
                if len(tag) < 8 or file.seek(struct.unpack(f"{self._order}II", tag)[1], 1) > size:
                    raise truncated(path)
                head = self._open(offset, _VARIABLE_HEAD_BYTES)
                if head and head.name and head.flags & 0xFF != _CHAR and not head.flags & _LOGICAL:
                    is_numeric = head.flags & 0xFF in _NUMERIC
                    self.variables[head.name] = Variable(head.shape, is_numeric, offset)

    def read(self, name: str) -> Any:
        """Return a matrix, or the list of a cell array's matrices and texts."""
        return _value(self._open(self.variables[name].offset), self._order)

    def _open(self, offset: int, limit: int | None = None) -> _Matrix | None:
        with open(self._path, "rb") as file:
            file.seek(offset)
            kind, size = struct.unpack(f"{self._order}II", file.read(8))
            data = memoryview(file.read(min(size, limit or size)))
        if kind == _COMPRESSED:
            kind, size = struct.unpack(f"{self._order}II", zlib.decompressobj().decompress(data, 8))
            unpacker = zlib.decompressobj()
            data = memoryview(unpacker.decompress(data, limit or size + 16))[8:]
            if not limit and not unpacker.eof:
                raise ValueError("a variable does not have the length that it states")
        if kind != _MATRIX:
            raise ValueError(f"it has the unknown data type {kind}")
        return _matrix(data, self._order)
