"""A simulated study with planted ISFC states and a symptom mode.

The film is a series of scenes. In each, one shared signal drives the regions with the loadings
of that scene's state. In scenes with faces, patients whose severity is high enough respond with
other loadings, which makes two more states.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from natflow.io._outputs import read_summary
from natflow.io._tables import read_result_table, write_table
from natflow.simulate._core import Demo, Score, ar1_noise, brain_grid, write_study
from natflow.workflows.states._settings import StatesSettings

_TR = 2.0
_SCENES = np.array([0, 2, 1, 3, 0, 1, 2, 3])
_TYPICAL, _WITH_FACES = 4, 2
_SYMPTOM_MODE = {"social": 0.5, "verbal": 0.5, "nonverbal": -0.5, "repetitive": -0.5}
_IQ_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class StatesStudy:
    """The files of a simulated study, and what was planted in it.

    Attributes
    ----------
    table, participants, regressors, atlas, scenes : Path
    states : dict
        Each subject's (T,) planted state, from 0, at each volume of the film.
    n_states : int
    severity : dict
        Each patient's value on the symptom mode.
    symptom_mode : dict
        Each score's weight in that mode.
    iq_regions : array
        The regions whose response grows with IQ.
    """

    table: Path
    participants: Path
    regressors: Path
    atlas: Path
    states: dict[str, np.ndarray]
    n_states: int
    severity: dict[str, float]
    symptom_mode: dict[str, float]
    iq_regions: np.ndarray
    scenes: Path


def simulate_states_study(
    folder: str | Path,
    *,
    n_controls: int = 10,
    n_patients: int = 12,
    n_regions: int = 48,
    n_volumes: int = 240,
    viewings: int = 2,
    rest_volumes: int = 120,
    effect: float = 1.0,
    seed: int = 0,
) -> StatesStudy:
    """Write parcel series of two groups (TD and ASD), with confounds, scores and regressors.

    Parameters
    ----------
    folder : path
    n_controls, n_patients, n_regions, n_volumes, viewings : int
        The TR is 2 s. ``n_regions`` is at least 10.
    rest_volumes : int
        The length of each subject's resting-state run; 0 for none.
    effect : float
        The SD of the response to the film over that of the noise; 0 plants nothing.
    seed : int
    """
    if n_regions < 10:
        raise ValueError("six states need at least 10 regions")
    folder, rng = Path(folder).absolute(), np.random.default_rng(seed)
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    people = _people(rng, n_controls, n_patients)
    scene = np.arange(n_volumes) * len(_SCENES) // n_volumes
    n_iq = round(_IQ_SHARE * n_regions)
    loadings = _loadings(rng, n_regions - n_iq)
    drive, iq_drive = rng.standard_normal((2, n_volumes, 1))
    rows, states = [], {}
    for person in people.itertuples():
        states[person.subject] = planted = _scene_states(person.severity)[scene]
        gain = np.clip(0.6 + (person.iq - 100) / 40, 0, None)
        response = effect * np.hstack([drive * loadings[planted], np.tile(gain * iq_drive, n_iq)])
        runs = [("film", viewing + 1, response) for viewing in range(viewings)]
        runs += [("rest", 1, np.zeros((rest_volumes, n_regions)))] * bool(rest_volumes)
        for condition, run, signal in runs:
            files = _write_run(rng, folder / f"runs/{person.subject}_{condition}_{run}", signal)
            about = {"subject": person.subject, "group": person.group, "condition": condition}
            rows.append(about | {"run": run, "tr": _TR} | files)
    write_table(folder / "participants.tsv", people.drop(columns="severity"))
    faces = (_SCENES[scene] < _WITH_FACES).astype(float)
    film = {"faces": faces, "luminance": ar1_noise(rng, n_volumes, 0.8)}
    write_table(folder / "regressors.tsv", pd.DataFrame(film))
    cuts = _TR * (1 + np.flatnonzero(np.diff(scene)))
    write_table(folder / "scenes.tsv", pd.DataFrame({"onset": cuts}))
    return StatesStudy(
        write_study(folder, rows),
        folder / "participants.tsv",
        folder / "regressors.tsv",
        _write_atlas(rng, folder / "atlas.nii.gz", n_regions),
        states,
        _TYPICAL + _WITH_FACES * bool(n_patients),
        people.set_index("subject").severity.dropna().to_dict(),
        dict(_SYMPTOM_MODE),
        np.arange(n_regions - n_iq, n_regions),
        folder / "scenes.tsv",
    )


def _people(rng: np.random.Generator, n_controls: int, n_patients: int) -> pd.DataFrame:
    n = n_controls + n_patients
    severity = np.r_[np.full(n_controls, np.nan), rng.permutation(np.linspace(-1, 1, n_patients))]
    people: dict[str, Any] = {
        "subject": [f"sub-{number + 1:02}" for number in range(n)],
        "group": ["TD"] * n_controls + ["ASD"] * n_patients,
        "severity": severity,
        "iq": rng.normal(100, 15, n).round(),
    }
    for name, weight in _SYMPTOM_MODE.items():
        people[name] = (15 + 14 * weight * severity + rng.normal(0, 1.5, n)).round(1)
    return pd.DataFrame(people)


def _scene_states(severity: float) -> np.ndarray:
    """The more severe a patient, the more of the scenes with faces have a state of their own."""
    states, faces = _SCENES.copy(), np.flatnonzero(_SCENES < _WITH_FACES)
    states[faces[severity > np.array([-0.9, 0.0, 0.3, -0.5])]] += _TYPICAL
    return states


def _loadings(rng: np.random.Generator, n_regions: int) -> np.ndarray:
    """Orthogonal (states, regions) loadings with a mean square of one."""
    signs = rng.standard_normal((n_regions, _TYPICAL + _WITH_FACES))
    return np.linalg.qr(signs)[0].T * np.sqrt(n_regions)


def _write_run(rng: np.random.Generator, stem: Path, signal: np.ndarray) -> dict[str, Path]:
    """Add noise, drift, tissue signals and a few jolts of the head."""
    n_volumes, n_regions = signal.shape
    tissues = ar1_noise(rng, (n_volumes, 2), 0.6)
    jolts = rng.random(size=(n_volumes,)) < 0.015
    series = 100 + signal + ar1_noise(rng, signal.shape, 0.3)
    series += tissues @ rng.normal(0.5, 0.3, (2, n_regions))
    series += np.outer(np.linspace(-1, 1, n_volumes) ** 2, rng.normal(0, 2, n_regions))
    series[jolts] += rng.normal(0, 5, (jolts.sum(), n_regions))
    confounds = pd.DataFrame(tissues, columns=["white_matter", "csf"])
    confounds["framewise_displacement"] = rng.uniform(0.05, 0.25, n_volumes) + jolts
    files = {"path": stem.with_suffix(".npy"), "confounds": Path(f"{stem}_confounds.tsv")}
    np.save(files["path"], series.astype(np.float32))
    write_table(files["confounds"], confounds)
    return files


def _write_atlas(rng: np.random.Generator, path: Path, n_regions: int) -> Path:
    """Regions around random centres in the MNI brain."""
    from scipy.spatial import KDTree

    grid = brain_grid(6)
    centres = rng.choice(grid.coordinates, n_regions, replace=False)
    return grid.save_mask(path, KDTree(centres).query(grid.coordinates)[1] + 1)


def states_demo(folder: Path, seed: int) -> Demo:
    """Return two groups who saw a film twice, with rest, scores and regressors."""
    study = simulate_states_study(folder, seed=seed)
    settings = StatesSettings(
        participants=study.participants,
        regressors=study.regressors,
        scenes=study.scenes,
        key_times=(30, 90),
        atlas=study.atlas,
        nuisance=("iq",),
        k=tuple(range(2, 13)),
        step=6,
        draws=399,
        lag=0,
        seed=seed,
    )
    return Demo(study.table, settings, lambda output: score_states(study, output, settings.window))


def score_states(study: StatesStudy, output: Path, window: float) -> list[Score]:
    """Compare a results folder with what was planted."""
    summary = read_summary(output)
    k, pls, control = summary["n_states"], summary["pls"], summary["groups"]["TD"]
    agreement = _agreement(study, read_result_table(output / "tables/states.tsv"), window)
    mode = [study.symptom_mode[name] for name in pls["scores"]]
    cosine = abs(np.dot(mode, pls["first_saliences"]))
    weights = read_result_table(output / "tables/pls_weights.tsv").query("lv == 1")
    r = abs(np.corrcoef(weights.isfc_weight, weights.subject.map(study.severity))[0, 1])
    dropped = np.isnan(np.load(output / "arrays/states.npy")[0])
    first, _ = np.triu_indices(study.iq_regions[-1] + 1, 1)
    planted = np.isin(first, study.iq_regions)
    found, others = dropped[planted].mean(), dropped[~planted].mean()
    p, p_mode = control["p_homogeneity"], pls["p_values"][0]
    return [
        Score("number of states", f"{k} (planted: {study.n_states})", k == study.n_states),
        Score("windows within a scene that have its state", f"{agreement:.1%}", agreement > 0.9),
        Score(
            "homogeneity of controls", f"{control['mean_homogeneity']:.2f}, p = {p:.2g}", p < 0.05
        ),
        Score(
            "edges dropped",
            f"{found:.0%} of IQ's, {others:.0%} of the others",
            found > 0.8 and others < 0.3,
        ),
        Score(
            "symptom mode",
            f"cosine {cosine:.2f} with the planted, p = {p_mode:.2g}",
            cosine > 0.9 and p_mode < 0.05,
        ),
        Score("patients' latent weights against severity", f"r = {r:.2f}", r > 0.8),
    ]


def _agreement(study: StatesStudy, sequences: pd.DataFrame, window: float) -> float:
    """The share of windows that are right under the best one-to-one naming of the states."""
    from scipy.optimize import linear_sum_assignment

    planted = np.array([study.states[subject] for subject in sequences.subject])
    rows, first = np.arange(len(planted)), ((sequences.time - window / 2) / _TR).round().astype(int)
    truth = planted[rows, first]
    within = truth == planted[rows, first + round(window / _TR) - 1]
    matches = pd.crosstab(truth[within], sequences.state.to_numpy()[within]).to_numpy()
    return float(matches[linear_sum_assignment(-matches)].sum() / within.sum())
