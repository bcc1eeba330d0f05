"""The figures by which preprocessing is judged."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import FigureStep, StepInputs, input_file, input_files
from natflow.io._tables import read_result_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OUTLINES = "brain (blue) and white matter (orange)"


class _OverlayInputs(StepInputs):
    tissues = input_files("the T1w image's probabilities of CSF, grey and white matter")
    normalization = input_file("from the template to the T1w image")


def _at_cuts(
    paths: Sequence[str], to_image: Callable[[np.ndarray], np.ndarray]
) -> list[np.ndarray]:
    """Return the images' values on the overlay's slices through MNI space."""
    from natflow.workflows.preprocess._head_images import read_image
    from natflow.workflows.preprocess.report._figures import slice_points

    points = to_image(slice_points())
    return [read_image(path).inside(points) for path in paths]


class _AnatomyFigureInputs(_OverlayInputs):
    t1w = input_file("the T1w image")
    priors = input_files("from load_template")


class AnatomyFigure(FigureStep):
    input_spec = _AnatomyFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.preprocess._head_images import read_normalization
        from natflow.workflows.preprocess.report._figures import overlay_figure

        to_t1w = read_normalization(self.inputs.normalization).to_subject
        t1w, *tissues = _at_cuts([self.inputs.t1w, *self.inputs.tissues], to_t1w)
        outlines = {
            f"T1w image with its {_OUTLINES}": tissues,
            "The same with the template's": _at_cuts(self.inputs.priors, np.asarray),
        }
        return overlay_figure(t1w, outlines)


class _CoregistrationFigureInputs(_OverlayInputs):
    reference = input_file("from bold_reference")
    coregistration = input_file("from coregister")


class CoregistrationFigure(FigureStep):
    input_spec = _CoregistrationFigureInputs

    def _draw(self) -> "Figure":
        from natflow.methods.registration._transforms import apply
        from natflow.workflows.preprocess._head_images import read_normalization
        from natflow.workflows.preprocess.report._figures import overlay_figure

        to_t1w = read_normalization(self.inputs.normalization).to_subject
        to_bold = np.load(self.inputs.coregistration)
        (bold,) = _at_cuts([self.inputs.reference], lambda points: apply(to_bold, to_t1w(points)))
        title = f"Mean BOLD image with the T1w image's {_OUTLINES}"
        return overlay_figure(bold, {title: _at_cuts(self.inputs.tissues, to_t1w)})


class _MotionFigureInputs(StepInputs):
    confounds = input_file("from compute_confounds")
    carpet = input_file("from compute_confounds")
    limit = traits.Float(0.5, usedefault=True, desc="framewise displacement to mark, in mm")


class MotionFigure(FigureStep):
    input_spec = _MotionFigureInputs

    def _draw(self) -> "Figure":
        from natflow.methods.registration._nuisance_signals import MOTION
        from natflow.workflows.preprocess.report._figures import motion_figure

        table = read_result_table(self.inputs.confounds)
        displacement = table["framewise_displacement"].to_numpy(float)
        with np.load(self.inputs.carpet) as carpet:
            motion = table[list(MOTION)].to_numpy(float)
            return motion_figure(motion, displacement, dict(carpet), self.inputs.limit)
