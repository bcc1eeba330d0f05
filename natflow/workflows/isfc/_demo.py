"""A simulated study in which a story drives more networks than its scrambled words."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natflow.io._tables import read_result_table
from natflow.simulate._core import Demo, Score, ar1_noise, recovery, write_columns, write_study
from natflow.workflows.isfc._settings import IsfcSettings

_TR = 1.5
_NETWORKS = ("auditory", "default", "motor", "other")
_DRIVEN = {"story": ("auditory", "default"), "scrambled": ("auditory",)}


@dataclass(frozen=True)
class SimulatedIsfcStudy:
    """The files of a simulated study, and its truth.

    Attributes
    ----------
    table : Path
    edges : dict
        For each condition, which edges the stimulus drives, as in ``numpy.triu_indices(n, 1)``.
    """

    table: Path
    edges: dict[str, np.ndarray]


def simulate_isfc_study(
    folder: str | Path,
    *,
    n_subjects: int = 20,
    n_volumes: int = 400,
    regions_per_network: int = 8,
    seed: int = 0,
) -> SimulatedIsfcStudy:
    """Write simulated parcel series of a story and of its scrambled words.

    Both drive the auditory network, and only the story drives the default network. Those two and
    the motor network are also connected within each subject, which ISFC must not find.
    """
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    rng, network = (
        np.random.default_rng(seed),
        np.repeat(range(len(_NETWORKS)), regions_per_network),
    )
    names = [f"{name} {n + 1}" for name in _NETWORKS for n in range(regions_per_network)]
    (i, j), rows, edges = np.triu_indices(len(network), 1), [], {}
    for condition, driven in _DRIVEN.items():
        is_driven = np.isin(np.array(_NETWORKS), driven)[network]
        edges[condition] = is_driven[i] & (network[i] == network[j])
        # Uncorrelated in this very sample, so that no edge between networks is driven.
        courses = ar1_noise(rng, (n_volumes, len(_NETWORKS)), 0.5)
        courses = np.linalg.qr(courses - courses.mean(axis=0))[0] * np.sqrt(n_volumes)
        for number in range(1, n_subjects + 1):
            intrinsic = ar1_noise(rng, courses.shape)[:, network] * (network < 3)
            series = 0.6 * (courses[:, network] * is_driven + intrinsic)
            series += ar1_noise(rng, series.shape)
            path = write_columns(folder / f"sub-{number:02}_{condition}.tsv", names, series)
            rows.append(
                {"subject": f"sub-{number:02}", "condition": condition, "path": path, "tr": _TR}
            )
    return SimulatedIsfcStudy(write_study(folder, rows), edges)


def _score(study: SimulatedIsfcStudy, output: Path) -> list[Score]:
    planted = {f"condition-{name}": edges for name, edges in study.edges.items()}
    planted["contrast-storyVsscrambled"] = study.edges["story"] & ~study.edges["scrambled"]
    scores = []
    for stem, edges in planted.items():
        found = read_result_table(output / "tables" / f"{stem}_edges.tsv").significant.to_numpy(
            bool
        )
        scores += recovery(stem.removeprefix("condition-").partition("-")[0], "edges", found, edges)
    return scores


def isfc_demo(folder: Path, seed: int) -> Demo:
    """Return the demo of ``natflow isfc``."""
    study = simulate_isfc_study(folder, seed=seed)
    settings = IsfcSettings(contrast=("story", "scrambled"), seeds=("default 1",), seed=seed)
    return Demo(study.table, settings, lambda output: _score(study, output))
