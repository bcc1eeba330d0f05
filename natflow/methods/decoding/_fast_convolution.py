"""One-dimensional convolution and its gradients, by Winograd's minimal filtering.

Six outputs of a kernel of width seven take 12 products for each pair of channels instead of 42.
The result is the ordinary convolution's, up to float32 rounding. Time is the first axis, so that
every stage is a stack of matrix products that reads and writes its arrays where they lie.

As in all CNNs, a kernel is not flipped. A convolution keeps its arrays from one call to the next.

Shapes: L time points, B series, C input and O output channels.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from natflow.methods._lanes import aligned_zeros
from natflow.methods.decoding._small_products import Product, Products

WIDTH = 7
_PADDING = WIDTH // 2
_TILE = WIDTH - 1
_SPAN = _TILE + WIDTH - 1
# Points in reciprocal pairs near one keep the interpolation well conditioned.
_POINTS = (0, 1, -1, 2, -2, 1 / 2, -1 / 2, 4 / 3, -4 / 3, 3 / 4, -3 / 4)


def _evaluation(terms: int) -> np.ndarray:
    """Return the matrix that evaluates a polynomial at the points and at infinity."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


_FROM_INPUT = np.linalg.inv(_evaluation(_SPAN)).T.astype(np.float32)
_FROM_KERNEL = _evaluation(WIDTH).astype(np.float32)
_TO_OUTPUT = _evaluation(_TILE).T.astype(np.float32)

Rooms = tuple[np.ndarray, np.ndarray]


def _for_each(matrix: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(np.ascontiguousarray(matrix), (count, *matrix.shape))


def tile_room(length: int, batch: int, channels: int) -> np.ndarray:
    """Return an array that holds the transforms of such a signal's tiles."""
    # The gap keeps the 12 rows from competing for the same places in the processor's cache.
    return aligned_zeros(_SPAN, -(-length // _TILE) * batch * channels + 16)


class _Transformed:
    """The tiles' transforms: as a matrix for each of the 12 points, and as one for each tile."""

    def __init__(self, room: np.ndarray, n_tiles: int, batch: int, channels: int) -> None:
        rows = room[:, : n_tiles * batch * channels]
        self.by_point = rows.reshape(_SPAN, n_tiles * batch, channels)
        self.by_tile = rows.reshape(_SPAN, n_tiles, -1).swapaxes(0, 1)


class _OneWay:
    """The products that take an (L, B C) ``signal`` to (L, B O) ``outputs``, with same padding."""

    def __init__(self, length: int, batch: int, channels: int, filters: int, rooms: Rooms) -> None:
        n_tiles = -(-length // _TILE)
        self.padded = aligned_zeros((n_tiles + 1) * _TILE, batch * channels)
        tiles = sliding_window_view(self.padded, _SPAN, axis=0)[::_TILE].swapaxes(1, 2)
        outputs = aligned_zeros(n_tiles * _TILE, batch * filters)
        output_tiles = outputs.reshape(n_tiles, _TILE, -1)
        self.signal, self.outputs = self.padded[_PADDING : _PADDING + length], outputs[:length]
        self.weights = aligned_zeros(_SPAN * channels, filters).reshape(_SPAN, channels, filters)
        self.inputs = _Transformed(rooms[0], n_tiles, batch, channels)
        self.sums = _Transformed(rooms[1], n_tiles, batch, filters)
        self.products = (
            Product(self.inputs.by_tile, _for_each(_FROM_INPUT, n_tiles), tiles),
            Product(self.sums.by_point, self.inputs.by_point, self.weights),
            Product(output_tiles, _for_each(_TO_OUTPUT, n_tiles), self.sums.by_tile),
        )


class Convolution:
    """A convolution of batches of B series, a multiple of four; C and O are multiples of eight.

    ``scratch`` is two arrays from `tile_room`, which convolutions may share.

    Attributes
    ----------
    signal, signal_gradient : (L, B C) arrays
    outputs, output_gradient : (L, B O) arrays
    forward : callable
        Fills ``outputs`` from ``signal``.
    backward : callable
        Fills ``signal_gradient`` from ``output_gradient``, and adds to the kernel's gradient.
    """

    def __init__(
        self, length: int, batch: int, channels: int, filters: int, scratch: Rooms
    ) -> None:
        kept = tile_room(length, batch, channels)
        forth = _OneWay(length, batch, channels, filters, (kept, scratch[0]))
        # The signal's gradient is a convolution too: of the outputs', with the kernel reversed.
        back = _OneWay(length, batch, filters, channels, scratch)
        self.signal, self.outputs = forth.signal, forth.outputs
        self.output_gradient, self.signal_gradient = back.signal, back.outputs
        self._weights, self._back_weights = forth.weights, back.weights
        self._gradient = aligned_zeros(_SPAN, channels * filters)
        tiles = back.padded[_PADDING:-_PADDING].reshape(-1, _TILE, batch * filters)
        gradient = self._gradient.reshape(forth.weights.shape)
        self.forward = Products(*forth.products)
        self.backward = Products(
            Product(forth.sums.by_tile, _for_each(_TO_OUTPUT.T, len(tiles)), tiles),
            Product(gradient, forth.inputs.by_point.swapaxes(1, 2), forth.sums.by_point, add=True),
            *back.products,
        )

    def load(self, kernel: np.ndarray) -> None:
        """Take a (7, C, O) kernel, and set its gradient to zero."""
        reversed_kernel = kernel[::-1].swapaxes(1, 2)
        for taps, weights in ((kernel, self._weights), (reversed_kernel, self._back_weights)):
            np.matmul(_FROM_KERNEL, taps.reshape(WIDTH, -1), out=weights.reshape(_SPAN, -1))
        self._gradient[:] = 0

    def kernel_gradient(self) -> np.ndarray:
        """Return the (7, C, O) gradient, summed over the batches since `load`."""
        return (_FROM_KERNEL.T @ self._gradient).reshape(WIDTH, *self._weights.shape[1:])


class FirstConvolution:
    """A `Convolution` of one channel, done plainly: with no sum over channels, nothing is saved."""

    def __init__(self, length: int, batch: int, filters: int) -> None:
        # An eighth tap of weight zero makes the kernel's gradient divide into blocks.
        self._kernel = aligned_zeros(WIDTH + 1, filters)[None]
        self._gradient = aligned_zeros(WIDTH + 1, filters)[None]
        padded = aligned_zeros(length + WIDTH, batch)
        windows = sliding_window_view(padded.ravel(), length * batch)[None, ::batch]
        self.signal = padded[_PADDING : _PADDING + length]
        self.outputs = aligned_zeros(length, batch * filters)
        self.output_gradient = aligned_zeros(length, batch * filters)
        outputs, pull = (x.reshape(1, -1, filters) for x in (self.outputs, self.output_gradient))
        self.forward = Products(Product(outputs, windows.swapaxes(1, 2), self._kernel))
        self.backward = Products(Product(self._gradient, windows, pull, add=True))

    def load(self, kernel: np.ndarray) -> None:
        self._kernel[0, :WIDTH], self._gradient[:] = kernel[:, 0], 0

    def kernel_gradient(self) -> np.ndarray:
        return self._gradient[0, :WIDTH, None].copy()
