"""Decoding affect along films."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import _affect_real as real
from benchmarks.cases import _affect_studies as studies
from benchmarks.harness import Row, growth, public_data, rate, run_afresh, run_natflow
from natflow.io import read_summary
from natflow.simulate import simulate_affect_study

# What is tested, the study, how many without an effect, and the effect to plant.
_SIMULATED = (
    ("Simulated pictures, accuracy", studies.picture_study, 100, 0.8),
    ("Simulated film means", partial(studies.film_mean_study, mixed=True), 40, 0.5),
)
_ACCURACY = (
    ("Accuracy, one order of 14 events for all (sitcom)", real.one_order_study, 200, 1.0),
    ("Accuracy, each person's own order (rest with spikes)", real.own_order_study, 200, 0.7),
    ("Aligned against unaligned (rest)", real.gain_study, 200, 0.6),
    ("Accuracy on a labelled film (sitcom, unrelated ratings)", real.labelled_film_study, 200, 0.7),
)
_RATINGS = (
    ("Course, 18 films of unequal length", real.course_study, 1000, 0.3),
    ("Course, 18 films with a 1 SD onset", partial(real.course_study, onset=1), 1000, 0.3),
    (
        "Course, 3 films with a 1 SD onset",
        partial(real.course_study, onset=1, n_films=3),
        1000,
        0.3,
    ),
    ("Course, 1 film with a 1 SD onset", partial(real.course_study, onset=1, n_films=1), 1000, 0.5),
    (
        "Course, 18 consecutive parts of a film",
        partial(real.course_study, in_order=True),
        1000,
        0.3,
    ),
    ("Film means (sitcom, unrelated own ratings)", real.film_mean_study, 400, 0.3),
)
_DEFAULTS = ("default", "course", "difference", "one subject")
_VARIANTS = {
    "published": "as published",
    "one subject": "default test of one subject",
    "plain t": "t-test without the doubled variance",
    "course": "default test of its course",
    "difference": "default test of two classifiers' difference",
    "time not held out": "subjects held out but not time",
}


def _papers_study(
    folder: Path, n_subjects: int = 28, clusters: tuple[int, int] = (340, 390)
) -> list[object]:
    """Write a study, and return the command's arguments; the last two give its voxels."""
    study = simulate_affect_study(
        folder,
        n_subjects=n_subjects,
        n_films=18,
        n_volumes=1168,
        cluster_sizes=clusters,
        voxel_mm=3,
        whole_brain=False,
    )
    given = "--mask", study.mask, "--summary-ratings", study.summary_ratings
    return ["affect", study.table, *given, "--features", study.features]


def speed(folder: Path) -> Iterator[Row]:
    """Time the whole command at the paper's size."""
    command = _papers_study(folder / "study")
    cost = run_afresh(folder / "given", *command)
    yield Row(
        "28 simulated subjects x 1,168 volumes x 730 given voxels: alignment, both classifiers, "
        "all folds, 10,000 shuffles, mixed models and report",
        f"{cost} ({cost.cpu_seconds:.0f} CPU s)",
        "60 s, 2 GB",
    )
    cost = run_natflow(*command[:-2], "-o", folder / "selected", "--jobs", 2)
    n_voxels = read_summary(folder / "selected")["selection"]["n_features"]
    yield Row(
        f"The same with voxels selected inside each fold ({n_voxels} by all subjects)",
        f"{cost} ({cost.cpu_seconds:.0f} CPU s)",
    )


def scale(folder: Path) -> Iterator[Row]:
    """Grow the paper's study."""
    larger: dict[str, dict] = {
        "4x the voxels": {"clusters": (1360, 1560)},
        "3x the subjects": {"n_subjects": 84},
    }
    yield from growth(
        folder, "28 subjects x 1,168 volumes x 730 given voxels", _papers_study, larger
    )


def calibration(folder: Path) -> Iterator[Row]:
    """Count how often each test rejects at 5%, without an effect and with one."""
    with threadpool_limits(1):
        if (data := public_data()) is None:
            yield Row("Real series", "not run: the public data is absent")
        else:
            yield from _rates(_ACCURACY, data)
            yield from _rates(_RATINGS, data)
        yield from _rates(_SIMULATED)
        yield from _selection_rows()


def _rates(tests, *data: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for what, study, n, effect in tests:
        null = [study(*data, rng) for _ in range(n)]
        planted = [study(*data, rng, effect) for _ in range(n // 4)]
        for name in null[0]:
            false, true = (sum(own[name] <= 0.05 for own in kind) for kind in (null, planted))
            yield Row(
                f"{what}: {_VARIANTS.get(name, name)}",
                f"null {rate(false, n)}; power {true / len(planted):.0%} of {len(planted)}",
                "null at most 5%" if name in _DEFAULTS else "",
            )


def _selection_rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    noise = [studies.selection_study(rng) for _ in range(20)]
    for name, where in (
        ("default", "inside the folds"),
        ("published", "on everyone, as published"),
    ):
        mean = np.mean([found[name] for found in noise])
        what = f"Accuracy on simulated noise, voxels selected {where}"
        yield Row(what, f"{mean:.1%} over {len(noise)} studies", "50%")
