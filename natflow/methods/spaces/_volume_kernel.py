"""`VolumeGaussian` as a compiled loop, which skips the weights that are zero. F voxels, K rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods._lanes import LANES, inlined, load, store, zeros

_AT_ONCE = 2 * LANES


class _Layout(NamedTuple):
    """A flat box with a margin of zeros, and each voxel's place in it.

    ``starts`` has the first voxel of each plane, then F. ``strides`` are a plane's and a line's.
    """

    places: np.ndarray
    starts: np.ndarray
    strides: tuple[int, int]


@inlined
def _convolve(
    values: np.ndarray, stride: int, taps: np.ndarray, out: np.ndarray, span: range, offset: int
) -> None:
    """Fill a span of ``out``, and up to 31 places more, from the values ``offset`` further on."""
    for place in range(span.start, span.stop, _AT_ONCE):
        at, one, other = offset + place - len(taps) // 2 * stride, zeros(), zeros()
        for tap in taps:
            one += load(values, (at,)) * tap
            other += load(values, (at + LANES,)) * tap
            at += stride
        store(out, (place,), one)
        store(out, (place + LANES,), other)


@compiled
def _weigh(
    rows: np.ndarray,
    layout: _Layout,
    taps: tuple[np.ndarray, ...],
    box: np.ndarray,
    out: np.ndarray,
) -> None:
    (places, starts, (plane, line)), (x, y, z) = layout, taps
    one, other = np.zeros(plane + _AT_ONCE, np.float32), np.zeros(plane + _AT_ONCE, np.float32)
    reach_z, reach_y = len(z) // 2, len(y) // 2 * line + len(z) // 2
    for row in range(len(rows)):
        for voxel in range(len(places)):
            box[places[voxel]] = rows[row, voxel]
        for index in range(len(starts) - 1):
            own, sums = places[starts[index] : starts[index + 1]], out[row, starts[index] :]
            offset = np.intp(own[0]) // plane * plane
            low, high = own[0] - offset, own[-1] - offset + 1
            _convolve(box, plane, x, one, range(low - reach_y, high + reach_y), offset)
            _convolve(one, line, y, other, range(low - reach_z, high + reach_z), 0)
            _convolve(other, 1, z, one, range(low, high), 0)
            for voxel in range(len(own)):
                sums[voxel] = one[np.uintp(own[voxel] - offset)]


class CompiledGaussian:
    """Weighs the (F, 3) voxels of a mask, which are in C order, by each axis's symmetric taps."""

    def __init__(self, voxels: np.ndarray, taps: Sequence[np.ndarray]) -> None:
        margins = np.array([len(own) // 2 for own in taps])
        placed = voxels - voxels.min(axis=0) + margins
        shape = tuple(map(int, placed.max(axis=0) + margins + 1))
        places = np.ravel_multi_index(tuple(placed.T), shape).astype(np.uint32)
        starts = np.append(np.unique(placed[:, 0], return_index=True)[1], len(placed))
        self._layout = _Layout(places, starts, (shape[1] * shape[2], shape[2]))
        self._taps = tuple(np.array(own, np.float32) for own in taps)
        self._box = np.zeros(np.prod(shape) + _AT_ONCE, np.float32)

    def weigh_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the weighted sums of (K, F) rows."""
        if rows.shape[1] != len(self._layout.places):
            raise ValueError(f"needs {len(self._layout.places)} voxels, not {rows.shape[1]}")
        sums, rows = np.empty(rows.shape, np.float32), np.require(rows, np.float32, ["C", "W"])
        _weigh(rows, self._layout, self._taps, self._box, sums)
        return sums
