"""Steps on the template and on a subject's T1w image, whatever the engine."""

from pathlib import Path
from typing import Annotated

import numpy as np
from scipy import ndimage

from natflow._errors import InputError
from natflow.interfaces._kinds import Bounds, Positive
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs, output_path
from natflow.interfaces._step import step
from natflow.io._grid import VoxelGrid
from natflow.methods.registration._segmentation import tissue_probabilities
from natflow.methods.registration._warping import Image, summed, symmetric_normalization
from natflow.spaces._layouts import volume_space
from natflow.workflows.preprocess._head_images import (
    MNI,
    read_image,
    write_image,
    write_normalization,
)
from natflow.workflows.preprocess._template_tissues import MARGIN_MM, mni_grid, template_at_2mm
from natflow.workflows.preprocess.steps._kinds import NORMALIZATION, TISSUE_MAPS, TISSUES, ToSubject


@step(
    {
        "brain": "The T1-weighted brain at 2 mm.",
        "priors": "Its probabilities of CSF, grey and white matter.",
    },
    needs=Needs(0.3),
)
def load_template() -> Outputs:
    """Write nilearn's MNI152 brain and its tissue probabilities at 2 mm."""
    template = template_at_2mm()
    priors = zip(TISSUES, template.tissues, strict=True)
    return {
        "brain": write_image(output_path("template.nii"), template.brain, MNI),
        "priors": [write_image(output_path(f"{name}.nii"), prior, MNI) for name, prior in priors],
    }


@step({"space": "The voxels in and around the template's brain."}, needs=Needs(0.2, small=True))
def template_space(
    template: Path, voxel_size: Positive = 2.0, margin: Annotated[float, Bounds(0.0)] = MARGIN_MM
) -> Outputs:
    """Define the voxels of MNI space that preprocessed runs keep.

    Parameters
    ----------
    template
        The brain from ``load_template``.
    voxel_size
        In mm.
    margin
        How many mm to keep around the template's brain, beyond which real people's cortex reaches.
    """
    brain, (shape, affine) = read_image(template), mni_grid(voxel_size)
    near = ndimage.distance_transform_edt(brain.data <= 0, sampling=brain.voxel_mm) <= margin
    mask = Image(near.astype("f4"), brain.affine).on_grid(shape, affine).data >= 0.5
    return {"space": volume_space(VoxelGrid(shape, affine, MNI), mask)}


@step(NORMALIZATION, needs=Needs(0.7, 0.5))
def warp_to_template(t1w: Path, template: Path, normalization: ToSubject) -> Outputs:
    """Refine an affine normalization by non-linear registration (DIPY's SyN).

    Parameters
    ----------
    t1w
        The T1w image, corrected for bias.
    template
        The brain from ``load_template``.
    normalization
        From ``register_to_template``.
    """
    warped = symmetric_normalization(read_image(t1w), read_image(template), normalization.affine)
    return {"normalization": write_normalization(output_path("normalization.npz"), warped)}


@step(TISSUE_MAPS, needs=Needs(0.6, 0.2))
def segment_tissues(t1w: Path, priors: list[Path], normalization: ToSubject) -> Outputs:
    """Divide the brain of a T1w image into CSF, grey and white matter.

    Parameters
    ----------
    t1w
        The T1w image, corrected for bias.
    priors
        From ``load_template``.
    normalization
        From the template to the T1w image.
    """
    head, carried = read_image(t1w), normalization.carry([read_image(path) for path in priors])
    brain = summed(carried).on_grid(head.data.shape, head.affine).data > 0.5
    points = head.points(brain)
    if not brain.any() or not np.ptp(head.data[brain]):
        raise InputError(f"{t1w}: shows no brain where the template's landed")
    # A registration is right only to some millimetres.
    expected = np.array([prior.smoothed(4).at(points) for prior in carried])
    files = []
    for name, values in zip(TISSUES, tissue_probabilities(head.data[brain], expected), strict=True):
        data = np.zeros_like(head.data)
        data[brain] = values
        files.append(write_image(output_path(f"{name}.nii.gz"), Image(data, head.affine)))
    return {"tissues": files}
