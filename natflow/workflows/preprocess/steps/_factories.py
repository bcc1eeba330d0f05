"""The steps of preprocessing. ``size`` is one run: its volumes, and the voxels in use."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.workflows.preprocess.steps import _anatomy as anatomy
from natflow.workflows.preprocess.steps import _bold as bold
from natflow.workflows.preprocess.steps import _derivatives as derivatives
from natflow.workflows.preprocess.steps import _figures as figures
from natflow.workflows.preprocess.steps import _niimath as niimath


def load_template(*, name: str = "load_template", **inputs: Any) -> StepNode:
    """Write nilearn's MNI152 brain and its tissue probabilities at 2 mm."""
    return step_node(anatomy.LoadTemplate(**inputs), name, mem_gb=0.3)


def template_space(*, name: str = "template_space", **inputs: Any) -> StepNode:
    """Define the space of the template's brain at a voxel size."""
    return step_node(anatomy.TemplateSpace(**inputs), name, mem_gb=0.1, small=True)


def conform_t1w(*, name: str = "conform_t1w", **inputs: Any) -> StepNode:
    """Turn a T1w image to RAS, crop the neck, and bring voxels under 1 mm to 1 mm."""
    return step_node(niimath.ConformT1w(**inputs), name, mem_gb=0.8)


def correct_bias(*, name: str = "correct_bias", **inputs: Any) -> StepNode:
    """Even out the brightness of a T1w image by niimath's N4."""
    return step_node(niimath.CorrectBias(**inputs), name, mem_gb=0.4, minutes=0.2)


def register_to_template(*, name: str = "register_to_template", **inputs: Any) -> StepNode:
    """Find the affine transform between the template and a T1w image, by niimath."""
    return step_node(niimath.RegisterToTemplate(**inputs), name, mem_gb=0.4, minutes=0.4)


def warp_to_template(*, name: str = "warp_to_template", **inputs: Any) -> StepNode:
    """Refine an affine normalization by SyN; needs the extra ``nonlinear``."""
    return step_node(anatomy.WarpToTemplate(**inputs), name, mem_gb=0.7, minutes=2)


def segment_tissues(*, name: str = "segment_tissues", **inputs: Any) -> StepNode:
    """Divide the brain of a T1w image into CSF, grey and white matter."""
    return step_node(anatomy.SegmentTissues(**inputs), name, mem_gb=0.6, minutes=0.2)


def prepare_bold(
    *, name: str = "prepare_bold", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Drop volumes, and combine echoes by their echo time and temporal SNR."""
    return step_node(bold.PrepareBold(**inputs), name, mem_gb=0.1, minutes=0.05 + size.run_gb)


def correct_slice_timing(
    *, name: str = "correct_slice_timing", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Shift each slice to the time of the earliest, by niimath."""
    interface = niimath.CorrectSliceTiming(**inputs)
    return step_node(interface, name, mem_gb=2 * size.run_gb, minutes=0.05 + size.run_gb)


def estimate_motion(
    *, name: str = "estimate_motion", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Fit the head's rigid motion since the first volume, by niimath; nothing is resampled."""
    interface = niimath.EstimateMotion(**inputs)
    return step_node(interface, name, mem_gb=2 * size.run_gb, minutes=0.05 + size.run_gb)


def bold_reference(*, name: str = "bold_reference", **inputs: Any) -> StepNode:
    """Average twenty volumes of a run, corrected for motion."""
    return step_node(bold.BoldReference(**inputs), name, mem_gb=0.2)


def coregister(*, name: str = "coregister", **inputs: Any) -> StepNode:
    """Register a run's reference with the T1w image, by niimath."""
    return step_node(niimath.Coregister(**inputs), name, mem_gb=0.4, minutes=0.3)


def compute_confounds(
    *, name: str = "compute_confounds", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Tabulate motion, framewise displacement, DVARS, tissue means, aCompCor and cosines."""
    interface = bold.ComputeConfounds(**inputs)
    return step_node(interface, name, mem_gb=0.3 + size.run_gb, minutes=0.1 + size.run_gb)


def resample_bold(
    *, name: str = "resample_bold", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Apply motion, coregistration and normalization in one cubic interpolation."""
    interface = bold.ResampleBold(**inputs)
    threads = 4 if size.run_gb > 0.05 else 1
    mem_gb = 0.2 + size.features * 1e-6
    return step_node(interface, name, mem_gb=mem_gb, minutes=0.1 + 3 * size.run_gb, threads=threads)


def write_anatomy(*, name: str = "write_anatomy", **inputs: Any) -> StepNode:
    """Write a subject's images, masks and normalization, and measure the fit to the template."""
    return step_node(derivatives.WriteAnatomy(**inputs), name, mem_gb=0.6, minutes=0.2)


def write_bold(*, name: str = "write_bold", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Write a series as a 4-D NIfTI image with its sidecar."""
    interface = derivatives.WriteBold(**inputs)
    return step_node(interface, name, mem_gb=0.1 + size.run_gb, minutes=0.05 + size.run_gb)


def write_surface_bold(
    *, name: str = "write_surface_bold", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Write a series of vertices as a GIFTI file for each hemisphere."""
    interface = derivatives.WriteSurfaceBold(**inputs)
    return step_node(interface, name, mem_gb=0.1 + 6 * size.run_gb, minutes=0.1 + 5 * size.run_gb)


def copy_table(*, name: str = "copy_table", **inputs: Any) -> StepNode:
    """Copy a table; events and ratings are shifted by the dropped volumes."""
    return step_node(derivatives.CopyTable(**inputs), name, small=True)


def anatomy_figure(*, name: str = "anatomy_figure", **inputs: Any) -> StepNode:
    """Draw a T1w image in MNI space under its own tissue outlines and the template's."""
    return step_node(figures.AnatomyFigure(**inputs), name, mem_gb=0.3)


def coregistration_figure(*, name: str = "coregistration_figure", **inputs: Any) -> StepNode:
    """Draw a run's reference in MNI space under the outlines of the subject's tissues."""
    return step_node(figures.CoregistrationFigure(**inputs), name, mem_gb=0.3)


def motion_figure(*, name: str = "motion_figure", **inputs: Any) -> StepNode:
    """Draw head motion, framewise displacement and a carpet plot."""
    return step_node(figures.MotionFigure(**inputs), name, mem_gb=0.2)
