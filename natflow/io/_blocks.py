"""Many subjects' series, read a block of features at a time."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from natflow._progress import tracked

_VALUES_PER_READ = 16_000_000
_WIDE_FEATURES = 1024


class StoredSeries:
    """A .npy file that is opened for each read, as thousands would exhaust the descriptors."""

    def __init__(self, path: Path) -> None:
        mapped = np.load(path, mmap_mode="r")
        self.path, self.shape, self._dtype = path, mapped.shape, mapped.dtype
        self._offset, self._is_row_major = mapped.offset, mapped.flags.c_contiguous

    def read(self, features: slice, out: np.ndarray) -> None:
        """Fill (T, features) ``out``."""
        columns = range(self.shape[1])[features]
        is_wide = len(columns) * columns.step >= _WIDE_FEATURES and len(columns) < self.shape[1]
        if is_wide and self._is_row_major:
            self._read_pieces(columns, out)
        else:
            order: Literal["C", "F"] = "C" if self._is_row_major else "F"
            with open(self.path, "rb") as file:
                mapped = np.memmap(file, self._dtype, "r", self._offset, self.shape, order)
            out[:] = mapped[:, features]

    def _read_pieces(self, columns: range, out: np.ndarray) -> None:
        """Read a piece of each row; a memory map would read megabytes around every piece."""
        span, size = np.empty(columns[-1] + 1 - columns.start, self._dtype), self._dtype.itemsize
        first, row_bytes = self._offset + columns.start * size, self.shape[1] * size
        places = range(first, first + len(out) * row_bytes, row_bytes)
        is_direct, n_bytes = columns.step == 1 and self._dtype == out.dtype, span.nbytes
        with open(self.path, "rb", buffering=0) as file:
            descriptor = file.fileno()
            if hasattr(os, "posix_fadvise"):
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
                for place in places:  # the disk gets all requests at once
                    os.posix_fadvise(descriptor, place, n_bytes, os.POSIX_FADV_WILLNEED)
            for row, place in zip(out, places, strict=True):
                if os.preadv(descriptor, [row.data if is_direct else span.data], place) != n_bytes:
                    raise OSError(f"{self.path} was cut short while it was being read")
                if not is_direct:
                    row[:] = span[:: columns.step]


class SeriesStack:
    """The (S, T, F) array that the subjects' .npy series would make, never held whole."""

    def __init__(self, paths: Sequence[str | Path]) -> None:
        self.paths = [Path(path) for path in paths]
        if not paths:
            raise ValueError("needs at least one series")
        self._files = [StoredSeries(path) for path in self.paths]
        shapes = [file.shape for file in self._files]
        for number, shape in enumerate(shapes, 1):
            if len(shape) != 2:
                raise ValueError(f"needs time x feature series, but has the shape {shape}")
            if shape != shapes[0]:
                raise ValueError(
                    f"needs series of one length and width, but number {number} has {shape[0]:,} "
                    f"volumes x {shape[1]:,} features and the first {shapes[0][0]:,} x "
                    f"{shapes[0][1]:,}"
                )
        self.shape = (len(paths), *shapes[0])

    def read(self, features: slice) -> np.ndarray:
        """Return the (S, T, features) float32 values."""
        block = np.empty((*self.shape[:2], len(range(self.shape[2])[features])), np.float32)
        for subject, file in zip(block, self._files, strict=True):
            file.read(features, subject)
        return block

    def blocks(self, size: int, within: range | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield consecutive blocks of ``size`` features, with their values."""
        within = range(self.shape[2]) if within is None else within
        slab = size * max(1, _VALUES_PER_READ // (self.shape[0] * self.shape[1] * size))
        for first in tracked(range(within.start, within.stop, slab)):
            values = self.read(slice(first, min(first + slab, within.stop)))
            for offset in range(0, values.shape[2], size):
                block = values[:, :, offset : offset + size]
                yield slice(first + offset, first + offset + block.shape[2]), block


class SamplingStack:
    """A stack that copies every so many features into small files of their own, as it is read.

    ``paths`` are whole once every feature has been read.
    """

    def __init__(self, stack: SeriesStack, step: int, folder: Path) -> None:
        self._stack, self._step, self.shape = stack, step, stack.shape
        self.paths = [folder / f"sample_{number}.npy" for number in range(stack.shape[0])]
        # Column-major, so that consecutive features are written in one piece.
        shape = (stack.shape[1], -(-stack.shape[2] // step))
        for path in self.paths:
            with open(path, "wb") as file:
                header = {"descr": "<f4", "fortran_order": True, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                self._offset = file.tell()

    def read(self, features: slice) -> np.ndarray:
        """Return the (S, T, features) float32 values of consecutive features."""
        block, skipped = self._stack.read(features), -features.start % self._step
        place = self._offset + 4 * self.shape[1] * ((features.start + skipped) // self._step)
        for subject, path in zip(block, self.paths, strict=True):
            with open(path, "r+b") as file:
                file.seek(place)
                file.write(subject[:, skipped :: self._step].astype("<f4").tobytes("F"))
        return block
