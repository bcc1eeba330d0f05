"""Steps that run niimath."""

from pathlib import Path
from typing import Literal

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs, output_path
from natflow.interfaces._step import step
from natflow.io._volume_files import VolumeFile
from natflow.methods.registration._bias import without_coarse_bias
from natflow.methods.registration._transforms import (
    apply,
    grid_centre,
    motion_matrices,
    nearest_rigid,
    niimath_motion,
)
from natflow.methods.registration._warping import Image, Normalization, summed, template_correlation
from natflow.workflows.preprocess._head_images import (
    read_frames,
    read_image,
    write_frames,
    write_normalization,
)
from natflow.workflows.preprocess.steps._kinds import (
    COREGISTRATION,
    MOTION,
    NORMALIZATION,
    require_plain_path,
)
from natflow.workflows.preprocess.steps._niimath_program import (
    register_affinely,
    remove_bias,
    run_niimath,
    saved,
)

_MARGIN_MM = 15
# Under this correlation with the template, the slower search gets its turn.
_GOOD_FIT = 0.55
# The share of a BOLD image's bright voxels that a sound registration puts inside the brain.
_GOOD_OVERLAP = 0.85


def _without_neck(head: Image, threads: int) -> Image:
    """Keep niimath's slab with a margin, since its top can graze the brain."""
    run_niimath(threads, saved("whole.nii", head), "-robustfov", "slab.nii")
    slab = VolumeFile(output_path("slab.nii")).grid
    for name in ("whole.nii", "slab.nii"):
        output_path(name).unlink()
    bottom = (np.linalg.inv(head.affine) @ slab.affine)[2, 3]
    margin = _MARGIN_MM / head.voxel_mm[2]
    low, high = max(round(bottom - margin), 0), round(bottom + slab.shape[2] + margin)
    affine = head.affine.copy()
    affine[:, 3] += low * affine[:, 2]
    return Image(head.data[:, :, low:high], affine)


@step({"t1w": "The conformed image."}, needs=Needs(0.8))
def conform_t1w(t1w: Path, plain_path: bool = False, num_threads: int = 1) -> Outputs:
    """Turn a T1w image to RAS, crop the neck, and bring voxels under 1 mm to 1 mm.

    Parameters
    ----------
    t1w
        A raw T1w image.
    plain_path
        Refuse a work folder whose path FSL or SPM could misread.
    """
    from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

    if plain_path:
        require_plain_path()
    raw = read_image(t1w)
    if not np.ptp(raw.data):
        raise InputError(f"{t1w}: is flat, so it shows no head")
    # Written anew, so that every program finds one affine, in both of the header's places.
    turn = io_orientation(raw.affine)
    head = Image(apply_orientation(raw.data, turn), raw.affine @ inv_ornt_aff(turn, raw.data.shape))
    if (finest := head.voxel_mm.min()) < 0.9:
        head = head.smoothed(np.sqrt(1 - finest**2)).resized(np.maximum(head.voxel_mm, 1))
    return {"t1w": saved("t1w.nii", _without_neck(head, num_threads))}


@step({"t1w": "The corrected image."}, needs=Needs(0.4, 0.2))
def correct_bias(t1w: Path, num_threads: int = 1) -> Outputs:
    """Even out the brightness of a T1w image by niimath's N4.

    Parameters
    ----------
    t1w
        From ``conform_t1w``.
    """
    return {"t1w": remove_bias(num_threads, t1w, "t1w.nii")}


@step({"reference": "The corrected image."}, needs=Needs(0.4))
def correct_reference_bias(reference: Path, num_threads: int = 1) -> Outputs:
    """Even out the brightness of a mean BOLD image, whose bias would pull its registration."""
    coarse = saved("coarse.nii", without_coarse_bias(read_image(reference)))
    return {"reference": remove_bias(num_threads, coarse, "reference.nii")}


