"""A simulated listening study, with planted regions and planted voxels within them."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from natflow.io._outputs import read_summary
from natflow.io._tables import read_result_table
from natflow.simulate._core import (
    Demo,
    Grid,
    Score,
    brain_grid,
    recovery,
    smooth_noise,
    write_study,
)
from natflow.workflows.decode._demo_sounds import synthesise, write_wav
from natflow.workflows.decode._settings import DecodeSettings

_TR, _REST_VOLUMES, _RUNS, _N_REGIONS = 1.5, 12, 2, 40
# Each class's region, its MNI centre, and the class's rhythm in cycles per volume.
_CLASSES = {
    "classical": ("planted medial frontal", (0, 48, 26), 0.06),
    "pop": ("planted right temporal", (52, -18, 2), 0.16),
    "speech": ("planted left temporal", (-52, -24, 0), 0.28),
}
_PLANTED_SHARE = 0.6
_ACTIVATION, _RHYTHM = 1.5, 1.1


@dataclass(frozen=True)
class SimulatedDecodeStudy:
    """The files of a simulated study, and its truth.

    Attributes
    ----------
    table, mask, atlas : Path
    regions : dict
        The name of the region that each class activates.
    voxels : dict
        Which voxels of the mask each class activates. All of them also carry the rhythm of
        whichever class is playing, for the CNN to find.
    """

    table: Path
    mask: Path
    atlas: Path
    regions: dict[str, str]
    voxels: dict[str, np.ndarray]


def _plant(grid: Grid, classes: tuple[str, ...]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return an atlas of evenly spread regions, from 1, and the core of each class's region."""
    distances = [np.linalg.norm(grid.coordinates - _CLASSES[c][1], axis=1) for c in classes]
    while len(distances) < _N_REGIONS:
        farthest = grid.coordinates[np.min(distances, axis=0).argmax()]
        distances.append(np.linalg.norm(grid.coordinates - farthest, axis=1))
    labels = np.argmin(distances, axis=0)
    cores = {
        name: (labels == k)
        & (distances[k] <= np.quantile(distances[k][labels == k], _PLANTED_SHARE))
        for k, name in enumerate(classes)
    }
    return labels + 1, cores


def _planted_run(
    rng: np.random.Generator,
    order: list[tuple[str, int]],
    phases: dict[tuple[str, int], float],
    voxels: dict[str, np.ndarray],
    n_volumes: int,
) -> tuple[np.ndarray, list[int]]:
    """Return a run's (T, F) signal, and the first volume of each of its excerpts."""
    starts = [_REST_VOLUMES + i * (n_volumes + _REST_VOLUMES) for i in range(len(order) + 1)]
    planted = np.any(list(voxels.values()), axis=0)
    signal = np.zeros((starts[-1], len(planted)), np.float32)
    delay = np.arange(16) * _TR
    response = delay**5 * np.exp(-delay)
    for start, (name, number) in zip(starts, order, strict=False):
        block = np.convolve(np.ones(n_volumes), response / response.sum())[
            : n_volumes + _REST_VOLUMES
        ]
        gain = _ACTIVATION * rng.normal(1, 0.1)
        signal[start : start + len(block), voxels[name]] += gain * block[:, None]
        angle = 2 * np.pi * _CLASSES[name][2] * np.arange(n_volumes) + phases[name, number]
        signal[start : start + n_volumes, planted] += _RHYTHM * np.sin(angle)[:, None]
    return signal, starts[:-1]


