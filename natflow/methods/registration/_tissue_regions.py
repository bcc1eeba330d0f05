"""Which voxels of a BOLD image stand for each tissue."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from natflow.methods.registration._warping import Image, summed

_FEWEST_VOXELS = 10
# Ventricles lie deeper than this; the fluid in sulci mixes with grey matter.
_DEEP_MM = 15
_CLEAR_OF_BRAIN_MM = 12


def brain_mask(tissues: Sequence[Image]) -> np.ndarray:
    """Return where the tissues' probabilities add up to a brain, without holes."""
    return ndimage.binary_fill_holes(summed(tissues).data > 0.5)


def has_signal(values: np.ndarray, brain_values: np.ndarray) -> np.ndarray:
    """Tell which values of a mean BOLD image are bright enough not to be air or dropout."""
    return values > 0.2 * np.percentile(brain_values, 75)


def _purest(share: np.ndarray, allowed: np.ndarray, threshold: float) -> np.ndarray:
    """Select voxels over a threshold, which gives way down to a half if they are too few."""
    ranked = np.sort(share[allowed])[-_FEWEST_VOXELS:]
    return allowed & (share >= np.clip(ranked[0] if ranked.size else 1, 0.5, threshold))


def tissue_regions(
    reference: Image, tissues: Sequence[Image], t1w_to_bold: np.ndarray
) -> dict[str, np.ndarray]:
    """Return masks on the reference's grid from the probabilities of CSF, grey and white matter."""
    shape, in_t1w = reference.data.shape, np.linalg.inv(t1w_to_bold) @ reference.affine
    # Blurring by more than a voxel keeps neighbouring tissue out of the purest voxels.
    blur = 1.5 * reference.voxel_mm.max()
    csf, grey, white = (tissue.smoothed(blur).on_grid(shape, in_t1w).data for tissue in tissues)
    head = ndimage.binary_fill_holes(csf + grey + white > 0.5)
    if not head.any():
        raise ValueError("the registered run does not overlap the brain")
    brain = head & has_signal(reference.data, reference.data[head])
    depth = ndimage.distance_transform_edt(head, sampling=reference.voxel_mm)
    distance = ndimage.distance_transform_edt(~head, sampling=reference.voxel_mm)
    return {
        "anatomical_brain": head,
        "global_signal": brain,
        "grey_matter": brain & (grey > 0.5),
        "white_matter": _purest(white, brain, 0.95),
        "csf": _purest(csf, brain & (depth > _DEEP_MM), 0.8),
        "out_of_brain": distance > _CLEAR_OF_BRAIN_MM,
    }
