"""Smooth gains that a coil puts on an image."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from natflow.methods.registration._warping import Image

_ROUNDS = 8


def without_coarse_bias(image: Image) -> Image:
    """Divide a mean BOLD image by the gain that a quadratic fitted to its logarithm gives.

    N4 takes hundreds of iterations to remove a gain that varies severalfold, so this goes first.
    The head is found anew in each round, since its dark side at first looks like air.
    """
    grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in image.data.shape), indexing="ij")
    axes = [np.ones(image.data.shape), *grid]
    terms = np.stack([a * b for a, b in combinations_with_replacement(axes, 2)], axis=-1)
    even, head = image.data, image.data > max(0.2 * np.percentile(image.data, 98), 0)
    for _ in range(_ROUNDS * int(head.any())):
        fitted = terms @ np.linalg.lstsq(terms[head], np.log(image.data[head]), rcond=None)[0]
        # Beyond the head, a quadratic would make the air's noise as bright as the brain.
        fitted = np.clip(fitted, fitted[head].min(), fitted[head].max())
        even = image.data * np.exp(np.median(fitted[head]) - fitted)
        head = even > 0.6 * np.median(even[head])
    return Image(even.astype(np.float32), image.affine)


def extend_correction(head: Image, restored: np.ndarray) -> Image:
    """Return a head whose brain is ``restored``, and has the nearest brain voxel's gain outside."""
    brain = (restored > 0) & (head.data > 0)
    gain = restored / np.where(brain, head.data, 1)
    nearest = ndimage.distance_transform_edt(~brain, head.voxel_mm, False, return_indices=True)
    return Image(head.data * gain[tuple(nearest)], head.affine)
