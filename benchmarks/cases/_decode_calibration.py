"""Error rates and power of decoding's tests, on real series and on simulated ones."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.cases._decode_studies import (
    Study,
    film_study,
    patterns_of,
    shared_design,
    two_run_study,
)
from benchmarks.harness import Row, rate
from natflow.methods.decoding import _accuracy_tests as tests
from natflow.methods.decoding._cross_validation import pair_decisions
from natflow.methods.decoding._excerpt_features import voxel_series
from natflow.methods.decoding._excerpts import Excerpts, group_folds, split_folds
from natflow.methods.decoding._stable_weights import bootstrap_duals, weight_stability
from natflow.methods.decoding._stimuli import shared_stimuli, weights_over_stimuli
from natflow.methods.decoding._svm import gram_matrix
from natflow.methods.resampling._draws import p_against_null
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.simulate._core import ar1_noise
from tests.real_series import song

_PAPER = shared_design(n_subjects=7, per_class=7)
_STUDIES, _DRAWS, _PLANTED = 200, 19, 20
_THESE = "none; worded as about these stimuli"
_ALONE = "the same, tested over subjects alone"
Maker = Callable[[np.random.Generator], Study]


def _passes(study: Study, seed: int, against_rest: bool = False, over_stimuli: bool = True) -> bool:
    """Tell whether p is 0.05. With 19 draws one hit decides, so no more are drawn after it."""
    gram, design = gram_matrix(study.patterns), study.design
    observed = tests.ranked_accuracies(pair_decisions(gram, design, group_folds(design)), design)
    if over_stimuli and (stimuli := shared_stimuli(design, against_rest)):
        for d in range(_DRAWS):
            null = tests.stimulus_null(gram, design, stimuli, _DRAWS, seed, part=slice(d, d + 1))
            if tests.p_over_stimuli(observed, null) == 1:
                return False
    shuffles = (tests.accuracy_null(gram, design, range(d, d + 1), seed) for d in range(_DRAWS))
    return all(p_against_null(observed[0], null[:, 0]) < 1 for null in shuffles)


def _accuracy_row(
    what: str, make: Maker, target: str = "5%", n: int = _STUDIES, **how: bool
) -> Row:
    passed = sum(_passes(make(np.random.default_rng(seed)), seed, **how) for seed in range(n))
    return Row(f"SVM accuracy, {what}", rate(passed, n), target)


def accuracy_rows(data: Path) -> Iterator[Row]:
    sitcom, rest = (
        partial(film_study, song(data, "sitcom")),
        partial(film_study, song(data, "rest")),
    )
    yield _accuracy_row("null: 14 stretches of the sitcom in random classes, 7 people", sitcom)
    yield _accuracy_row(_ALONE, sitcom, _THESE, n=40, over_stimuli=False)
    yield _accuracy_row(
        "null: 5 stretches of 10 s against 9 of 40 s, with spikes, and two missing for each person",
        partial(sitcom, counts=(5, 9), seconds=(10, 40), messy=True),
    )
    yield _accuracy_row(
        "null: events between rests in two runs, by GLM, with a drift that all share",
        partial(two_run_study, data),
        against_rest=True,
    )
    yield _accuracy_row("null: stretches of rest, each person's own", partial(rest, shared=False))
    yield _accuracy_row(
        "null: 7 stretches of the sitcom in a row against the next 7",
        partial(sitcom, in_turn=True),
    )


def accuracy_power_rows(data: Path) -> Iterator[Row]:
    planted = partial(film_study, song(data, "sitcom"), effect=0.25)
    what = f"power: the sitcom, with {_PLANTED} of 200 parcels raised by 0.25 SD in one class"
    yield _accuracy_row(what, planted, "", n=50)
    yield _accuracy_row(_ALONE, planted, "", n=20, over_stimuli=False)


def _weight_p(study: Study, seed: int, published: bool = False) -> list[np.ndarray]:
    """Return the weights' p-values over subjects and, if stimuli are shared, over those too."""
    patterns, design = study
    gram, positive = gram_matrix(patterns), design.labels == 0
    moments = bootstrap_duals(
        gram, positive, design.groups, range(100), seed, rescale=not published
    )
    t, p = weight_stability(patterns, moments, 7, as_published=published)
    stimuli = shared_stimuli(design)
    return [p, *([weights_over_stimuli(t, p, patterns, stimuli)] if stimuli else [])]


def _discoveries(make: Maker, n: int, published: bool = False) -> np.ndarray:
    """Return test x study x feature: whether a weight passes at q = 0.05."""
    each = [_weight_p(make(np.random.default_rng(s)), s, published) for s in range(n)]
    return np.array([[benjamini_hochberg(p) <= 0.05 for p in study] for study in each]).swapaxes(
        0, 1
    )


def _any(found: np.ndarray) -> str:
    return rate(found.any(axis=1).sum(), len(found))


