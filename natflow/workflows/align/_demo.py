"""A simulated film whose subjects share a response, each in a voxel space rotated their own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natflow.io._outputs import read_summary
from natflow.simulate._core import Demo, Grid, Score, ar1_noise, brain_grid, write_study
from natflow.spaces._model_file import read_model
from natflow.workflows.align._settings import AlignSettings

TR = 2.0
_OCCIPITAL_CENTRES = ((-40, -72, 0), (42, -70, 0))
_DIMENSIONS = 12


def occipital_clusters(grid: Grid, sizes: Sequence[int]) -> np.ndarray:
    """Return the (F,) number, 1 or 2, of a left and a right cluster of these sizes; else 0."""
    clusters = np.zeros(grid.n_features, int)
    for number, (centre, size) in enumerate(zip(_OCCIPITAL_CENTRES, sizes, strict=True), 1):
        distance = np.linalg.norm(grid.coordinates - centre, axis=1)
        distance[grid.coordinates[:, 0] * np.sign(centre[0]) < 6] = np.inf
        clusters[np.argsort(distance, kind="stable")[:size]] = number
    return clusters


def cropped(grid: Grid, kept: np.ndarray) -> Grid:
    """Return the grid of the (F,) kept features alone, in their bounding box."""
    voxels = np.argwhere(grid.mask)[kept]
    corner = voxels.min(axis=0)
    mask, affine = np.zeros(np.ptp(voxels, axis=0) + 1, bool), grid.affine.copy()
    mask[tuple((voxels - corner).T)] = True
    affine[:3, 3] += affine[:3, :3] @ corner
    return Grid(mask, affine)


def rotated(rng: np.random.Generator, patterns: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Return (P, F) patterns turned at random within each cluster; a cluster's mean stays."""
    turned = np.zeros(patterns.shape, np.float32)
    for number in range(1, clusters.max() + 1):
        own = patterns[:, clusters == number]
        mean = own.mean(axis=1, keepdims=True)
        # Only the patterns' own span matters, so it is sent to a random one of the same rank.
        left, singular, _ = np.linalg.svd(own - mean, full_matrices=False)
        rank = min(len(singular), own.shape[1] - 1)
        directions = rng.standard_normal((own.shape[1], rank))
        basis, triangle = np.linalg.qr(directions - directions.mean(axis=0))
        basis *= np.sign(np.diag(triangle))
        turned[:, clusters == number] = mean + (left * singular)[:, :rank] @ basis.T
    return turned


@dataclass(frozen=True)
class SimulatedAlignStudy:
    """The files of a simulated study, and its truth.

    Attributes
    ----------
    table, mask : Path
    patterns : dict
        By subject, the (P, F) voxel patterns of the P responses that everyone shares.
    """

    table: Path
    mask: Path
    patterns: dict[str, np.ndarray]


def simulate_align_study(
    folder: str | Path,
    *,
    n_subjects: int = 12,
    n_volumes: int = 300,
    cluster_sizes: tuple[int, int] = (70, 80),
    voxel_mm: int = 4,
    seed: int = 0,
) -> SimulatedAlignStudy:
    """Write a simulated study of a film in two parts, in two occipital clusters.

    Twelve responses are shared. Each has a weak pattern that is the same in everyone, and a
    stronger one that is rotated at random in each subject.
    """
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    rng, brain = np.random.default_rng(seed), brain_grid(voxel_mm)
    clusters = occipital_clusters(brain, cluster_sizes)
    grid, clusters = cropped(brain, clusters > 0), clusters[clusters > 0]
    common, fine = rng.standard_normal((2, _DIMENSIONS, grid.n_features))
    parts = {name: ar1_noise(rng, (n_volumes, _DIMENSIONS), 0.6) for name in ("part1", "part2")}
    rows, patterns = [], {}
    for subject in (f"sub-{number:02}" for number in range(1, n_subjects + 1)):
        patterns[subject] = 0.04 * common + 0.1 * rotated(rng, fine, clusters)
        for condition, response in parts.items():
            series = response @ patterns[subject] + ar1_noise(rng, (n_volumes, grid.n_features))
            path = grid.save(folder / f"{subject}_task-{condition}_bold.nii.gz", 100 + series, TR)
            rows.append({"subject": subject, "condition": condition, "path": path, "tr": TR})
    mask = grid.save_mask(folder / "mask.nii.gz")
    return SimulatedAlignStudy(write_study(folder, rows), mask, patterns)


def _agreement(patterns: Sequence[np.ndarray]) -> float:
    correlations = np.corrcoef([own.ravel() for own in patterns])
    return float(correlations[np.triu_indices(len(patterns), 1)].mean())


def _score(study: SimulatedAlignStudy, output: Path) -> list[Score]:
    found, model = read_summary(output)["segment_accuracy"], read_model(output)
    before = _agreement(list(study.patterns.values()))
    after = _agreement([model.transforms[s].apply(own) for s, own in study.patterns.items()])
    return [
        Score(
            "segments matched in part2 (at least 20 points more with alignment)",
            f"{found['unaligned']:.1%} without, {found['aligned']:.1%} with",
            found["aligned"] >= found["unaligned"] + 0.2,
        ),
        Score(
            "subjects' planted patterns agree (r of at least 0.5 with alignment)",
            f"{before:.2f} without, {after:.2f} with",
            after >= 0.5,
        ),
    ]


def align_demo(folder: Path, seed: int) -> Demo:
    """Return the demo of ``natflow align``."""
    study = simulate_align_study(folder, seed=seed)
    settings = AlignSettings(fit=("part1",), mask=study.mask, seed=seed)
    return Demo(study.table, settings, lambda output: _score(study, output))
