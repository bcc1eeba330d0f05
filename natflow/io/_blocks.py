"""Many subjects' series, read a block of features at a time."""

import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

# Values that are read ahead: from 80 MB up to half a gigabyte, to keep the reads of a row few.
_FEWEST_AHEAD, _MOST_AHEAD, _MOST_READS = 20_000_000, 128_000_000, 64
# In features. Only short pieces of short rows are read through a memory map.
_LONG_PIECE, _LONG_ROW = 1024, 16_384
# Threads that read together also compute together, and the disk and the cores then idle in turn.
_DISK = threading.Lock()


class StoredSeries:
    """A .npy file that is opened for each read, as thousands would exhaust the descriptors."""

    def __init__(self, path: Path) -> None:
        mapped = np.load(path, mmap_mode="r")
        self.path, self.shape, self._dtype = path, mapped.shape, mapped.dtype
        self._offset, self._is_row_major = mapped.offset, mapped.flags.c_contiguous

    def read(self, features: slice, out: np.ndarray) -> None:
        """Fill (T, features) ``out``."""
        columns = range(self.shape[1])[features]
        is_long = len(columns) * columns.step >= _LONG_PIECE or self.shape[1] >= _LONG_ROW
        if is_long and 0 < len(columns) < self.shape[1] and self._is_row_major:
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


class ReadingAhead:
    """A stored series that holds ``width`` features; narrow reads would cost more than the work."""

    def __init__(self, file: StoredSeries, width: int) -> None:
        self._file, self.width, self._held, self.shape = file, width, range(0), file.shape

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        volumes, features = index
        wanted = range(self.shape[1])[features]
        if wanted.start not in self._held or wanted.stop > self._held.stop:
            width = len(wanted) * max(self.width // len(wanted), 1)
            self._held = range(wanted.start, min(wanted.start + width, self.shape[1]))
            self._values = np.empty((self.shape[0], len(self._held)), np.float32)
            self._file.read(slice(self._held.start, self._held.stop), self._values)
        first = wanted.start - self._held.start
        return self._values[volumes, first : first + len(wanted)]


def features_ahead(n_rows: int, n_features: int) -> int:
    """Return how many features to read at once of series with so many volumes in all."""
    wanted = max(_FEWEST_AHEAD // n_rows, _LONG_PIECE, n_features // _MOST_READS)
    return max(1, min(wanted, _MOST_AHEAD // n_rows, n_features))


def ahead_gb(n_rows: int, n_features: int) -> float:
    """Return the memory that `reading_ahead` holds."""
    return 4e-9 * n_rows * features_ahead(n_rows, n_features)


def reading_ahead(files: Sequence[StoredSeries]) -> list[ReadingAhead]:
    """Return series that are to be read side by side, a narrow block at a time."""
    width = features_ahead(sum(file.shape[0] for file in files), files[0].shape[1])
    return [ReadingAhead(file, width) for file in files]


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

    def read(self, features: slice, room: np.ndarray | None = None) -> np.ndarray:
        """Return the (S, T, features) float32 values, in the flat array ``room`` if it is given."""
        shape = (*self.shape[:2], len(range(self.shape[2])[features]))
        block = np.ndarray(shape, np.float32, room)
        with _DISK:
            for subject, file in zip(block, self._files, strict=True):
                file.read(features, subject)
        return block

    def reading_ahead(self) -> Callable[[slice], np.ndarray]:
        """Return a `read` for going through the features in narrow blocks."""
        files, is_needless = reading_ahead(self._files), False

        def read(features: slice) -> np.ndarray:
            nonlocal is_needless  # among wide blocks, a narrow one is only a remainder
            is_needless |= len(range(self.shape[2])[features]) >= files[0].width
            if is_needless:
                return self.read(features)
            with _DISK:
                return np.array([file[:, features] for file in files])

        return read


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

    def read(self, features: slice, room: np.ndarray | None = None) -> np.ndarray:
        """Return the (S, T, features) float32 values of consecutive features."""
        block, skipped = self._stack.read(features, room), -features.start % self._step
        place = self._offset + 4 * self.shape[1] * ((features.start + skipped) // self._step)
        for subject, path in zip(block, self.paths, strict=True):
            with open(path, "r+b") as file:
                file.seek(place)
                file.write(subject[:, skipped :: self._step].astype("<f4").tobytes("F"))
        return block
