"""Steps that run niimath."""

import os
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._json import read_json
from natflow.io._volume_files import VolumeFile
from natflow.workflows.preprocess.steps._anatomy import NormalizationOutputs, NormalizeInputs
from natflow.workflows.preprocess.steps._bold import (
    CoregistrationOutputs,
    FirstStepInputs,
    MotionOutputs,
    require_plain_path,
)

if TYPE_CHECKING:
    from natflow.methods.registration._warping import Image

_MARGIN_MM = 15
_COARSEST_MM = 3.6
# Under this correlation with the template, the slower search gets its turn.
_GOOD_FIT = 0.55
# The share of a BOLD image's bright voxels that a sound registration puts inside the brain.
_GOOD_OVERLAP = 0.85


def niimath_program() -> str | None:
    """Return the program inside the niimath package, which need not be on PATH."""
    try:
        import niimath
    except ImportError:
        return None
    return niimath.bin if os.access(niimath.bin, os.X_OK) else None


class _NiimathStep(Step):
    def _niimath(self, *arguments: object) -> None:
        """Run in the step's folder; the last argument is the output, which stays uncompressed."""
        image, *operations = map(str, arguments)
        threads = str(self.inputs.num_threads)
        command = [niimath_program() or "niimath", image, "-gz", "0", "-p", threads, *operations]
        done = subprocess.run(
            command,
            cwd=self._path(""),
            env=os.environ | {"OMP_NUM_THREADS": threads, "FSLOUTPUTTYPE": "NIFTI"},
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            said = (done.stderr or done.stdout).strip()[-600:]
            raise RuntimeError(f"niimath ended with status {done.returncode} on {image}: {said}")

    def _register(self, moving: str, fixed: str, cost: str) -> np.ndarray:
        """Return the affine transform from the fixed image's millimetres to the moving one's."""
        moving, fixed = self._fine(moving, "moving.nii"), self._fine(fixed, "fixed.nii")
        self._niimath(
            moving, "-allineate", fixed, "-cost", cost, "-final", "NN",
            "-savemat", "affine.json", "moved.nii",
        )  # fmt: skip
        self._path("moved.nii").unlink()
        return np.array(read_json(self._path("affine.json"))["fixed_to_moving"], dtype=float)

    def _fine(self, image: str, name: str) -> str:
        """Return the image, enlarged if its voxels are too coarse for niimath's pyramid."""
        from natflow.workflows.preprocess._head_images import read_image

        voxel_mm = VolumeFile(Path(image)).grid.voxel_mm
        if voxel_mm.max() <= _COARSEST_MM:
            return image
        # niimath's own -resize moves the image by up to a voxel.
        return self._write(name, read_image(image).resized(np.minimum(voxel_mm, 3)))

    def _write(self, name: str, image: "Image") -> str:
        from natflow.workflows.preprocess._head_images import write_image

        return write_image(self._path(name), image)


class _T1wInputs(StepInputs):
    t1w = input_file("a T1w image")


class _T1wOutputs(StepOutputs):
    t1w = output_file("the image (.nii)")


class _ConformInputs(FirstStepInputs, _T1wInputs):
    pass


class ConformT1w(_NiimathStep):
    input_spec = _ConformInputs
    output_spec = _T1wOutputs

    def _compute(self) -> dict[str, Any]:
        from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

        from natflow.methods.registration._warping import Image
        from natflow.workflows.preprocess._head_images import read_image

        if self.inputs.plain_path:
            require_plain_path(self._path(""))
        raw = read_image(self.inputs.t1w)
        if not np.ptp(raw.data):
            raise InputError(f"{self.inputs.t1w}: is flat, so it shows no head")
        # Written anew, so that every program finds one affine, in both of the header's places.
        turn = io_orientation(raw.affine)
        upright = Image(
            apply_orientation(raw.data, turn), raw.affine @ inv_ornt_aff(turn, raw.data.shape)
        )
        if (finest := upright.voxel_mm.min()) < 0.9:
            upright = upright.smoothed(np.sqrt(1 - finest**2)).resized(
                np.maximum(upright.voxel_mm, 1)
            )
        return {"t1w": self._write("t1w.nii", self._without_neck(upright))}

    def _without_neck(self, head: "Image") -> "Image":
        """Keep niimath's slab with a margin, since its top can graze the brain."""
        from natflow.methods.registration._warping import Image

        self._niimath(self._write("whole.nii", head), "-robustfov", "slab.nii")
        slab = VolumeFile(self._path("slab.nii")).grid
        for name in ("whole.nii", "slab.nii"):
            self._path(name).unlink()
        bottom = (np.linalg.inv(head.affine) @ slab.affine)[2, 3]
        margin = _MARGIN_MM / head.voxel_mm[2]
        low, high = max(round(bottom - margin), 0), round(bottom + slab.shape[2] + margin)
        affine = head.affine.copy()
        affine[:, 3] += low * affine[:, 2]
        return Image(head.data[:, :, low:high], affine)


class CorrectBias(_NiimathStep):
    input_spec = _T1wInputs
    output_spec = _T1wOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._warping import Image
        from natflow.workflows.preprocess._head_images import read_image

        t1w = read_image(self.inputs.t1w)
        head = Image(
            t1w.data > max(0.2 * np.percentile(t1w.data[::2, ::2, ::2], 98), 0), t1w.affine
        )
        shrink = max(1, round(5 / t1w.voxel_mm.mean()))
        self._niimath(
            self.inputs.t1w, "-n4", "-weight", self._write("head.nii", head), "-shrink", shrink,
            "-iter", "30x30x20", "t1w.nii",
        )  # fmt: skip
        return {"t1w": str(self._path("t1w.nii"))}


class RegisterToTemplate(_NiimathStep):
    input_spec = NormalizeInputs
    output_spec = NormalizationOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._warping import Normalization, template_correlation
        from natflow.workflows.preprocess._head_images import read_image, write_normalization

        t1w, template = read_image(self.inputs.t1w), read_image(self.inputs.template)
        fits = {}
        for cost in ("fastcr", "fast"):
            found = Normalization(self._register(self.inputs.t1w, self.inputs.template, cost))
            fits[template_correlation(t1w, template, found)] = found
            if max(fits) >= _GOOD_FIT:
                break
        path = self._path("normalization.npz")
        return {"normalization": write_normalization(path, fits[max(fits)])}


class _SliceTimingInputs(StepInputs):
    bold = input_file("a run whose slices lie along the third axis, with its TR in the header")
    slice_times = traits.List(traits.Float, mandatory=True, desc="each slice's time, in seconds")


class _BoldOutputs(StepOutputs):
    bold = output_file("the run with every slice at the time of the earliest (.nii)")


class CorrectSliceTiming(_NiimathStep):
    input_spec = _SliceTimingInputs
    output_spec = _BoldOutputs

    def _compute(self) -> dict[str, Any]:
        times = self.inputs.slice_times
        listed = ",".join(map(str, times))
        self._niimath(
            self.inputs.bold, "-stc", "--slicetiming", listed, "-tzero", min(times), "bold.nii"
        )
        return {"bold": str(self._path("bold.nii"))}


class _MotionInputs(StepInputs):
    bold = input_file("a run")


class EstimateMotion(_NiimathStep):
    input_spec = _MotionInputs
    output_spec = MotionOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._transforms import grid_centre, niimath_motion
        from natflow.workflows.preprocess._head_images import read_frames, write_frames

        # niimath ignores obliquity, so it gets the voxel axes as its world.
        run = VolumeFile(Path(self.inputs.bold))
        plain = np.diag([*run.grid.voxel_mm, 1.0])
        frames = (frame.data for frame in read_frames(run.path))
        write_frames(self._path("plain.nii"), frames, (*run.shape, run.n_volumes), plain)
        self._niimath("plain.nii", "-moco", "-estimate", "motion.1D")
        self._path("plain.nii").unlink()
        rows = np.loadtxt(self._path("motion.1D"), ndmin=2)
        to_world = run.grid.affine @ np.linalg.inv(plain)
        motion = (
            to_world @ niimath_motion(rows, grid_centre(run.shape, plain)) @ np.linalg.inv(to_world)
        )
        return {"motion": self._save_array("motion", motion)}


class _CoregisterInputs(StepInputs):
    reference = input_file("from bold_reference")
    t1w = input_file("the T1w image, corrected for bias")
    tissues = input_files("from segment_tissues")
    dof = traits.Enum(6, 12, usedefault=True, desc="6 for a rigid transform, 12 for an affine one")


def _starts(brain_centre: np.ndarray, bold_centre: np.ndarray) -> list[np.ndarray]:
    """Return where searches begin: at the headers, then centre on centre with the head nodding."""
    from natflow.methods.registration._transforms import motion_matrices

    poses = [[*(bold_centre - brain_centre), np.radians(nod), 0, 0] for nod in (0, -20, 20)]
    return [np.eye(4), *motion_matrices(np.array(poses), brain_centre)]


class Coregister(_NiimathStep):
    input_spec = _CoregisterInputs
    output_spec = CoregistrationOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._transforms import apply, nearest_rigid
        from natflow.methods.registration._warping import Image, summed
        from natflow.workflows.preprocess._head_images import read_image

        reference, tissues = (
            read_image(self.inputs.reference),
            [*map(read_image, self.inputs.tissues)],
        )
        brain = summed(tissues)
        bright = reference.points(reference.data > 0.5 * np.percentile(reference.data, 98))
        fits = {}
        for start in _starts(brain.points(brain.data > 0.5).mean(axis=0), bright.mean(axis=0)):
            placed = Image(reference.data, np.linalg.inv(start) @ reference.affine)
            moving = self._write("placed.nii", placed)
            affine = start @ self._register(moving, self.inputs.t1w, "fasthel")
            # niimath's own rigid search takes over ten times as long as its affine one.
            rigid = nearest_rigid(affine, apply(np.linalg.inv(affine), bright))
            overlap = brain.inside(apply(np.linalg.inv(rigid), bright)).mean()
            fits[overlap] = rigid if self.inputs.dof == 6 else affine
            if overlap >= _GOOD_OVERLAP:
                break
        return {"coregistration": self._save_array("coregistration", fits[max(fits)])}
