"""A simulated raw BIDS study: heads made from the template, which move, and one shared response."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from natflow.io._json import write_json
from natflow.methods.registration._transforms import apply, grid_centre, motion_matrices
from natflow.methods.registration._warping import Image
from natflow.simulate._core import Demo, Score
from natflow.workflows.preprocess._demo_scores import score_preprocessing
from natflow.workflows.preprocess._head_images import write_frames
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess._template_tissues import template_at_2mm

TR = 2.0
_REGION, _RADIUS = (48.0, -22.0, 8.0), 14.0
# The brightness of CSF, grey matter, white matter and scalp.
_T1W, _BOLD = (250, 600, 900, 700), (1300, 1000, 750, 200)
_NOISE, _RESPONSE = 6.0, 25.0
_MARGIN = 8
_FIELD_OF_VIEW = np.array([190, 220, 180])
_ORIENTATIONS = {
    "LAS": np.diag([-1.0, 1.0, 1.0]),
    "RAS": np.eye(3),
    "oblique": Rotation.from_euler("xz", [18, -6], degrees=True).as_matrix() * [-1, 1, 1],
}


@dataclass(frozen=True, eq=False)
class RawTruth:
    """A simulated raw study and what was planted in it.

    Attributes
    ----------
    folder : Path
    region, radius
        The sphere that responds, in MNI millimetres; it is in the right hemisphere alone.
    response : (T,) array
        Its time course at the start of each volume, the same in all subjects.
    motion : dict of (T, 6) arrays
        By subject: shifts in mm and turns in radians, as in the confound table.
    template_to_bold : dict of (4, 4) arrays
        By subject: where the template's points lie in the first volume.
    orientations : dict of str
        By subject: "LAS", "RAS" or "oblique".
    """

    folder: Path
    region: tuple[float, float, float]
    radius: float
    response: np.ndarray
    motion: dict[str, np.ndarray]
    template_to_bold: dict[str, np.ndarray]
    orientations: dict[str, str]


def simulate_preprocess_study(
    folder: str | Path,
    *,
    n_subjects: int = 3,
    n_volumes: int = 60,
    voxel_mm: float = 5.0,
    seed: int = 0,
) -> RawTruth:
    """Write a simulated raw BIDS study with a T1w image and one film run for each subject.

    Heads differ by an affine transform and move between and within scans. Slices are interleaved,
    and subjects take turns at LAS, RAS and oblique images.
    """
    folder = Path(folder)
    waves = np.random.default_rng([seed, 0]).uniform([0.02, 0], [0.14, 2 * np.pi], (12, 2))
    shape = tuple(int(n) for n in np.ceil(_FIELD_OF_VIEW / voxel_mm))
    slice_times = np.argsort([*range(0, shape[2], 2), *range(1, shape[2], 2)]) * TR / shape[2]
    times = np.arange(n_volumes)[:, None] * TR + slice_times
    response = np.sin(2 * np.pi * times[..., None] * waves[:, 0] + waves[:, 1]).sum(-1) / 6**0.5
    truth = RawTruth(folder, _REGION, _RADIUS, response[:, 0], {}, {}, {})
    _write_metadata(folder, n_subjects, slice_times)
    t1w, bold = _head(_T1W), _head(_BOLD).smoothed(1.5 * voxel_mm)
    sphere = np.linalg.norm(bold.points() - _REGION, axis=1).reshape(bold.data.shape) <= _RADIUS
    region = Image(sphere, bold.affine).smoothed(voxel_mm)
    for number in range(1, n_subjects + 1):
        subject, rng = f"sub-{number:02}", np.random.default_rng([seed, number])
        truth.orientations[subject] = orientation = list(_ORIENTATIONS)[(number - 1) % 3]
        to_t1w = _displacement(rng, 8, 5) @ np.diag([*rng.uniform(0.88, 0.98, 3), 1])
        _write_t1w(folder / subject, t1w, to_t1w, _ORIENTATIONS[orientation], rng)
        truth.template_to_bold[subject] = to_bold = _displacement(rng, 3, 3) @ to_t1w
        affine = _grid_affine(shape, _ORIENTATIONS[orientation] * voxel_mm, to_bold)
        truth.motion[subject] = motion = _motion(rng, n_volumes)
        places = (
            np.linalg.inv(motion_matrices(motion, grid_centre(shape, affine)) @ to_bold) @ affine
        )
        frames = (
            bold.on_grid(shape, place).data
            + _RESPONSE * now * region.on_grid(shape, place).data
            + rng.normal(0, _NOISE, shape)
            for place, now in zip(places, response, strict=True)
        )
        (folder / subject / "func").mkdir(exist_ok=True)
        path = folder / subject / "func" / f"{subject}_task-film_bold.nii.gz"
        magnitudes = (np.abs(frame).round() for frame in frames)
        write_frames(path, magnitudes, (*shape, n_volumes), affine, tr=TR, dtype=np.int16)
    return truth


def _write_metadata(folder: Path, n_subjects: int, slice_times: np.ndarray) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    about = {"Name": "A simulated film study", "BIDSVersion": "1.9.0", "Simulated": True}
    write_json(folder / "dataset_description.json", about)
    sidecar = {"TaskName": "film", "RepetitionTime": TR, "SliceTiming": slice_times}
    write_json(folder / "task-film_bold.json", sidecar)
    rows = "".join(f"sub-{number:02}\n" for number in range(1, n_subjects + 1))
    (folder / "participants.tsv").write_text(f"participant_id\n{rows}")


def _head(brightness: tuple[float, ...]) -> Image:
    """Return the template's tissues at these values, within a dark skull and a scalp."""
    brain, tissues = template_at_2mm()
    # The template's box cuts through the brainstem, and a cut edge would alias as the head moves.
    outside = ndimage.distance_transform_edt(np.pad(brain.data, _MARGIN) <= 0, sampling=2)
    parts = [*(np.pad(tissue.data, _MARGIN) for tissue in tissues), (outside > 6) & (outside < 11)]
    data = sum(value * part for value, part in zip(brightness, parts, strict=True))
    affine = brain.affine.copy()
    affine[:3, 3] -= 2 * _MARGIN
    return Image(np.asarray(data, np.float32), affine)


