"""Preprocessed runs against what was planted in the raw ones."""

from pathlib import Path
from typing import TYPE_CHECKING

import nibabel as nib
import numpy as np

from natflow.io._tables import read_result_table
from natflow.methods.registration._nuisance_signals import MOTION
from natflow.simulate._core import Score

if TYPE_CHECKING:
    from natflow.workflows.preprocess._demo import RawTruth

_HEAD_RADIUS_MM = 50


def motion_error(truth: "RawTruth", output: Path, subject: str) -> float:
    """Return the largest error of any parameter in mm, with turns as arcs on a 50 mm sphere."""
    table = read_result_table(next(output.glob(f"{subject}/func/*confounds_timeseries.tsv")))
    error = table[list(MOTION)].to_numpy() - truth.motion[subject]
    return float(np.abs(error * np.repeat([1, _HEAD_RADIUS_MM], 3)).max())


def found_response(truth: "RawTruth", output: Path, subject: str) -> tuple[np.ndarray, float]:
    """Return the MNI centre of the strongest response, and how well its voxels follow the truth."""
    image = nib.load(next(output.glob(f"{subject}/func/*desc-preproc_bold.nii.gz")))
    data = image.get_fdata(dtype=np.float32)
    data -= data.mean(axis=-1, keepdims=True)
    effect = data @ (truth.response - truth.response.mean())
    strong = effect > 0.7 * effect.max()
    centre = nib.affines.apply_affine(image.affine, np.argwhere(strong)).mean(axis=0)
    return centre, float(np.corrcoef(data[strong].mean(axis=0), truth.response)[0, 1])


def score_preprocessing(truth: "RawTruth", output: Path) -> list[Score]:
    """Judge motion, position and timing, subject by subject."""
    scores = []
    for subject, orientation in truth.orientations.items():
        who, error = f"{subject} ({orientation})", motion_error(truth, output, subject)
        centre, r = found_response(truth, output, subject)
        distance = float(np.linalg.norm(centre - truth.region))
        scores += [
            Score(f"{who}, largest error in motion", f"{error:.3f} mm", error < 0.1),
            Score(f"{who}, response from its planted place", f"{distance:.1f} mm", distance < 4),
            Score(f"{who}, its course after slice timing", f"r = {r:.3f}", r > 0.95),
        ]
    return scores
