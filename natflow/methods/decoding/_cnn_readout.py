"""What is read from trained CNNs: voxels of significance, and the shapes of kernels' spectra.

Shapes: K classes, V voxels, C input channels and O filters of the last convolution.
"""

import numpy as np
from scipy import special

# Whether a kernel's low, middle and high frequency lies above their mean.
SHAPES = {"L": "+--", "L'": "--+", "V": "+-+", "V'": "-+-", "Gamma": "-++", "Gamma'": "++-"}


def kernel_shapes(kernels: np.ndarray) -> np.ndarray:
    """Return the index in `SHAPES` of each of (7, ...) kernels; -1 for a flat spectrum."""
    spectrum = np.abs(np.fft.rfft(np.asarray(kernels, dtype=float), axis=0))[1:]
    above = spectrum > spectrum.mean(axis=0) * (1 + 1e-9)
    shapes = np.full(kernels.shape[1:], -1)
    for index, signs in enumerate(SHAPES.values()):
        shapes[(np.moveaxis(above, 0, -1) == [sign == "+" for sign in signs]).all(axis=-1)] = index
    return shapes


def shape_counts(kernels: np.ndarray, dense: np.ndarray) -> np.ndarray:
    """Count the last convolution's (7, C, O) kernels by class and shape, as (K, 6).

    A filter's kernels belong to the class that its (time points x O, K) dense weights favour.
    """
    n_filters, n_classes = kernels.shape[-1], dense.shape[-1]
    favoured = dense.reshape(-1, n_filters, n_classes).sum(axis=0).argmax(axis=1)
    is_shape = kernel_shapes(kernels)[..., None] == np.arange(len(SHAPES))
    return np.eye(n_classes, dtype=int)[favoured].T @ is_shape.sum(axis=0)


def hit_rates(hits: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (K, V) shares of right answers, and their (V,) mean over the classes."""
    with np.errstate(invalid="ignore"):
        rates = hits / trials
    return rates, rates.mean(axis=0)


def reaches(rates: np.ndarray, threshold: float) -> np.ndarray:
    """Tell which voxels are of significance; a rate of exactly the threshold counts."""
    return rates >= threshold - 1e-9


def share_by_guessing(trials: np.ndarray, threshold: float, n_classes: int) -> float:
    """Return the share of voxels, with these (V,) numbers of excerpts, that guessing would pass."""
    needed = np.ceil(threshold * trials - 1e-9).astype(int)
    return float(np.mean(special.bdtrc(needed - 1, trials.astype(int), 1 / n_classes)))
