"""Weights of the echoes of a multi-echo run. Shapes: E echoes, V voxels, t volumes of a block."""

from collections.abc import Iterable, Sequence

import numpy as np


def temporal_snr(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """Return the (V,) mean over standard deviation of a series in (t, V) blocks; 0 where flat."""
    count, first, total, squares = 0, np.zeros(1), np.zeros(1), np.zeros(1)
    for block in blocks:
        first = first if count else block[0].astype(float)
        change = block - first
        count += len(block)
        total, squares = total + change.sum(axis=0), squares + (change**2).sum(axis=0)
    spread = np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0))
    return np.divide(first + total / count, spread, np.zeros_like(spread), where=spread > 0)


def paid_weights(snr: np.ndarray, echo_times: Sequence[float]) -> np.ndarray:
    """Return the (E, V) weights of Poser et al. (2006): temporal SNR times echo time, summing to 1.

    Echoes weigh alike in a voxel where none has a positive SNR.
    """
    contrast = np.maximum(snr, 0) * np.array(echo_times)[:, None]
    total = contrast.sum(axis=0)
    return np.divide(contrast, total, np.full(snr.shape, 1 / len(snr)), where=total > 0)
