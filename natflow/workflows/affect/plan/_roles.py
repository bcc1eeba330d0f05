"""Which of a study's conditions train the classifiers, and which are films."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from natflow._errors import InputError
from natflow.spaces._model import Model
from natflow.study._checks import missing_tr, unequal_lengths, unknown_conditions
from natflow.study._events import read_events
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.affect._settings import AffectSettings, split_label


class Roles(NamedTuple):
    """The labelled conditions, the films, the labels, and their levels where those are given."""

    train: tuple[str, ...]
    films: tuple[str, ...]
    labels: tuple[str, ...]
    levels: tuple[Sequence[str], ...]

    @property
    def trains_on_films(self) -> bool:
        return bool(set(self.train) & set(self.films))


def assign_roles(study: Study, settings: AffectSettings, model: Model | None) -> Roles:
    """Give each condition its role. With a model, labelled conditions only test it."""
    problems = [
        *unknown_conditions(study, "--train", settings.train),
        *unknown_conditions(study, "--films", settings.films),
        *missing_tr(study.runs, "placing labels and ratings in time"),
    ]
    if problems:
        raise InputError(problems)
    labels, levels = zip(
        *(model.levels.items() if model else map(split_label, settings.labels)), strict=True
    )
    train = tuple(dict.fromkeys(settings.train)) or _labelled(study, settings, labels)
    if model:
        # A film that the model was fitted on cannot test it.
        tests = () if settings.labels_from_ratings else train
        train = tuple(c for c in tests if c not in (*model.template, *settings.films))
        if model.trained_on and settings.film_column:
            train = ()
    others = tuple(condition for condition in study.conditions if condition not in train)
    films = settings.films or (
        study.conditions if settings.labels_from_ratings else others or train
    )
    roles = Roles(train, tuple(dict.fromkeys(films)), labels, levels)
    if problems := list(_problems(study, settings, roles, has_model=model is not None)):
        raise InputError(problems)
    return roles


def _has_labels(run: Run, labels: Sequence[str]) -> bool:
    return run.events is not None and any(map(read_events(run.events).table.has, labels))


def _labelled(study: Study, settings: AffectSettings, labels: Sequence[str]) -> tuple[str, ...]:
    if settings.labels_from_ratings:
        rated = {run.condition for run in study.runs if run.ratings or settings.ratings}
        return tuple(c for c in settings.films or study.conditions if c in rated)
    found = [c for c in study.conditions if any(_has_labels(r, labels) for r in study.runs_of(c))]
    # Where there are pictures too, a film's own labels are not asked for.
    return tuple(c for c in found if c not in settings.films) or tuple(found)


def _problems(
    study: Study, settings: AffectSettings, roles: Roles, has_model: bool
) -> Iterator[str]:
    if not roles.train and not has_model:
        yield _no_labels(study, settings, roles.labels)
    if not settings.labels_from_ratings:
        for run in study.runs:
            if run.condition in roles.train and run.events is None:
                yield f"{run.where}: has no events, but {run.condition!r} is a labelled condition"
    apart = [condition for condition in roles.train if condition not in roles.films]
    if apart and (roles.trains_on_films or settings.labels_from_ratings):
        yield (
            f"--train names {apart[0]!r}, which is not among --films; train either on films "
            "only, or on no film"
        )
    if not settings.film_column:
        yield from unequal_lengths(study, roles.films)


def _no_labels(study: Study, settings: AffectSettings, labels: Sequence[str]) -> str:
    if settings.labels_from_ratings:
        return (
            f"{study.source}: has no ratings to make labels from; name a table in a 'ratings' "
            "column, or pass --ratings FILE"
        )
    events = next((run.events for run in study.runs if run.events), None)
    if events is None:
        cause = "has no 'events' column, so nothing is labelled; add events with"
    else:
        columns = ", ".join(read_events(events).table.columns[:12])
        cause = f"its events (with {columns}) have no labels; choose with --labels, or add"
    return (
        f"{study.source}: {cause} the column(s) {', '.join(labels)}, or make labels from "
        "continuous ratings with --labels-from-ratings (and --ratings FILE)"
    )
