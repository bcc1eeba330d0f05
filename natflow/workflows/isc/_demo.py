"""A simulated study of two films, with planted synchrony and a planted difference."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natflow.io._outputs import read_summary
from natflow.simulate._core import (
    Demo,
    Grid,
    Score,
    ar1_noise,
    brain_grid,
    recovery,
    smooth_noise,
    write_study,
)
from natflow.workflows.isc._settings import IscSettings

_CONDITIONS = ("edited", "unedited")
_TR = 2.0
_DEMO_VOXEL_MM = 5
# Name, MNI centre, radius in mm, and ISC in each condition.
_REGIONS = (
    ("left auditory", (-54, -20, 6), 16, (0.35, 0.35)),
    ("right auditory", (56, -18, 6), 16, (0.35, 0.35)),
    ("visual", (0, -86, 2), 20, (0.25, 0.25)),
    ("right motion area", (44, -66, 4), 14, (0.55, 0.08)),
    ("precuneus", (0, -56, 44), 14, (0.45, 0.0)),
)


@dataclass(frozen=True)
class SimulatedIscStudy:
    """The files of a simulated study, and its truth.

    Attributes
    ----------
    table, mask, atlas : Path
        The atlas names the planted regions.
    isc : dict
        Each condition's planted ISC at the voxels of the mask.
    """

    table: Path
    mask: Path
    atlas: Path
    isc: dict[str, np.ndarray]


def simulate_isc_study(
    folder: str | Path,
    *,
    n_subjects: int = 16,
    n_volumes: int = 120,
    voxel_mm: int = 5,
    seed: int = 0,
) -> SimulatedIscStudy:
    """Write a simulated study of two conditions on the MNI brain.

    The noise is smooth in space and autocorrelated in time. Three regions are in synchrony in
    both conditions; two are more so in ``edited``.
    """
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    rng, grid = np.random.default_rng(seed), brain_grid(voxel_mm)
    region = np.zeros(grid.n_features, int)
    for number, (_, centre, radius, _) in enumerate(_REGIONS, 1):
        region[grid.sphere(centre, radius)] = number
    rows, truth = [], {}
    for index, condition in enumerate(_CONDITIONS):
        truth[condition] = np.array([0, *(planted[index] for *_, planted in _REGIONS)])[region]
        share = truth[condition].astype(np.float32)
        courses = ar1_noise(rng, (n_volumes, len(_REGIONS) + 1), 0.5)
        signal = ((courses - courses.mean(axis=0)) / courses.std(axis=0))[:, region] * np.sqrt(
            share
        )
        for number in range(1, n_subjects + 1):
            series = signal + np.sqrt(1 - share) * smooth_noise(rng, grid, n_volumes)
            path = folder / f"sub-{number:02}_task-{condition}_bold.nii.gz"
            grid.save(path, 100 + series, _TR)
            rows.append(
                {"subject": f"sub-{number:02}", "condition": condition, "path": path, "tr": _TR}
            )
    labels = "".join(f"{number}\tplanted {name}\n" for number, (name, *_) in enumerate(_REGIONS, 1))
    (folder / "regions.tsv").write_text(f"index\tname\n{labels}", encoding="utf-8")
    mask, atlas = (
        grid.save_mask(folder / "mask.nii.gz"),
        grid.save_mask(folder / "regions.nii.gz", region),
    )
    return SimulatedIscStudy(write_study(folder, rows), mask, atlas, truth)


def _score(study: SimulatedIscStudy, grid: Grid, output: Path) -> list[Score]:
    def read(stem: str) -> np.ndarray:
        return grid.read(next((output / "maps").glob(f"{stem}*.nii.gz")))

    scores = []
    for condition in read_summary(output)["conditions"]:
        planted, stem = study.isc[condition], f"condition-{condition}"
        scores += recovery(
            condition, "voxels", read(f"{stem}_desc-significant") > 0, planted > 0.1, planted == 0
        )
        error = np.abs(read(f"{stem}_stat-isc") - planted)[planted > 0].mean()
        scores.append(
            Score(f"{condition}: mean error of ISC (at most 0.05)", f"{error:.3f}", error <= 0.05)
        )
    differs = study.isc["edited"] > study.isc["unedited"]
    found = read("contrast-editedVsunedited_desc-significant") != 0
    return scores + recovery("difference", "voxels", found, differs, ~differs)


def isc_demo(folder: Path, seed: int) -> Demo:
    """Return the demo of ``natflow isc``."""
    study = simulate_isc_study(folder, voxel_mm=_DEMO_VOXEL_MM, seed=seed)
    settings = IscSettings(contrast=_CONDITIONS, mask=study.mask, atlas=study.atlas, seed=seed)
    return Demo(
        study.table, settings, lambda output: _score(study, brain_grid(_DEMO_VOXEL_MM), output)
    )
