"""A simulated study of affective pictures and films, in voxel spaces rotated against each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from natflow.io._outputs import read_summary
from natflow.io._tables import read_result_table, write_table
from natflow.methods.resampling._draws import split_range
from natflow.methods.series._glm import event_design
from natflow.methods.series._ratings import convolve_hrf
from natflow.simulate._core import Demo, Grid, Score, ar1_noise, brain_grid, write_study
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.align._demo import TR, cropped, occipital_clusters, rotated

_LABELS = ("valence", "arousal")
_OTHER_RESPONSES = 8
_BLOCK_SECONDS, _REST_SECONDS = 24, 8
_GAP_VOLUMES = 4
# Name, MNI centre on the right, and radius in mm.
_ATLAS = (("amygdala", (24, -2, -18), 9), ("thalamus", (11, -18, 8), 10))


@dataclass(frozen=True)
class SimulatedAffectStudy:
    """The files of a simulated study, and its truth.

    Attributes
    ----------
    table, new_table : Path
        The study, and one more subject to try a saved model on.
    mask, features : Path
        All voxels, and the two planted clusters.
    atlas : Path or None
        Spheres that stand for the amygdala and the thalamus, in a whole brain.
    summary_ratings : Path
    courses : dict
        By film, the planted (T, 2) valence and arousal, before the haemodynamic delay.
    """

    table: Path
    new_table: Path
    mask: Path
    features: Path
    atlas: Path | None
    summary_ratings: Path
    courses: dict[str, np.ndarray]


def simulate_affect_study(
    folder: str | Path,
    *,
    n_subjects: int = 14,
    n_films: int = 10,
    n_volumes: int = 450,
    cluster_sizes: tuple[int, int] = (50, 60),
    voxel_mm: int = 7,
    whole_brain: bool = True,
    effect: float = 1.0,
    seed: int = 0,
) -> SimulatedAffectStudy:
    """Write a simulated study with a run of picture blocks and a run of films for each subject.

    Valence and arousal move two occipital clusters' mean signal, which is noisy, and a fine
    pattern that is rotated at random in each subject. Films, ``n_volumes`` in all, and blocks come
    in each subject's own order. The events' column ``shuffled`` is a label without any response.
    An ``effect`` of 0 leaves no response to affect at all.
    """
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    rng, grid = np.random.default_rng(seed), brain_grid(voxel_mm)
    clusters = occipital_clusters(grid, cluster_sizes)
    if not whole_brain:
        grid, clusters = cropped(grid, clusters > 0), clusters[clusters > 0]
    # A decoder sums over voxels, so this keeps it equally hard at any size.
    patterns = rng.standard_normal((2 + _OTHER_RESPONSES, grid.n_features)) * (clusters > 0)
    patterns *= 1.5 / np.sqrt(sum(cluster_sizes))
    patterns[:2] += 0.3 * np.array([[0, -1, 1], [0, 1, 1]])[:, clusters]
    patterns[:2] *= effect
    films = _films(rng, folder, n_films, n_volumes)
    rows, rated = [], []
    for subject in (f"sub-{number:02}" for number in range(1, n_subjects + 2)):
        own = rotated(rng, patterns, clusters)
        scan = _Scanner(rng, grid, clusters, own, folder / subject)
        rows += [_picture_run(rng, scan), *_film_runs(rng, scan, films)]
        offset = rng.normal(5, 0.5, 2)
        for film, response in films.items():
            rating = offset + 1.5 * response[:, :2].mean(axis=0) + rng.normal(0, 0.8, 2)
            rated.append([subject, film, *rating.round(1)])
    summary = folder / "summary_ratings.tsv"
    write_table(summary, pd.DataFrame(rated, columns=["subject", "film", *_LABELS]))
    return SimulatedAffectStudy(
        write_study(folder, rows[: -n_films - 1]),
        write_study(folder, rows[-n_films - 1 :], "new_subject.tsv"),
        grid.save_mask(folder / "mask.nii.gz"),
        grid.save_mask(folder / "clusters.nii.gz", clusters > 0),
        _atlas(grid, folder) if whole_brain else None,
        summary,
        {film: response[:, :2] for film, response in films.items()},
    )


@dataclass(frozen=True)
class _Scanner:
    """Turns one subject's (T, P) responses into a noisy image."""

    rng: np.random.Generator
    grid: Grid
    clusters: np.ndarray
    patterns: np.ndarray
    stem: Path

    def __call__(self, task: str, responses: np.ndarray) -> dict[str, Any]:
        series = ar1_noise(self.rng, (len(responses), self.grid.n_features), 0.3)
        inside = self.clusters > 0
        regional = 0.7 * ar1_noise(self.rng, (len(responses), 3), 0.0)[:, self.clusters[inside]]
        series[:, inside] += responses @ self.patterns[:, inside] + regional
        series += np.linspace(99, 101, len(series), dtype=np.float32)[:, None]
        path = self.grid.save(Path(f"{self.stem}_task-{task}_bold.nii.gz"), series, TR)
        return {"subject": self.stem.name, "path": path, "tr": TR}


