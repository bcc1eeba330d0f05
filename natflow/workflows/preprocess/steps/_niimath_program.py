"""Calling niimath from within a step, in that step's folder."""

import os
import subprocess
from pathlib import Path

import numpy as np

from natflow.interfaces._outputs import output_path
from natflow.io._json import read_json
from natflow.io._volume_files import VolumeFile
from natflow.methods.registration._warping import Image
from natflow.workflows.preprocess._head_images import read_image, write_image

_COARSEST_MM = 3.6


def niimath_program() -> str | None:
    """Return the program inside the niimath package, which need not be on PATH."""
    try:
        import niimath
    except ImportError:
        return None
    return niimath.bin if os.access(niimath.bin, os.X_OK) else None


def run_niimath(threads: int, image: str | Path, *operations: object) -> None:
    """Run niimath; the last argument is the output, which stays uncompressed."""
    command = [niimath_program() or "niimath", image, "-gz", 0, "-p", threads, *operations]
    done = subprocess.run(
        [str(part) for part in command],
        env=os.environ | {"OMP_NUM_THREADS": str(threads), "FSLOUTPUTTYPE": "NIFTI"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        said = (done.stderr or done.stdout).strip()[-600:]
        raise RuntimeError(f"niimath ended with status {done.returncode} on {image}: {said}")


def saved(name: str, image: Image) -> Path:
    """Write an image into the step's folder."""
    return Path(write_image(output_path(name), image))


def _fine(image: Path, name: str) -> Path:
    """Return the image, enlarged if its voxels are too coarse for niimath's pyramid."""
    voxel_mm = VolumeFile(image).grid.voxel_mm
    if voxel_mm.max() <= _COARSEST_MM:
        return image
    # niimath's own -resize moves the image by up to a voxel.
    return saved(name, read_image(image).resized(np.minimum(voxel_mm, 3)))


def register_affinely(threads: int, moving: Path, fixed: Path, cost: str) -> np.ndarray:
    """Return the transform from the fixed image's millimetres to the moving one's."""
    run_niimath(
        threads, _fine(moving, "moving.nii"), "-allineate", _fine(fixed, "fixed.nii"),
        "-cost", cost, "-final", "NN", "-savemat", "affine.json", "moved.nii",
    )  # fmt: skip
    output_path("moved.nii").unlink()
    return np.array(read_json(output_path("affine.json"))["fixed_to_moving"], dtype=float)


def remove_bias(threads: int, image: Path, name: str) -> Path:
    """Write an image after N4, which is fitted to the head."""
    given = read_image(image)
    threshold = max(0.2 * np.percentile(given.data[::2, ::2, ::2], 98), 0)
    head = saved("head.nii", Image(given.data > threshold, given.affine))
    shrink = max(1, round(5 / given.voxel_mm.mean()))
    n4 = ("-n4", "-weight", head, "-shrink", shrink, "-iter", "30x30x20")
    run_niimath(threads, image, *n4, name)
    return output_path(name)