@step(NORMALIZATION, needs=Needs(0.4, 0.4))
def register_to_template(t1w: Path, template: Path, num_threads: int = 1) -> Outputs:
    """Find the affine transform between the template and a T1w image, by niimath.

    Parameters
    ----------
    t1w
        From ``correct_bias``.
    template
        The brain from ``load_template``.
    """
    head, brain, fits = read_image(t1w), read_image(template), {}
    for cost in ("fastcr", "fast"):
        found = Normalization(register_affinely(num_threads, t1w, template, cost))
        fits[template_correlation(head, brain, found)] = found
        if max(fits) >= _GOOD_FIT:
            break
    return {"normalization": write_normalization(output_path("normalization.npz"), fits[max(fits)])}


def _whole_run(size: DataSize = TYPICAL) -> Needs:
    return Needs(2 * size.run_gb, 0.05 + size.run_gb, disk_gb=size.run_gb)


@step({"bold": "The run with every slice at the time of the earliest."}, needs=_whole_run)
def correct_slice_timing(bold: Path, slice_times: list[float], num_threads: int = 1) -> Outputs:
    """Shift each slice to the time of the earliest, by niimath.

    Parameters
    ----------
    bold
        A run whose slices lie along the third axis, with its TR in the header.
    slice_times
        Each slice's time in seconds.
    """
    timing = ("--slicetiming", ",".join(map(str, slice_times)), "-tzero", min(slice_times))
    run_niimath(num_threads, bold, "-stc", *timing, "bold.nii")
    return {"bold": output_path("bold.nii")}


@step(MOTION, needs=_whole_run)
def estimate_motion(bold: Path, num_threads: int = 1) -> Outputs:
    """Fit the head's rigid motion since the first volume, by niimath; nothing is resampled.

    Parameters
    ----------
    bold
        A run.
    """
    # niimath ignores obliquity, so it gets the voxel axes as its world.
    run = VolumeFile(bold)
    plain = np.diag([*run.grid.voxel_mm, 1.0])
    frames = (frame.data for frame in read_frames(bold))
    write_frames(output_path("plain.nii"), frames, (*run.shape, run.n_volumes), plain)
    run_niimath(num_threads, "plain.nii", "-moco", "-estimate", "motion.1D")
    output_path("plain.nii").unlink()
    rows = np.loadtxt(output_path("motion.1D"), ndmin=2)
    to_world = run.grid.affine @ np.linalg.inv(plain)
    motion = niimath_motion(rows, grid_centre(run.shape, plain))
    return {"motion": to_world @ motion @ np.linalg.inv(to_world)}


def _starts(brain_centre: np.ndarray, bold_centre: np.ndarray) -> list[np.ndarray]:
    """Return where searches begin: at the headers, then centre on centre with the head nodding."""
    poses = [[*(bold_centre - brain_centre), np.radians(nod), 0, 0] for nod in (0, -20, 20)]
    return [np.eye(4), *motion_matrices(np.array(poses), brain_centre)]


@step(COREGISTRATION, needs=Needs(0.4, 0.3))
def coregister(
    reference: Path, t1w: Path, tissues: list[Path], dof: Literal[6, 12] = 6, num_threads: int = 1
) -> Outputs:
    """Register a run's reference with the T1w image, by niimath.

    Parameters
    ----------
    reference
        From ``bold_reference``, best with its bias removed.
    t1w, tissues
        From ``correct_bias`` and ``segment_tissues``.
    dof
        6 for a rigid transform, 12 for an affine one.
    """
    mean, brain = read_image(reference), summed([read_image(path) for path in tissues])
    bright = mean.points(mean.data > 0.5 * np.percentile(mean.data, 98))
    fits = {}
    for start in _starts(brain.points(brain.data > 0.5).mean(axis=0), bright.mean(axis=0)):
        placed = saved("placed.nii", Image(mean.data, np.linalg.inv(start) @ mean.affine))
        affine = start @ register_affinely(num_threads, placed, t1w, "fasthel")
        # niimath's own rigid search takes over ten times as long as its affine one.
        rigid = nearest_rigid(affine, apply(np.linalg.inv(affine), bright))
        overlap = brain.inside(apply(np.linalg.inv(rigid), bright)).mean()
        fits[overlap] = rigid if dof == 6 else affine
        if overlap >= _GOOD_OVERLAP:
            break
    return {"coregistration": fits[max(fits)]}
