"""The figures by which preprocessing is judged."""

from typing import TYPE_CHECKING

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import FigureStep, StepInputs, input_file, input_files
from natflow.io._tables import read_result_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _AnatomyFigureInputs(StepInputs):
    t1w = input_file("the T1w image")
    tissues = input_files("its probabilities of CSF, grey and white matter")
    normalization = input_file("from the template to the T1w image")
    priors = input_files("from load_template")


class _Overlays(FigureStep):
    def _draw_over(self, image: str, to_image: np.ndarray, noun: str) -> "Figure":
        from natflow.io._head_images import read_image, read_normalization
        from natflow.methods._warping import Image
        from natflow.report._preprocess_figures import overlay_figure, slice_points

        points = slice_points()
        in_t1w = read_normalization(self.inputs.normalization).to_subject(points)
        shown = read_image(image)
        values = Image(shown.data, np.linalg.inv(to_image) @ shown.affine).inside(in_t1w)
        own = [read_image(path).inside(in_t1w) for path in self.inputs.tissues]
        template = [read_image(path).inside(points) for path in self.inputs.priors]
        return overlay_figure(
            values,
            {
                f"{noun} with the subject's brain (blue) and white matter (orange)": own,
                f"{noun} with the template's": template,
            },
        )


class AnatomyFigure(_Overlays):
    input_spec = _AnatomyFigureInputs

    def _draw(self) -> "Figure":
        return self._draw_over(self.inputs.t1w, np.eye(4), "T1w")


class _CoregistrationFigureInputs(StepInputs):
    reference = input_file("from bold_reference")
    coregistration = input_file("from coregister")
    tissues = input_files("the T1w image's probabilities of CSF, grey and white matter")
    normalization = input_file("from the template to the T1w image")
    priors = input_files("from load_template")


class CoregistrationFigure(_Overlays):
    input_spec = _CoregistrationFigureInputs

    def _draw(self) -> "Figure":
        return self._draw_over(self.inputs.reference, np.load(self.inputs.coregistration), "BOLD")


class _MotionFigureInputs(StepInputs):
    confounds = input_file("from compute_confounds")
    carpet = input_file("from compute_confounds")
    limit = traits.Float(0.5, usedefault=True, desc="framewise displacement to mark, in mm")


class MotionFigure(FigureStep):
    input_spec = _MotionFigureInputs

    def _draw(self) -> "Figure":
        from natflow.methods._nuisance_signals import MOTION
        from natflow.report._preprocess_figures import motion_figure

        table = read_result_table(self.inputs.confounds)
        displacement = table["framewise_displacement"].to_numpy(float)
        with np.load(self.inputs.carpet) as carpet:
            motion = table[list(MOTION)].to_numpy(float)
            return motion_figure(motion, displacement, dict(carpet), self.inputs.limit)
