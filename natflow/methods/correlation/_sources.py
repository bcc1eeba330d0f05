"""Subjects' series that are worked through a block of features at a time, wherever they lie.

S subjects, T volumes, F features.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from natflow.methods._memory import reuse_freed_memory
from natflow.methods._threading import in_threads
from natflow.methods.resampling._draws import feature_blocks

# Few long reads suit a disk; this many float32 values are a gigabyte.
SLAB_VALUES = 256_000_000
WIDEST_SLAB = 8192
_FEWEST_SLABS = 16
_PAIR_VALUES_AT_ONCE = 2_000_000


class Source(Protocol):
    """An (S, T, F) array, in memory or in files."""

    shape: tuple[int, ...]

    def read(self, features: slice, room: np.ndarray | None = None) -> np.ndarray:
        """Return the (S, T, features) values, which may be put in the flat float32 ``room``."""
        ...


class InMemory:
    """An array as a source."""

    def __init__(self, series: np.ndarray) -> None:
        self._series, self.shape = series, series.shape

    def read(self, features: slice, room: np.ndarray | None = None) -> np.ndarray:
        return self._series[:, :, features]


class Thinned:
    """Every so many features of a source."""

    def __init__(self, series: Source, step: int) -> None:
        self._series, self._step = series, step
        self.shape: tuple[int, ...] = (*series.shape[:2], -(-series.shape[2] // step))

    def read(self, features: slice, room: np.ndarray | None = None) -> np.ndarray:
        step = self._step
        return self._series.read(slice(features.start * step, features.stop * step, step), room)


def pair_block_size(series: Source) -> int:
    """Return how many features to take at once where a value is kept for each pair."""
    # 112 fills whole vectors of 16. With a power of two, a transposed block would fight over the
    # same lines of the cache.
    return max(1, min(112, _PAIR_VALUES_AT_ONCE // series.shape[0] ** 2))


def over_blocks(
    work: Callable[..., Any],
    sources: Sequence[Source],
    size: int,
    within: range | None = None,
    threads: int = 1,
) -> Any:
    """Call ``work(features, *values)`` on each block of ``size`` features, and add up its results.

    Everything is read once, and ``work`` must keep no view of its values. The sum does not
    depend on ``threads``; None counts as 0.
    """
    within = range(sources[0].shape[2]) if within is None else within
    fitting = SLAB_VALUES // sum(source.shape[0] * source.shape[1] for source in sources)
    width = size * max(1, min(fitting, WIDEST_SLAB, len(within) // _FEWEST_SLABS) // size)

    own = threading.local()

    def over_slab(part: slice) -> Any:
        # New memory for each slab would push series that are yet to be read out of the cache.
        if not hasattr(own, "rooms"):
            own.rooms = [np.empty(width * s.shape[0] * s.shape[1], np.float32) for s in sources]
        first, total = within.start + part.start, 0
        wanted = slice(first, within.start + part.stop)
        slabs = [source.read(wanted, room) for source, room in zip(sources, own.rooms, strict=True)]
        for block in feature_blocks(part.stop - part.start, size):
            features = slice(first + block.start, first + block.stop)
            if (result := work(features, *(slab[:, :, block] for slab in slabs))) is not None:
                total += result
        return total

    reuse_freed_memory()
    return sum(in_threads(over_slab, list(feature_blocks(len(within), width)), threads))
