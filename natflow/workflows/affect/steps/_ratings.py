"""Steps that compare what was decoded with ratings, and with simpler signals as controls."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from natflow.interfaces._kinds import Array, Count, FromNpz
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import AsJson, AsNpz, Outputs
from natflow.interfaces._step import step
from natflow.workflows.affect.plan._layout import Layout, LayoutFile, known_mean

MIN_RATED_FILMS = 4
_MIN_RATED_VOLUMES = 10
_CONTROLS = ("unaligned decoder", "mean activation")
_COURSES = {
    "table": "The group's decoded course and mean ratings, by film and volume (.tsv).",
    "courses": "The same as arrays, with each label's null (.npz).",
    "about": "For each label that has ratings: r, p, the kind of null and the controls (.json).",
}
_MEANS = {
    "table": "Decoded, rated and regional means, by subject and film (.tsv).",
    "models": "The mixed models' coefficients and AIC (.tsv).",
    "controls": "How well the decoder and each simpler signal predict the ratings (.tsv).",
    "means": "Subject x film x label decoded means and own ratings (.npz).",
    "about": "Each label's mean Fisher z and p, and the models that failed (.json).",
}


def _known_controls(controls: np.ndarray | None) -> dict[str, np.ndarray]:
    named = {} if controls is None else dict(zip(_CONTROLS, controls, strict=True))
    return {name: values for name, values in named.items() if np.isfinite(values).any()}


@step(_COURSES, needs=Needs(0.3, 0.2), file_names={"table": "courses", "about": "courses"})
def compare_courses(
    layout: LayoutFile,
    ratings: FromNpz,
    probability: Array,
    controls: Array | None = None,
    draws: Count = 10_000,
    seed: int = 0,
    published: bool = False,
) -> Outputs:
    """Correlate the group's decoded course with continuous ratings, against shuffled films.

    Parameters
    ----------
    layout, ratings
        From `label_volumes`.
    probability, controls
        From `score_decoding`.
    draws, seed
        The number of shuffles, and their seed.
    published
        Use the paper's test.
    """
    import pandas as pd

    from natflow.methods.decoding._affect_courses import ONSET_SECONDS, centred_within, course_test

    def group(values: np.ndarray) -> np.ndarray:
        return known_mean(layout.along_films(values), axis=0)

    def test(course: np.ndarray, label: int) -> Any:
        centred = (centred_within(own[:, label], layout.film_parts) for own in (course, rated))
        first, second = (np.split(own, layout.film_starts[1:-1]) for own in centred)
        options = {"trained_on_them": layout.trains_on_films, "published": published}
        onset = round((layout.lag + ONSET_SECONDS) / min(layout.film_trs))
        return course_test(first, second, draws, seed, onset=onset, **options)

    decoded, rated = group(probability), group(ratings["continuous"])
    others = {name: group(values) for name, values in _known_controls(controls).items()}
    film = np.repeat(np.arange(len(layout.films)), layout.film_lengths)
    time = np.arange(len(film)) - layout.film_starts[film]
    seconds = time * np.array(layout.film_trs)[film] - layout.lag
    columns = {"film": np.array(layout.films)[film], "volume": time, "film_seconds": seconds}
    about, arrays = {}, AsNpz(film=film, seconds=seconds, decoded=decoded, rated=rated)
    for index, label in enumerate(layout.labels):
        columns |= {f"decoded_{label}": decoded[:, index], f"rated_{label}": rated[:, index]}
        if np.isfinite(rated[:, index]).sum() >= _MIN_RATED_VOLUMES:
            found, rivals = test(decoded, index), {n: test(v, index) for n, v in others.items()}
            about[label] = {
                "null": "film order" if found.shuffled else "circular shifts",
                "draws": len(found.null),
                **{key: getattr(found, key) for key in ("r", "p", "tested_r", "n_films", "length")},
                "controls": {name: {"r": own.r, "p": own.p} for name, own in rivals.items()},
            }
            arrays[f"null_{index}"] = found.null
    return {"table": pd.DataFrame(columns), "courses": arrays, "about": AsJson(about)}


@step(
    _MEANS,
    needs=Needs(0.35, 0.5),
    file_names={"table": "film_means", "models": "mixed_models", "about": "film_means"},
)
def compare_film_means(
    layout: LayoutFile,
    ratings: FromNpz,
    probability: Array,
    rois: FromNpz | None = None,
    controls: Array | None = None,
    draws: Count = 10_000,
    seed: int = 0,
    published: bool = False,
) -> Outputs:
    """Relate decoded film means to subjects' own ratings, by Fisher z and by mixed models.

    Parameters
    ----------
    layout, ratings
        From `label_volumes`.
    probability, controls
        From `score_decoding`.
    rois
        From `roi_means`.
    draws, seed
        The number of permutations of the films, and their seed.
    published
        Use the paper's test.
    """
    import pandas as pd

    from natflow.methods.decoding._affect_courses import film_test

    rated, means = ratings["own"], layout.film_means(probability)
    decoder = {f"decoded {name}": means[..., i] for i, name in enumerate(layout.labels)}
    regions = {str(n): rois["means"][..., i] for i, n in enumerate(rois["names"])} if rois else {}
    others = {name: layout.film_means(own) for name, own in _known_controls(controls).items()}
    models = {"decoder": decoder} | (
        {"regions": regions, "both": decoder | regions} if regions else {}
    )
    about: dict[str, Any] = {"rois": list(regions), "labels": {}, "failed": []}
    is_trained = layout.trains_on_films
    test = partial(
        film_test, draws=draws, seed=seed, published=published, trained_on_them=is_trained
    )
    terms, checks, own = [], list[Any](), {}
    for index, label in enumerate(layout.labels):
        own[f"rated {label}"] = outcome = rated[..., index]
        if np.isfinite(outcome).any(axis=0).sum() >= MIN_RATED_FILMS:
            found = test(means[..., index], outcome)
            n = np.isfinite(found.z).sum()
            about["labels"][label] = {"mean_z": found.mean_z, "p": found.p, "n_subjects": n}
            terms += _mixed_models(label, outcome, models, about["failed"])
            signals = {name: values[..., index] for name, values in others.items()} | regions
            checks += _controls(label, outcome, means[..., index], signals, test)
    header = ["rating", "model", "term", "coefficient", "se", "p", "aic", "n"]
    listed = ["rating", "signal", "mean_z", "p", "coefficient", "se", "p_mixed", "aic"]
    return {
        "table": _by_film(layout, decoder | own | regions),
        "models": pd.DataFrame(terms, columns=header),
        "controls": pd.DataFrame(checks, columns=listed),
        "means": AsNpz(decoded=means, rated=rated),
        "about": AsJson(about),
    }


def _by_film(layout: Layout, values: dict[str, np.ndarray]) -> Any:
    import pandas as pd

    names = np.meshgrid(layout.subjects, layout.films, indexing="ij")
    columns = dict(zip(("subject", "film"), names, strict=True)) | values
    return pd.DataFrame({name.replace(" ", "_"): own.ravel() for name, own in columns.items()})


def _controls(
    label: str,
    outcome: np.ndarray,
    decoded: np.ndarray,
    signals: dict[str, np.ndarray],
    test: Callable[..., Any],
) -> Iterator[tuple[Any, ...]]:
    """Yield a row for the decoder, for it beside the mean activation, and for each other signal."""
    from natflow.methods.decoding._affect_courses import held_constant

    def row(name: str, tested: np.ndarray, predictors: dict[str, np.ndarray]) -> tuple[Any, ...]:
        found, fits = test(tested, outcome), _mixed_models(label, outcome, {name: predictors}, [])
        return label, name, found.mean_z, found.p, *(fits[0][3:7] if fits else [np.nan] * 4)

    yield row("decoder", decoded, {"decoder": decoded})
    if (activation := signals.get(_CONTROLS[1])) is not None:
        both = {"decoder": decoded, "activation": activation}
        yield row(
            "decoder, mean activation held constant", held_constant(decoded, activation), both
        )
    for name, values in signals.items():
        yield row(name, values, {name: values})


def _mixed_models(
    label: str, outcome: np.ndarray, models: dict[str, dict[str, np.ndarray]], failed: list[Any]
) -> list[tuple[Any, ...]]:
    from natflow.methods.decoding._mixed_models import fit_random_intercept

    rows = []
    for name, predictors in models.items():
        try:
            fit = fit_random_intercept(outcome, predictors)
        except ValueError as error:
            failed.append((f"the mixed model of {label} on the {name}", str(error)))
            continue
        terms = zip(fit.terms, fit.coefficients, fit.errors, fit.p, strict=True)
        rows += [(label, name, *term, fit.aic, fit.n) for term in terms]
    return rows
