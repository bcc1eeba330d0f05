"""Steps between Nipype's FSL and SPM interfaces and the rest of preprocessing."""

from pathlib import Path

import numpy as np

from natflow.interfaces._node import SMALL, Needs
from natflow.interfaces._outputs import Outputs, output_path
from natflow.interfaces._step import step
from natflow.io._volume_files import VolumeFile
from natflow.methods.registration import _transforms
from natflow.methods.registration._bias import extend_correction
from natflow.methods.registration._transforms import apply, fsl_to_world
from natflow.methods.registration._warping import Image, Normalization, normalization_from_points
from natflow.workflows.preprocess._head_images import read_image, write_image, write_normalization
from natflow.workflows.preprocess.steps._kinds import (
    COREGISTRATION,
    MOTION,
    NORMALIZATION,
    TISSUE_MAPS,
)


def _fsl_frame(path: Path) -> np.ndarray:
    grid = VolumeFile(path).grid
    return fsl_to_world(grid.shape, grid.affine)


def _from_flirt(matrix: Path, moving: Path, fixed: Path) -> np.ndarray:
    """Return a FLIRT matrix as the transform from the fixed image's mm to the moving one's."""
    return _fsl_frame(moving) @ np.linalg.inv(_fsl_frame(fixed) @ np.loadtxt(matrix))


def _vector_field(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the (X, Y, Z, 3) values and the affine of a field, NaN included."""
    import nibabel

    image = nibabel.load(path)
    return image.get_fdata().reshape(*image.shape[:3], 3), image.affine


@step({"shifts": "The file for slicetimer --tcustom."}, needs=SMALL)
def fsl_slice_shifts(slice_times: list[float], tr: float) -> Outputs:
    """Write the slices' times, in seconds, as slicetimer takes them."""
    # slicetimer reads each slice this many volumes later, so a late slice needs less than 0.
    times = np.array(slice_times)
    np.savetxt(path := output_path("shifts.txt"), (times.min() - times) / tr, "%.6f")
    return {"shifts": path}


@step(MOTION, needs=SMALL)
def fsl_motion(bold: Path, matrices: list[Path]) -> Outputs:
    """Read the matrices that MCFLIRT found for a run."""
    frame = _fsl_frame(bold)
    corrections = np.array([np.loadtxt(path) for path in matrices])
    return {"motion": frame @ np.linalg.inv(frame @ corrections)}


@step(COREGISTRATION, needs=SMALL)
def fsl_coregistration(reference: Path, t1w: Path, matrix: Path) -> Outputs:
    """Read FLIRT's matrix from a run's reference to the T1w image."""
    return {"coregistration": _from_flirt(matrix, reference, t1w)}


@step(NORMALIZATION, needs=Needs(0.3))
def fsl_normalization(
    t1w: Path, template: Path, matrix: Path, field: Path | None = None
) -> Outputs:
    """Read FLIRT's matrix to the template, or FNIRT's relative field, which includes it."""
    found = Normalization(_from_flirt(matrix, t1w, template))
    if field is not None:
        brain = read_image(template)
        in_fsl = apply(np.linalg.inv(_fsl_frame(template)), brain.points())
        moved = apply(_fsl_frame(t1w), in_fsl + _vector_field(field)[0].reshape(-1, 3))
        found = normalization_from_points(brain, moved, nonlinear=True)
    return {"normalization": write_normalization(output_path("normalization.npz"), found)}


@step({"t1w": "The whole head, corrected for bias."}, needs=Needs(0.4))
def fsl_whole_head(t1w: Path, restored: Path) -> Outputs:
    """Carry the bias correction of FAST, which sees the brain alone, over to the whole head."""
    head = extend_correction(read_image(t1w), read_image(restored).data)
    return {"t1w": write_image(output_path("t1w.nii"), head)}


@step(MOTION, needs=SMALL)
def spm_motion(parameters: Path) -> Outputs:
    """Read Realign's rp file."""
    return {"motion": _transforms.spm_motion(np.loadtxt(parameters, ndmin=2))}


@step(COREGISTRATION, needs=SMALL)
def spm_coregistration(reference: Path, moved: Path) -> Outputs:
    """Read how Coregister has changed the header of its copy of the reference."""
    before, after = (VolumeFile(path).grid.affine for path in (reference, moved))
    return {"coregistration": before @ np.linalg.inv(after)}


@step(NORMALIZATION | TISSUE_MAPS, needs=Needs(0.4))
def spm_anatomy(
    template: Path, deformation: Path, classes: list[list[str]], nonlinear: bool = False
) -> Outputs:
    """Read Segment's y_ file, or only the affine nearest to it, and its classes c1 to c3."""
    brain, (field, affine) = read_image(template), _vector_field(deformation)
    points, axes = brain.points(), [Image(field[..., i], affine) for i in range(3)]
    moved = np.column_stack([axis.at(points) for axis in axes])
    moved[~axes[0].covers(points)] = np.nan
    found = normalization_from_points(brain, moved, nonlinear)
    (grey,), (white,), (csf,) = classes[:3]
    return {
        "normalization": write_normalization(output_path("normalization.npz"), found),
        "tissues": [csf, grey, white],
    }
