"""The MNI152 template as registration and segmentation need it."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from natflow.methods.registration._warping import Image
from natflow.spaces._mesh import nilearn_file
from natflow.workflows.preprocess._head_images import read_image

# The bounding box that most MNI atlases share: 91 x 109 x 91 voxels of 2 mm.
_CORNER, _EXTENT = np.array([-90.0, -126.0, -72.0]), np.array([180, 216, 180])
# Real people's cortex reaches beyond the template's brain, even after a good registration.
MARGIN_MM = 6.0


class Template(NamedTuple):
    """The T1-weighted brain, and the probabilities of CSF, grey and white matter, at 2 mm."""

    brain: Image
    tissues: tuple[Image, Image, Image]


def mni_grid(voxel_mm: float) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the shape and the RAS affine of the template's box at this voxel size."""
    affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1.0])
    affine[:3, 3] = _CORNER
    return tuple(int(n) + 1 for n in _EXTENT / voxel_mm), affine


@cache
def template_at_2mm() -> Template:
    """Return ICBM 152 2009a, symmetric. It has no CSF map: that is the rest of the brain."""

    def halved(image: Image) -> np.ndarray:
        return image.smoothed(1.7).on_grid(*mni_grid(2)).data

    fine = read_image(_file("t1"))
    inside = halved(Image(fine.data > 0, fine.affine))
    mask = ndimage.binary_fill_holes(inside > 0.5)
    grey, white = (mask * halved(read_image(path)) / 255 for path in (_file("gm"), _file("wm")))
    affine = mni_grid(2)[1]
    csf = np.clip(mask - grey - white, 0, 1).astype(np.float32)
    tissues = (Image(csf, affine), Image(grey, affine), Image(white, affine))
    return Template(Image(mask * halved(fine), affine), tissues)


def _file(kind: str) -> Path:
    return nilearn_file(f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz")
