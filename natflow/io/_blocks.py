"""Many subjects' series, read a block of features at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

_VALUES_PER_READ = 16_000_000


class SeriesStack:
    """The (S, T, F) array that the subjects' .npy series would make, never held whole."""

    def __init__(self, paths: Sequence[str | Path]) -> None:
        self.paths = [Path(path) for path in paths]
        if not paths:
            raise ValueError("needs at least one series")
        shapes = [np.load(path, mmap_mode="r").shape for path in paths]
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
        width = len(range(*features.indices(self.shape[2])))
        block = np.empty((*self.shape[:2], width), np.float32)
        # Files are opened anew each time: thousands of subjects would exhaust the descriptors.
        for subject, path in zip(block, self.paths, strict=True):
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
