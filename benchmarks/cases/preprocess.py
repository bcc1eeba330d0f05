"""Preprocessing."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Row, public_data, run_natflow
from natflow.methods.series._glm import event_design, fit_glm
from natflow.methods.spaces._averaging import VolumeGaussian, smooth_rows
from natflow.study._confounds import run_confounds
from natflow.study._events import read_events
from natflow.study._loading import load_study
from natflow.workflows.preprocess._head_images import read_frames, read_image

PLACE_AREAS = {"left": (-26, -42, -8), "right": (28, -46, -8)}
# Further off, the right retrosplenial cortex responds to scenes as strongly.
SEARCH_MM = 20


class Peak(NamedTuple):
    """The highest z around a place area, where it lies, and how far that is from the area."""

    z: float
    place: np.ndarray
    distance: float


def place_area_peaks(derivatives: Path) -> dict[str, Peak]:
    """Fit scene + house - face - body to the localizer, after 5 mm smoothing."""
    (run,) = load_study(derivatives).runs
    brain = read_image(run.mask)
    to_areas = np.linalg.norm(brain.points()[:, None] - [*PLACE_AREAS.values()], axis=2)
    mask = (brain.data > 0) & (to_areas.min(axis=1) < 1.5 * SEARCH_MM).reshape(brain.data.shape)
    series = np.array([frame.data[mask] for frame in read_frames(run.path)])
    series = smooth_rows(series, VolumeGaussian(mask, brain.voxel_mm, 5))
    events, motion = read_events(run.events), run_confounds(run).regressors(["motion"])
    design = event_design(
        events.onsets,
        events.durations,
        events.labels(),
        run.n_volumes,
        run.tr,
        nuisance=motion,
        high_pass=1 / 128,
    )
    contrast = design.contrast({"scene": 1, "house": 1, "face": -1, "body": -1})
    (z,) = fit_glm(series, design, contrast, noise_model="ar1").z
    peaks = {}
    for side, distances in zip(PLACE_AREAS, to_areas[mask.ravel()].T, strict=True):
        best = np.nanargmax(np.where(distances <= SEARCH_MM, z, np.nan))
        peaks[side] = Peak(z[best], brain.points(mask)[best], distances[best])
    return peaks


def speed(folder: Path) -> Iterator[Row]:
    if (data := public_data()) is None:
        return
    cost = run_natflow("preprocess", data / "forrest_raw", "-o", folder / "out", "--jobs", 2)
    yield Row(
        "studyforrest: a 0.7 mm T1w image and 156 volumes, non-linear", str(cost), "90 s, 3 GB"
    )
    for side, peak in place_area_peaks(folder / "out").items():
        place = ", ".join(f"{mm:.0f}" for mm in peak.place)
        yield Row(
            f"Scene + house - face - body: peak within {SEARCH_MM} mm of the {side} place area",
            f"z = {peak.z:.1f} at ({place}), {peak.distance:.1f} mm off",
            "z over 7, within 8 mm",
        )
