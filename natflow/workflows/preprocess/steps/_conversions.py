"""Steps between Nipype's FSL and SPM interfaces and the rest of preprocessing."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import InputMultiObject, traits

from natflow.interfaces._base import Step, StepInputs, StepOutputs, input_file, output_file
from natflow.io._volume_files import VolumeFile
from natflow.workflows.preprocess.steps._anatomy import (
    NormalizationOutputs,
    NormalizeInputs,
    TissueOutputs,
)
from natflow.workflows.preprocess.steps._bold import CoregistrationOutputs, MotionOutputs


def _fsl_frame(path: str) -> np.ndarray:
    from natflow.methods.registration._transforms import fsl_to_world

    grid = VolumeFile(Path(path)).grid
    return fsl_to_world(grid.shape, grid.affine)


def _from_flirt(matrix: str, moving: str, fixed: str) -> np.ndarray:
    """Return a FLIRT matrix as the transform from the fixed image's mm to the moving one's."""
    return _fsl_frame(moving) @ np.linalg.inv(_fsl_frame(fixed) @ np.loadtxt(matrix))


def _vector_field(path: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the (X, Y, Z, 3) values and the affine of a field, NaN included."""
    import nibabel

    image = nibabel.load(path)
    return image.get_fdata().reshape(*image.shape[:3], 3), image.affine


class _ShiftInputs(StepInputs):
    slice_times = traits.List(traits.Float, mandatory=True, desc="each slice's time, in seconds")
    tr = traits.Float(mandatory=True, desc="seconds")


class _ShiftOutputs(StepOutputs):
    shifts = output_file("for slicetimer --tcustom")


class FslSliceShifts(Step):
    input_spec = _ShiftInputs
    output_spec = _ShiftOutputs

    def _compute(self) -> dict[str, Any]:
        # slicetimer reads each slice this many volumes later, so a late slice needs less than 0.
        times = np.array(self.inputs.slice_times)
        np.savetxt(path := self._path("shifts.txt"), (times.min() - times) / self.inputs.tr, "%.6f")
        return {"shifts": str(path)}


class _FslMotionInputs(StepInputs):
    bold = input_file("what MCFLIRT was given")
    matrices = InputMultiObject(input_file("", mandatory=False), desc="MCFLIRT's matrices")


class FslMotion(Step):
    input_spec = _FslMotionInputs
    output_spec = MotionOutputs

    def _compute(self) -> dict[str, Any]:
        frame = _fsl_frame(self.inputs.bold)
        corrections = np.array([np.loadtxt(path) for path in self.inputs.matrices])
        return {"motion": self._save_array("motion", frame @ np.linalg.inv(frame @ corrections))}


class _FslCoregistrationInputs(StepInputs):
    reference = input_file("what FLIRT moved")
    t1w = input_file("FLIRT's reference")
    matrix = input_file("FLIRT's matrix")


class FslCoregistration(Step):
    input_spec = _FslCoregistrationInputs
    output_spec = CoregistrationOutputs

    def _compute(self) -> dict[str, Any]:
        matrix = _from_flirt(self.inputs.matrix, self.inputs.reference, self.inputs.t1w)
        return {"coregistration": self._save_array("coregistration", matrix)}


class _FslNormalizationInputs(NormalizeInputs):
    matrix = input_file("FLIRT's matrix from the T1w image to the template")
    field = input_file("FNIRT's relative field, which includes that matrix", mandatory=False)


class FslNormalization(Step):
    input_spec = _FslNormalizationInputs
    output_spec = NormalizationOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._transforms import apply
        from natflow.methods.registration._warping import Normalization, normalization_from_points
        from natflow.workflows.preprocess._head_images import read_image, write_normalization

        t1w, template = self.inputs.t1w, self.inputs.template
        found = Normalization(_from_flirt(self.inputs.matrix, t1w, template))
        if (field := self._optional("field")) is not None:
            brain = read_image(template)
            in_fsl = apply(np.linalg.inv(_fsl_frame(template)), brain.points())
            moved = apply(_fsl_frame(t1w), in_fsl + _vector_field(field)[0].reshape(-1, 3))
            found = normalization_from_points(brain, moved, nonlinear=True)
        return {"normalization": write_normalization(self._path("normalization.npz"), found)}


class _SpmMotionInputs(StepInputs):
    parameters = input_file("Realign's rp file")


class SpmMotion(Step):
    input_spec = _SpmMotionInputs
    output_spec = MotionOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._transforms import spm_motion

        rows = np.loadtxt(self.inputs.parameters, ndmin=2)
        return {"motion": self._save_array("motion", spm_motion(rows))}


class _SpmCoregistrationInputs(StepInputs):
    reference = input_file("the source that Coregister was given")
    moved = input_file("its copy, whose header Coregister has changed")


class SpmCoregistration(Step):
    input_spec = _SpmCoregistrationInputs
    output_spec = CoregistrationOutputs

    def _compute(self) -> dict[str, Any]:
        before, after = (
            VolumeFile(Path(p)).grid.affine for p in (self.inputs.reference, self.inputs.moved)
        )
        return {"coregistration": self._save_array("coregistration", before @ np.linalg.inv(after))}


class _SpmAnatomyInputs(StepInputs):
    template = input_file("the brain from load_template")
    deformation = input_file("Segment's y_ file: each MNI voxel's mm in the T1w image")
    classes = traits.List(traits.List(traits.Str), mandatory=True, desc="Segment's c1, c2, ...")
    nonlinear = traits.Bool(False, usedefault=True, desc="keep more than the nearest affine")


class _SpmAnatomyOutputs(NormalizationOutputs, TissueOutputs):
    pass


class SpmAnatomy(Step):
    input_spec = _SpmAnatomyInputs
    output_spec = _SpmAnatomyOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._warping import Image, normalization_from_points
        from natflow.workflows.preprocess._head_images import read_image, write_normalization

        brain, (field, affine) = (
            read_image(self.inputs.template),
            _vector_field(self.inputs.deformation),
        )
        points, axes = brain.points(), [Image(field[..., i], affine) for i in range(3)]
        moved = np.column_stack([axis.at(points) for axis in axes])
        moved[~axes[0].covers(points)] = np.nan
        found = normalization_from_points(brain, moved, self.inputs.nonlinear)
        (grey,), (white,), (csf,) = self.inputs.classes[:3]
        return {
            "normalization": write_normalization(self._path("normalization.npz"), found),
            "tissues": [csf, grey, white],
        }
