"""Many subjects' series, read a block of features at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

_VALUES_PER_READ = 16_000_000


class SeriesStack:
    """The (S, T, F) array that the subjects' .npy series would make, never held whole."""

    def __init__(self, paths: Sequence[str | Path]) -> None:
        self._paths = paths
        shapes = [np.load(path, mmap_mode="r").shape for path in paths]
        for path, shape in zip(paths, shapes, strict=True):
            if len(shape) != 2 or shape != shapes[0]:
                raise ValueError(f"{path} has the shape {shape}, but {paths[0]} has {shapes[0]}")
        self.shape = (len(paths), *shapes[0])

    def read(self, features: slice) -> np.ndarray:
        """Return the (S, T, features) float32 values."""
        width = len(range(*features.indices(self.shape[2])))
        block = np.empty((*self.shape[:2], width), np.float32)
        # Files are opened anew each time: thousands of subjects would exhaust the descriptors.
        for subject, path in zip(block, self._paths, strict=True):
            subject[:] = np.load(path, mmap_mode="r")[:, features]
        return block

    def blocks(self, size: int, within: range | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield consecutive blocks of ``size`` features, with their values."""
        within = range(self.shape[2]) if within is None else within
        slab = size * max(1, _VALUES_PER_READ // (self.shape[0] * self.shape[1] * size))
        for first in range(within.start, within.stop, slab):
            values = self.read(slice(first, min(first + slab, within.stop)))
            for offset in range(0, values.shape[2], size):
                block = values[:, :, offset : offset + size]
                yield slice(first + offset, first + offset + block.shape[2]), block
