"""A simulated study in which synchrony goes with a score, and elsewhere with head motion."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natflow.simulate._core import (
    Demo,
    Score,
    ar1_noise,
    brain_grid,
    recovery,
    smooth_noise,
    write_study,
)
from natflow.workflows.traits._settings import TraitsSettings

_TR = 2.0
_DEMO_VOXEL_MM = 8
# MNI centre and radius in mm.
_REGIONS = {
    "nearest": ((0, -56, 36), 20),
    "mean": ((52, -50, 20), 18),
    "motion": ((0, 48, 0), 18),
    "everyone": ((0, -86, 2), 20),
}


@dataclass(frozen=True)
class SimulatedTraitsStudy:
    """The files of a simulated study, and its truth.

    Attributes
    ----------
    table, participants, mask : Path
        The participants have the scores ``empathy`` and ``motion``, which are correlated.
    regions : dict
        The mask's voxels where ISC follows empathy by the "nearest" or the "mean" model, where it
        follows "motion" alone, and where "everyone" is equally in synchrony.
    """

    table: Path
    participants: Path
    mask: Path
    regions: dict[str, np.ndarray]


def simulate_traits_study(
    folder: str | Path,
    *,
    n_subjects: int = 40,
    n_volumes: int = 150,
    voxel_mm: int = 8,
    seed: int = 0,
) -> SimulatedTraitsStudy:
    """Write a simulated study of one film on the MNI brain, with two scores for each subject."""
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    rng, grid = np.random.default_rng(seed), brain_grid(voxel_mm)
    regions = {name: grid.sphere(*sphere) for name, sphere in _REGIONS.items()}
    empathy = rng.permutation(np.linspace(0, 1, n_subjects))
    motion = 0.4 * empathy + 0.6 * rng.random(n_subjects)
    courses, rows = ar1_noise(rng, (n_volumes, 5), 0.5).T, []
    lines = ["participant_id\tempathy\tmotion"]
    for number, (own, moved) in enumerate(zip(empathy, motion, strict=True), 1):
        signals = {
            "nearest": 0.8 * (np.cos(2 * own) * courses[0] + np.sin(2 * own) * courses[1]),
            "mean": (0.2 + own) * courses[2],
            "motion": 1.2 * (1 - moved) * courses[3],
            "everyone": 0.8 * courses[4],
        }
        series = smooth_noise(rng, grid, n_volumes)
        for name, signal in signals.items():
            series[:, regions[name]] += signal[:, None]
        path = grid.save(folder / f"sub-{number:02}_task-film_bold.nii.gz", 100 + series, _TR)
        rows.append({"subject": f"sub-{number:02}", "condition": "film", "path": path, "tr": _TR})
        lines.append(f"sub-{number:02}\t{20 + 40 * own:.1f}\t{0.05 + 0.3 * moved:.3f}")
    (participants := folder / "participants.tsv").write_text("\n".join(lines) + "\n", "utf-8")
    mask = grid.save_mask(folder / "mask.nii.gz")
    return SimulatedTraitsStudy(write_study(folder, rows), participants, mask, regions)


def _score(study: SimulatedTraitsStudy, output: Path) -> list[Score]:
    scores = []
    for model in ("nearest", "mean"):
        file = next((output / "maps").glob(f"*_model-{model}_desc-significant*.nii.gz"))
        found = brain_grid(_DEMO_VOXEL_MM).read(file) != 0
        # The two models overlap, so either may find the other's region.
        judged = ~study.regions["mean" if model == "nearest" else "nearest"]
        scores += recovery(f"{model} model", "voxels", found[judged], study.regions[model][judged])
    return scores


def traits_demo(folder: Path, seed: int) -> Demo:
    """Return the demo of ``natflow traits``."""
    study = simulate_traits_study(folder, voxel_mm=_DEMO_VOXEL_MM, seed=seed)
    settings = TraitsSettings(
        participants=study.participants,
        scores=("empathy",),
        covariates=("motion",),
        mask=study.mask,
        seed=seed,
    )
    return Demo(study.table, settings, lambda output: _score(study, output))
