"""One-dimensional convolution by Winograd's minimal filtering, in JAX.

Six outputs of a kernel of width seven take 12 products for each pair of channels instead of 42.
The result is the ordinary convolution's, up to float32 rounding.

Shapes: L time points, B series, C input and O output channels.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

WIDTH = 7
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


def convolve(signal: Any, kernel: Any, length: int) -> Any:
    """Return the first ``length`` outputs, (length, B, O), of a convolution with same padding.

    ``signal`` is (L, B, C) and ``kernel`` (7, C, O). As in all CNNs, the kernel is not flipped.
    """
    _, batch, channels = signal.shape
    n_tiles = -(-length // _TILE)
    after = (n_tiles + 1) * _TILE - WIDTH // 2 - len(signal)
    padded = jnp.pad(signal, ((WIDTH // 2, after), (0, 0), (0, 0)))
    if channels == 1:  # with no sum over channels there is nothing to save
        windows = jnp.concatenate([padded[k : k + length] for k in range(WIDTH)], axis=-1)
        return (windows.reshape(-1, WIDTH) @ kernel[:, 0]).reshape(length, batch, -1)
    phases = padded.reshape(n_tiles + 1, _TILE, batch, channels).swapaxes(0, 1)
    tiles = jnp.concatenate([phases[:, :-1], phases[:, 1:]]).reshape(_SPAN, -1)
    inputs = (_FROM_INPUT @ tiles).reshape(_SPAN, -1, channels)
    products = inputs @ jnp.tensordot(_FROM_KERNEL, kernel, 1)
    outputs = (_TO_OUTPUT @ products.reshape(_SPAN, -1)).reshape(_TILE, n_tiles, batch, -1)
    return outputs.swapaxes(0, 1).reshape(n_tiles * _TILE, batch, -1)[:length]