def simulate_decode_study(
    folder: str | Path,
    *,
    n_subjects: int = 7,
    n_excerpts: int = 4,
    n_classes: int = 3,
    n_volumes: int = 60,
    voxel_mm: int = 8,
    effect: float = 1.0,
    sounds: bool = True,
    seed: int = 0,
) -> SimulatedDecodeStudy:
    """Write a simulated study in which subjects hear classical music, speech and pop.

    Each subject hears ``n_excerpts`` of each class, of ``n_volumes`` each, in an order of their
    own over two runs. The noise is smooth and autocorrelated; ``effect`` scales what is planted in
    it. The sounds are synthesised.
    """
    if n_classes not in (2, 3) or n_excerpts < _RUNS:
        raise ValueError("the simulation has two or three classes, of at least two excerpts each")
    folder = Path(folder).absolute()
    (folder / "stimuli" if sounds else folder).mkdir(parents=True, exist_ok=True)
    rng, grid = np.random.default_rng(seed), brain_grid(voxel_mm)
    classes = tuple(sorted(("classical", "speech", "pop")[:n_classes]))
    labels, voxels = _plant(grid, classes)
    stimuli = [(name, number) for name in classes for number in range(1, n_excerpts + 1)]
    phases = {stimulus: rng.uniform(0, 2 * np.pi) for stimulus in stimuli}
    for (name, number), own in zip(
        stimuli if sounds else (), rng.spawn(len(stimuli)), strict=False
    ):
        samples = synthesise(name, own, n_volumes * _TR)
        write_wav(folder / "stimuli" / f"simulated-{name}-{number}.wav", samples)
    rows = []
    for subject in (f"sub-{number:02}" for number in range(1, n_subjects + 1)):
        for run in range(1, _RUNS + 1):
            order = [
                stimuli[i]
                for i in rng.permutation(len(stimuli))
                if stimuli[i][1] % _RUNS == run - 1
            ]
            signal, starts = _planted_run(rng, order, phases, voxels, n_volumes)
            series = 100 + effect * signal + smooth_noise(rng, grid, len(signal))
            stem = f"{subject}_task-listening_run-{run}"
            path, events = folder / f"{stem}_bold.nii", folder / f"{stem}_events.tsv"
            grid.save(path, series, _TR)
            lines = [f"onset\tduration\ttrial_type\t{'stim_file' if sounds else 'excerpt'}\n"] + [
                f"{start * _TR:g}\t{n_volumes * _TR:g}\t{name}\t"
                f"simulated-{name}-{number}{'.wav' * sounds}\n"
                for start, (name, number) in zip(starts, order, strict=True)
            ]
            events.write_text("".join(lines), encoding="utf-8")
            about = {"subject": subject, "condition": "listening", "run": run, "tr": _TR}
            rows.append(about | {"path": path, "events": events})
    regions = {name: _CLASSES[name][0] for name in classes}
    names = [*regions.values(), *(f"other {n}" for n in range(1, _N_REGIONS - n_classes + 1))]
    listed = "".join(f"{number}\t{name}\n" for number, name in enumerate(names, 1))
    (folder / "regions.tsv").write_text(f"index\tname\n{listed}", encoding="utf-8")
    mask = grid.save_mask(folder / "mask.nii.gz")
    atlas = grid.save_mask(folder / "regions.nii.gz", labels)
    return SimulatedDecodeStudy(write_study(folder, rows), mask, atlas, regions, voxels)


def _at_chance(what: str, accuracy: float, n_classes: int, n_excerpts: int) -> Score:
    chance = 1 / n_classes
    margin = 3 * np.sqrt(chance * (1 - chance) / n_excerpts)
    what = f"{what} with shuffled labels ({chance:.0%} ± {100 * margin:.0f}, three standard errors)"
    return Score(what, f"{accuracy:.1%}", abs(accuracy - chance) <= margin)


def score_decode(study: SimulatedDecodeStudy, grid: Grid, output: Path) -> list[Score]:
    """Compare the results of a run with a shuffled control to what was planted."""
    summary = read_summary(output)
    size = len(summary["classes"]), summary["n_excerpts"]
    worst = min(summary["svm_accuracy"].values())
    table = read_result_table(output / "tables" / "regions.tsv")
    first = table[table["rank"] == 1]
    right = int((first.region == first["class"].map(study.regions)).sum())
    n_first = 2 * len(study.regions)
    planted = np.any(list(study.voxels.values()), axis=0)

    def recovered(what: str, pattern: str) -> list[Score]:
        found = np.any([np.abs(grid.read(p)) > 0 for p in (output / "maps").glob(pattern)], axis=0)
        return recovery(what, "voxels", found, planted, most_wrong=0.15)

    scores = [
        Score("SVM: accuracy of the hardest pair (at least 90%)", f"{worst:.1%}", worst >= 0.9),
        Score("planted region ranked first", f"{right} of {n_first} times", right == n_first),
        *recovered("stable weights", "classes-*_desc-significant_stat-t*.nii.gz"),
        _at_chance("SVM", list(summary["svm_accuracy_shuffled"].values())[-1], *size),
    ]
    if summary["cnn_accuracy"] is not None:
        scores += recovered("CNN", "desc-significant_stat-accuracy*.nii.gz")
        scores.append(_at_chance("CNN", summary["cnn_accuracy_shuffled"], *size))
    return scores


def decode_demo(folder: Path, seed: int) -> Demo:
    """Return the demo of ``natflow decode``, without the sound if its extra is missing."""
    study = simulate_decode_study(folder, seed=seed)
    if not (audio := find_spec("librosa") is not None):
        print("The demo leaves out the sound; pip install 'natflow[audio]' adds it.")
    settings = DecodeSettings(
        mask=study.mask,
        atlas=study.atlas,
        draws=99,
        bootstraps=1000,
        top_regions=1,
        folds=3,
        steps=100,
        shuffled_control=True,
        audio=audio,
        seed=seed,
    )
    return Demo(study.table, settings, lambda output: score_decode(study, brain_grid(8), output))
