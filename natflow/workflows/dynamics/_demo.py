"""A simulated film whose suspense draws some regions into synchrony."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natflow.io._tables import read_result_table
from natflow.simulate._core import Demo, Score, ar1_noise, recovery, write_columns, write_study
from natflow.workflows.dynamics._settings import DynamicsSettings

_TR = 2.0
_KINDS = ("suspense", "steady", "silent")
_SCENE_VOLUMES = (20, 50)


@dataclass(frozen=True)
class SimulatedDynamicsStudy:
    """The files of a simulated study, and its truth.

    Attributes
    ----------
    table : Path
        Each run has that subject's rating of ``suspense``.
    suspense : (T,) array
        The film's true suspense, from 0 to 1.
    kinds : (F,) array of str
        A parcel's synchrony follows "suspense", is "steady", or is absent: "silent".
    """

    table: Path
    suspense: np.ndarray
    kinds: np.ndarray


def simulate_dynamics_study(
    folder: str | Path,
    *,
    n_subjects: int = 16,
    n_volumes: int = 900,
    parcels_per_kind: int = 8,
    seed: int = 0,
) -> SimulatedDynamicsStudy:
    """Write simulated parcel series and ratings of a film whose scenes differ in suspense."""
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    rng, kinds = np.random.default_rng(seed), np.repeat(_KINDS, parcels_per_kind)
    names = [f"{kind} {n + 1}" for kind in _KINDS for n in range(parcels_per_kind)]
    scenes = np.repeat(rng.beta(0.7, 0.7, n_volumes), rng.integers(*_SCENE_VOLUMES, n_volumes))
    suspense = np.convolve(scenes[: n_volumes + 8], np.hanning(9) / 4, "valid")
    gain = np.where(kinds == "suspense", 1.3 * suspense[:, None], 0.7 * (kinds == "steady"))
    shared, rows = gain * ar1_noise(rng, gain.shape, 0.3), []
    for subject in (f"sub-{number:02}" for number in range(1, n_subjects + 1)):
        rating = 1 + 8 * suspense[:, None] + ar1_noise(rng, (n_volumes, 1), 0.9)
        series = shared + ar1_noise(rng, gain.shape, 0.3)
        files = {
            "path": write_columns(folder / f"{subject}_film.tsv", names, series),
            "ratings": write_columns(folder / f"{subject}_ratings.tsv", ["suspense"], rating),
        }
        rows.append({"subject": subject, "condition": "film", "tr": _TR, **files})
    return SimulatedDynamicsStudy(write_study(folder, rows), suspense, kinds)


def _score(study: SimulatedDynamicsStudy, output: Path) -> list[Score]:
    features = read_result_table(output / "tables" / "condition-film_features.tsv")
    at_times, rated = (
        features.n_significant_times.to_numpy() > 0,
        features.p_rating.to_numpy() <= 0.05,
    )
    return [
        *recovery("in synchrony at some time", "parcels", at_times, study.kinds != "silent"),
        *recovery("following suspense", "parcels", rated, study.kinds == "suspense"),
    ]


def dynamics_demo(folder: Path, seed: int) -> Demo:
    """Return the demo of ``natflow dynamics``."""
    study = simulate_dynamics_study(folder, seed=seed)
    settings = DynamicsSettings(behavior="suspense", seed=seed)
    return Demo(study.table, settings, lambda output: _score(study, output))
