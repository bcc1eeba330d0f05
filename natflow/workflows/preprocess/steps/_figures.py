"""The figures by which preprocessing is judged."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from natflow.interfaces._kinds import FromNpz, FromTable
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.registration._nuisance_signals import MOTION
from natflow.methods.registration._transforms import apply
from natflow.workflows.preprocess._head_images import read_image
from natflow.workflows.preprocess.steps._kinds import Matrix, ToSubject

_FIGURE = {"figure": "The figure."}
_OUTLINES = "brain (blue) and white matter (orange)"


def _at_cuts(
    paths: Sequence[Path], to_image: Callable[[np.ndarray], np.ndarray]
) -> list[np.ndarray]:
    """Return the images' values on the overlay's slices through MNI space."""
    from natflow.workflows.preprocess.report._figures import slice_points

    points = to_image(slice_points())
    return [read_image(path).inside(points) for path in paths]


@step(_FIGURE, needs=Needs(0.3))
def anatomy_figure(
    t1w: Path, tissues: list[Path], normalization: ToSubject, priors: list[Path]
) -> Outputs:
    """Draw a T1w image in MNI space under its own tissue outlines and the template's.

    Parameters
    ----------
    t1w, tissues
        From ``correct_bias`` and ``segment_tissues``.
    normalization
        From the template to the T1w image.
    priors
        From ``load_template``.
    """
    from natflow.workflows.preprocess.report._figures import overlay_figure

    head, *own = _at_cuts([t1w, *tissues], normalization.to_subject)
    outlines = {
        f"T1w image with its {_OUTLINES}": own,
        "The same image with the template's outlines": _at_cuts(priors, np.asarray),
    }
    return {"figure": overlay_figure(head, outlines)}


@step(_FIGURE, needs=Needs(0.3))
def coregistration_figure(
    reference: Path, coregistration: Matrix, tissues: list[Path], normalization: ToSubject
) -> Outputs:
    """Draw a run's reference in MNI space under the outlines of the subject's tissues.

    Parameters
    ----------
    reference, coregistration, tissues
        From ``bold_reference``, ``coregister`` and ``segment_tissues``.
    normalization
        From the template to the T1w image.
    """
    from natflow.workflows.preprocess.report._figures import overlay_figure

    to_t1w = normalization.to_subject
    (bold,) = _at_cuts([reference], lambda points: apply(coregistration, to_t1w(points)))
    title = f"Mean BOLD image with the T1w image's {_OUTLINES}"
    return {"figure": overlay_figure(bold, {title: _at_cuts(tissues, to_t1w)})}


@step(_FIGURE, needs=Needs(0.2))
def motion_figure(confounds: FromTable, carpet: FromNpz, limit: float = 0.5) -> Outputs:
    """Draw head motion, framewise displacement and a carpet plot.

    Parameters
    ----------
    confounds, carpet
        From ``compute_confounds``.
    limit
        The framewise displacement to mark, in mm.
    """
    from natflow.workflows.preprocess.report import _figures

    motion = confounds[list(MOTION)].to_numpy(float)
    displacement = confounds["framewise_displacement"].to_numpy(float)
    return {"figure": _figures.motion_figure(motion, displacement, carpet, limit)}