def real_weight_rows(data: Path) -> Iterator[Row]:
    sitcom = partial(film_study, song(data, "sitcom"))
    (found,) = _discoveries(partial(film_study, song(data, "rest"), shared=False), _STUDIES)
    yield Row("Stable weights, null: stretches of rest, each person's own", _any(found), "5%")
    these, general = _discoveries(sitcom, _STUDIES)
    what = "null: the sitcom in random classes"
    yield Row(f"Stable weights, {what}", _any(these), _THESE)
    yield Row(f"Stable over stimuli too, {what}", _any(general), "5%")
    these, general = _discoveries(partial(sitcom, effect=1.0), 50)
    what = f"power: share of {_PLANTED} parcels raised by 1 SD"
    for name, found in (("Stable weights", these), ("Stable over stimuli too", general)):
        false = np.mean(found[:, _PLANTED:].sum(axis=1) / np.maximum(found.sum(axis=1), 1))
        measured = f"{found[:, :_PLANTED].mean():.0%} in 50 studies, with {false:.1%} false"
        yield Row(f"{name}, {what}", measured)


def simulated_weight_rows() -> Iterator[Row]:
    def noise(rng: np.random.Generator, effect: float = 0.0) -> Study:
        return Study(patterns_of(rng, _PAPER, 2000, effect, 50, subject_spread=0.3), _PAPER)

    what = "null: 2,000 simulated features, whose patterns differ between people"
    yield Row(f"Stable weights, {what}", _any(_discoveries(noise, _STUDIES)[0]), "5%")
    yield Row(f"Stable weights as published, {what}", _any(_discoveries(noise, 30, True)[0]), "5%")
    these, general = _discoveries(partial(noise, effect=1.5), 20)[..., :100].mean(axis=(1, 2))
    yield Row(
        "Stable weights, power: share of 100 of those features raised by 1.5 SD",
        f"{these:.0%} in 20 studies; over stimuli too, {general:.0%}",
    )


def _cnn_accuracy(
    rng: np.random.Generator, windows: np.ndarray, design: Excerpts, split: str
) -> float:
    """Return the accuracy in one of two folds, from time x excerpt x voxel windows."""
    from natflow.methods.decoding._cnn import predict, train_cnn

    length, _, n_voxels = windows.shape
    series = voxel_series(windows.reshape(length, -1)).reshape(-1, n_voxels, length)
    sides = split_folds(design, split, 2)[0]
    train, test = (np.repeat(side[:, None], n_voxels, 1) for side in sides)
    if split == "voxels":
        test = ~(train := rng.random(train.shape) < 0.8)
    trained = train_cnn(series, design.labels, train, test, rng, steps=150)
    places = np.argwhere(test)
    return np.mean(predict(trained.layers, series, places).argmax(1) == design.labels[places[:, 0]])


def _cnn_row(
    what: str, n: int, accuracy: Callable[[np.random.Generator], float], target: str
) -> Row:
    found = [accuracy(np.random.default_rng(seed)) for seed in range(n)]
    error = 100 * np.std(found, ddof=1) / np.sqrt(n)
    return Row(
        f"CNN's accuracy, {what}", f"{np.mean(found):.1%} ± {error:.1f} in {n} studies", target
    )


def real_cnn_rows(data: Path) -> Iterator[Row]:
    auditory = song(data, "sitcom")[..., [14, 15, 115, 116]]
    design = shared_design(len(auditory), per_class=12)

    def accuracy(rng: np.random.Generator, split: str, rhythm: float = 0.0) -> float:
        windows = auditory[:, : 24 * 60].reshape(-1, 24, 60, 4)[:, rng.permutation(24)]
        waves = np.sin(0.8 * np.arange(60) + rng.uniform(0, 2 * np.pi, (12, 1)))
        windows[:, :12] += rhythm * waves[..., None]
        return _cnn_accuracy(rng, windows.reshape(-1, 60, 4).swapaxes(0, 1), design, split)

    what = "null: the sitcom's minutes in random classes, four auditory parcels"
    yield _cnn_row(f"{what}, new subjects", 6, partial(accuracy, split="groups"), _THESE)
    on_new = partial(accuracy, split="new_excerpts")
    yield _cnn_row("the same on new excerpts too", 24, on_new, "50%")
    what = "power: the same, with a rhythm of amplitude 0.5 SD in a class"
    yield _cnn_row(what, 6, partial(on_new, rhythm=0.5), "")


def simulated_cnn_rows() -> Iterator[Row]:
    def accuracy(rng: np.random.Generator, split: str) -> float:
        windows = 1.5 * ar1_noise(rng, (60, 98))[..., None] + ar1_noise(rng, (60, 98, 30))
        return _cnn_accuracy(rng, windows, replace(_PAPER, stimuli=_PAPER.events), split)

    what = "null: simulated voxels that share a course within each excerpt, new subjects"
    yield _cnn_row(what, 10, partial(accuracy, split="groups"), "50%")
    yield _cnn_row(
        "the same split over series, as published", 4, partial(accuracy, split="voxels"), "50%"
    )