def _displacement(rng: np.random.Generator, mm: float, degrees: float) -> np.ndarray:
    parameters = rng.uniform(-1, 1, (1, 6)) * np.repeat([mm, np.radians(degrees)], 3)
    return motion_matrices(parameters, np.zeros(3))[0]


def _motion(rng: np.random.Generator, n_volumes: int) -> np.ndarray:
    """Return a random walk from zero, with one jerk."""
    steps = rng.normal(0, 0.04, (n_volumes, 6))
    steps[0], steps[rng.integers(1, n_volumes)] = 0, rng.choice([-0.6, 0.6], 6)
    return steps.cumsum(axis=0) * np.repeat([1, np.radians(1)], 3)


def _grid_affine(shape: tuple[int, ...], axes: np.ndarray, from_template: np.ndarray) -> np.ndarray:
    """Return the affine of a grid that is centred on the brain."""
    affine = np.eye(4)
    affine[:3, :3] = axes
    affine[:3, 3] = apply(from_template, np.array([0, -18, 8])) - grid_centre(shape, affine)
    return affine


def _write_t1w(
    folder: Path, head: Image, to_t1w: np.ndarray, axes: np.ndarray, rng: np.random.Generator
) -> None:
    shape = tuple(int(n) for n in _FIELD_OF_VIEW // 2.5)
    affine = _grid_affine(shape, 2.5 * axes, to_t1w)
    data = head.on_grid(shape, np.linalg.inv(to_t1w) @ affine).data
    bias = np.linspace(0.9, 1.1, shape[1])[:, None]
    data = np.abs(data * bias + rng.normal(0, 12, shape)).round()
    (folder / "anat").mkdir(parents=True, exist_ok=True)
    write_frames(
        folder / "anat" / f"{folder.name}_T1w.nii.gz", [data], shape, affine, dtype=np.int16
    )


def preprocess_demo(folder: Path, seed: int) -> Demo:
    """Return three moving heads, to be brought to MNI space at 4 mm. They need no warp."""
    truth = simulate_preprocess_study(folder, seed=seed)

    def score(output: Path) -> list[Score]:
        return score_preprocessing(truth, output)

    return Demo(folder, PreprocessSettings(voxel_size=4, detrend=1, nonlinear=False), score)