def _films(
    rng: np.random.Generator, folder: Path, n_films: int, n_volumes: int
) -> dict[str, np.ndarray]:
    """Return each film's (T, P) responses, and write another sample's ratings of it."""
    films = {}
    for number, volumes in enumerate(split_range(n_volumes, n_films), 1):
        response = 1.2 * ar1_noise(rng, (len(volumes), 2 + _OTHER_RESPONSES), 0.8)
        response[:, :2] = 0.7 * response[:, :2] + rng.normal(0, 0.6, 2)
        films[f"film{number:02}"] = response
        ratings = 5 + response[:, :2] + 0.3 * ar1_noise(rng, (len(volumes), 2), 0.8)
        table = pd.DataFrame(ratings.round(3), columns=_LABELS)
        write_table(folder / f"film{number:02}_ratings.tsv", table)
    return films


def _picture_run(rng: np.random.Generator, scan: _Scanner) -> dict[str, Any]:
    # Each category's two blocks get opposite shuffled labels, which therefore say nothing of it.
    blocks = list(product(("negative", "positive"), ("low", "high"), ("low", "high")))
    events: list[Sequence[Any]] = []
    for place, block in enumerate(rng.permutation(len(blocks))):
        onset = place * (_BLOCK_SECONDS + _REST_SECONDS)
        events.append((onset, _REST_SECONDS, "neutral", "low", None))
        events.append((onset + _REST_SECONDS, _BLOCK_SECONDS, *blocks[block]))
    table = pd.DataFrame(events, columns=["onset", "duration", *_LABELS, "shuffled"])
    write_table(path := Path(f"{scan.stem}_task-pictures_events.tsv"), table)
    shown = table[table["valence"] != "neutral"]
    n_volumes = int(len(blocks) * (_BLOCK_SECONDS + _REST_SECONDS) / TR) + 8
    design = event_design(shown["onset"], shown["duration"], range(len(shown)), n_volumes, TR)
    signs = np.where(shown[list(_LABELS)].isin(["positive", "high"]), 1, -1)
    responses = 0.5 * ar1_noise(rng, (n_volumes, 2 + _OTHER_RESPONSES), 0.6)
    responses[:, :2] = design.matrix[:, : len(shown)] @ signs
    return scan("pictures", responses) | {"condition": "pictures", "events": path}


def _film_runs(
    rng: np.random.Generator, scan: _Scanner, films: dict[str, np.ndarray]
) -> list[dict[str, Any]]:
    order = rng.permutation(list(films)).tolist()
    shown = [np.pad(films[film], ((0, _GAP_VOLUMES), (0, 0))) for film in order]
    responses = np.column_stack([convolve_hrf(own, TR) for own in np.concatenate(shown).T])
    session = scan("films", responses)
    starts = dict(zip(order, np.cumsum([0, *map(len, shown)]).tolist(), strict=False))
    return [
        session
        | {"condition": film, "start": starts[film], "stop": starts[film] + len(response)}
        | {"ratings": scan.stem.with_name(f"{film}_ratings.tsv")}
        for film, response in films.items()
    ]


def _atlas(grid: Grid, folder: Path) -> Path:
    labels, lines = np.zeros(grid.n_features, int), ["index\tname\n"]
    for number, (name, (x, y, z), radius) in enumerate(_ATLAS, 1):
        labels[grid.sphere((x, y, z), radius) | grid.sphere((-x, y, z), radius)] = number
        lines.append(f"{number}\tsimulated {name}\n")
    (folder / "atlas.tsv").write_text("".join(lines), encoding="utf-8")
    return grid.save_mask(folder / "atlas.nii.gz", labels)


def _score(study: SimulatedAffectStudy, grid: Grid, output: Path) -> list[Score]:
    summary, courses = read_summary(output), read_result_table(output / "tables/courses.tsv")
    planted = grid.read(study.features) > 0
    found = grid.read(next((output / "maps").glob("desc-regions*"))) > 0
    dice = 2 * (planted & found).sum() / (planted.sum() + found.sum())
    scores = [
        Score(
            "overlap with the planted clusters (Dice of at least 0.8)", f"{dice:.2f}", dice >= 0.8
        )
    ]
    delay = round(AffectSettings().lag / TR)
    truth = np.concatenate([course[:-delay] for course in study.courses.values()])
    for index, label in enumerate(_LABELS):
        own, p = summary["accuracy"][label], summary["courses"][label]["p"]
        decoded = courses[f"decoded_{label}"][courses["volume"] >= delay]
        r = np.corrcoef(decoded, truth[:, index])[0, 1]
        scores += [
            Score(
                f"{label}: accuracy (at least 5 points higher with alignment)",
                f"{own['unaligned']:.1%} without, {own['aligned']:.1%} with",
                own["aligned"] >= own["unaligned"] + 0.05,
            ),
            Score(
                f"{label}: tracks the planted course (r of at least 0.6) and the ratings",
                f"r = {r:.2f}; p = {p:.2g}",
                r >= 0.6 and p < 0.01,
            ),
        ]
    own = summary["accuracy"]["shuffled"]
    text = f"{own['unaligned']:.1%} without, {own['aligned']:.1%} with alignment"
    at_chance = max(abs(own[name] - 0.5) for name in ("aligned", "unaligned")) <= 0.07
    return [*scores, Score("shuffled labels: accuracy (43% to 57%)", text, at_chance)]


def affect_demo(folder: Path, seed: int) -> Demo:
    """Return the demo of ``natflow affect``."""
    study = simulate_affect_study(folder, seed=seed)
    settings = AffectSettings(
        labels=(*_LABELS, "shuffled"),
        mask=study.mask,
        atlas=study.atlas,
        summary_ratings=study.summary_ratings,
        seed=seed,
    )
    return Demo(study.table, settings, lambda output: _score(study, brain_grid(7), output))
