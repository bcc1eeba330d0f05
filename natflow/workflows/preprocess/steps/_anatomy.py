"""Steps on the template and on a subject's T1w image, whatever the engine."""

from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    SpaceStep,
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._grid import VoxelGrid
from natflow.spaces._layouts import volume_space

TISSUES = ("CSF", "GM", "WM")


class _TemplateOutputs(StepOutputs):
    brain = output_file("the T1-weighted brain at 2 mm (.nii)")
    priors = traits.List(output_file(""), desc="probabilities of CSF, grey and white matter (.nii)")


class LoadTemplate(Step):
    input_spec = StepInputs
    output_spec = _TemplateOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.workflows.preprocess._head_images import MNI, write_image
        from natflow.workflows.preprocess._template_tissues import template_at_2mm

        template = template_at_2mm()
        priors = zip(TISSUES, template.tissues, strict=True)
        return {
            "brain": write_image(self._path("template.nii"), template.brain, MNI),
            "priors": [
                write_image(self._path(f"{name}.nii"), prior, MNI) for name, prior in priors
            ],
        }


class _TemplateSpaceInputs(StepInputs):
    template = input_file("the brain from load_template")
    voxel_size = traits.Float(2.0, usedefault=True, desc="in mm")


class _TemplateSpaceOutputs(StepOutputs):
    space = output_file("the voxels of the template's brain (.npz)")


class TemplateSpace(SpaceStep):
    input_spec = _TemplateSpaceInputs
    output_spec = _TemplateSpaceOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._warping import Image
        from natflow.workflows.preprocess._head_images import MNI, read_image
        from natflow.workflows.preprocess._template_tissues import mni_grid

        brain, (shape, affine) = read_image(self.inputs.template), mni_grid(self.inputs.voxel_size)
        mask = Image((brain.data > 0).astype("f4"), brain.affine).on_grid(shape, affine).data >= 0.5
        return {
            "space": self._save_space("space", volume_space(VoxelGrid(shape, affine, MNI), mask))
        }


class NormalizeInputs(StepInputs):
    t1w = input_file("the subject's T1w image")
    template = input_file("the brain from load_template")


class NormalizationOutputs(StepOutputs):
    normalization = output_file("where the template's points lie in the T1w image (.npz)")


class _WarpInputs(NormalizeInputs):
    normalization = input_file("the affine normalization to refine")


class WarpToTemplate(Step):
    input_spec = _WarpInputs
    output_spec = NormalizationOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._warping import symmetric_normalization
        from natflow.workflows.preprocess._head_images import (
            read_image,
            read_normalization,
            write_normalization,
        )

        t1w, template = read_image(self.inputs.t1w), read_image(self.inputs.template)
        affine = read_normalization(self.inputs.normalization).affine
        warped = symmetric_normalization(t1w, template, affine)
        return {"normalization": write_normalization(self._path("normalization.npz"), warped)}


class _SegmentInputs(StepInputs):
    t1w = input_file("the T1w image, corrected for bias")
    priors = input_files("from load_template")
    normalization = input_file("from the template to the T1w image")


class TissueOutputs(StepOutputs):
    tissues = traits.List(output_file(""), desc="probabilities of CSF, grey and white matter")


class SegmentTissues(Step):
    input_spec = _SegmentInputs
    output_spec = TissueOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._segmentation import tissue_probabilities
        from natflow.methods.registration._warping import Image, summed
        from natflow.workflows.preprocess._head_images import (
            read_image,
            read_normalization,
            write_image,
        )

        t1w = read_image(self.inputs.t1w)
        normalization = read_normalization(self.inputs.normalization)
        priors = normalization.carry([read_image(path) for path in self.inputs.priors])
        brain = summed(priors).on_grid(t1w.data.shape, t1w.affine).data > 0.5
        points = t1w.points(brain)
        if not brain.any() or not np.ptp(t1w.data[brain]):
            raise InputError(f"{self.inputs.t1w}: shows no brain where the template's landed")
        # A registration is right only to some millimetres.
        expected = np.array([prior.smoothed(4).at(points) for prior in priors])
        files = []
        for name, values in zip(
            TISSUES, tissue_probabilities(t1w.data[brain], expected), strict=True
        ):
            data = np.zeros_like(t1w.data)
            data[brain] = values
            files.append(write_image(self._path(f"{name}.nii.gz"), Image(data, t1w.affine)))
        return {"tissues": files}
