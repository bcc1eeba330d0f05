"""From a study and its settings to the layout of its volumes, with every problem found.

Shapes: N volumes of the whole study, T volumes of a run, S subjects, M films, L labels.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from natflow._errors import InputError
from natflow.spaces._model import Model
from natflow.study._checks import runs_by_subject
from natflow.study._events import read_events
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.affect.plan._films import (
    RatingsReader,
    Showing,
    event_showings,
    read_summary_ratings,
    whole_run_showings,
)
from natflow.workflows.affect.plan._labels import (
    Stretches,
    event_stretches,
    find_levels,
    level_stretches,
    rating_levels,
    volume_levels,
)
from natflow.workflows.affect.plan._layout import NO_PART, Layout
from natflow.workflows.affect.plan._roles import Roles, assign_roles
from natflow.workflows.affect.plan._stimuli import number_stimuli, split_films

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Plan:
    """What the affect workflow will read and compare.

    Attributes
    ----------
    layout : Layout
    sessions : list of Run
        The series to load. Rows that are stretches of one file are one session, because cleaning
        and z-scoring them apart would remove the differences between films.
    ratings : (N, L) array
        Continuous ratings, delayed by the lag.
    own_ratings : (S, M, L) array
        Each subject's own rating of each film.
    roles : Roles
    """

    layout: Layout
    sessions: list[Run]
    ratings: np.ndarray
    own_ratings: np.ndarray
    roles: Roles


def plan_affect(study: Study, settings: AffectSettings, model: Model | None = None) -> Plan:
    """Read the study's events and ratings, and lay out its volumes."""
    roles = assign_roles(study, settings, model)
    film_runs = [run for condition in roles.films for run in study.runs_of(condition)]
    training = [run for condition in roles.train for run in study.runs_of(condition)]
    column = settings.film_column
    showings = event_showings(film_runs, column) if column else whole_run_showings(film_runs)
    ratings = _each(film_runs, RatingsReader(roles.labels, settings.ratings))
    if settings.labels_from_ratings:
        levels = [["low", "high"] for _ in roles.labels]
        stretches = _rated_stretches(training, ratings, roles.labels, settings.rating_share)
    else:
        events = _each(training, lambda run: read_events(str(run.events)))
        levels = [
            list(named or find_levels(label, list(events.values())))
            for label, named in zip(roles.labels, roles.levels, strict=True)
        ]
        by_label = dict(zip(roles.labels, levels, strict=True))
        stretches = _each(training, lambda r: event_stretches(events[r], by_label, r.tr or 1.0))
    by_subject = runs_by_subject(dict.fromkeys([*film_runs, *training]))
    runs = [run for subject in study.subjects for run in by_subject.get(subject, ())]
    sessions, layout = _lay_out(runs, showings, stretches, roles.labels, levels, settings)
    if not settings.labels_from_ratings:
        layout = _with_simple_effects(layout, settings.valence_pictures)
    if roles.trains_on_films:
        split_films(layout)
    else:
        number_stimuli(layout, [stretches.get(run) for run in runs])
    delayed = np.full(layout.level.shape, np.nan, np.float32)
    for number, run in enumerate(runs):
        if run in ratings:
            rows = np.flatnonzero(layout.run == number)[round(settings.lag / (run.tr or 1.0)) :]
            delayed[rows] = ratings[run][: len(rows)]
    return Plan(layout, sessions, delayed, _own_ratings(layout, delayed, settings), roles)


def _each(runs: Sequence[Run], read: Callable[[Run], _Result]) -> dict[Run, _Result]:
    results = {}
    problems: list[str] = []
    for run in runs:
        try:
            results[run] = read(run)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return results


def _rated_stretches(
    training: Sequence[Run], ratings: dict[Run, np.ndarray], labels: Sequence[str], share: float
) -> dict[Run, Stretches]:
    """Label each subject's runs by the quantiles of all of that subject's ratings."""
    stretches = {}
    for runs in runs_by_subject(training).values():
        joined = np.concatenate([ratings[run] for run in runs])
        if unrated := [n for n, own in zip(labels, joined.T, strict=True) if np.isnan(own).all()]:
            raise InputError(
                f"{runs[0].where}: has no ratings of {unrated[0]!r} to make labels from; name a "
                "table in a 'ratings' column or with --ratings, and its columns with --labels"
            )
        levels = np.column_stack([rating_levels(own, share) for own in joined.T])
        pieces = np.split(levels, np.cumsum([run.n_volumes for run in runs])[:-1])
        for run, own in zip(runs, pieces, strict=True):
            stretches[run] = level_stretches(own, run.tr or 1.0)
    return stretches


def _sessions(runs: Sequence[Run]) -> tuple[list[Run], dict[Run, int]]:
    sharing = defaultdict(list)
    for run in runs:
        sharing[run.subject, run.path, run.confounds, run.tr].append(run)
    sessions = [
        replace(
            rows[0],
            start=min(run.start for run in rows),
            stop=max(run.start + run.n_volumes for run in rows),
        )
        for rows in sharing.values()
    ]
    return sessions, {run: n for n, rows in enumerate(sharing.values()) for run in rows}


def _lay_out(
    runs: Sequence[Run],
    showings: Sequence[Showing],
    stretches: dict[Run, Stretches],
    labels: Sequence[str],
    levels: list[list[str]],
    settings: AffectSettings,
) -> tuple[list[Run], Layout]:
    sessions, session_of = _sessions(runs)
    subjects = list(dict.fromkeys(run.subject for run in runs))
    films = list(dict.fromkeys(showing.film for showing in showings))
    lengths = [run.n_volumes for run in runs]
    first_row = dict(zip(runs, np.cumsum([0, *lengths]), strict=False))

    def per_run(values: Iterator[int]) -> np.ndarray:
        return np.repeat(np.fromiter(values, np.int32), lengths)

    subject, session = (
        per_run(subjects.index(run.subject) for run in runs),
        per_run(session_of[run] for run in runs),
    )
    offsets = per_run(r.start - sessions[session_of[r]].start - first_row[r] for r in runs)
    film, time = np.full((2, sum(lengths)), -1, np.int32)
    film_lengths, film_trs = [0] * len(films), [0.0] * len(films)
    for run, name, first, length, start in showings:
        rows, index = first_row[run] + first + np.arange(length), films.index(name)
        film[rows], time[rows] = index, start + np.arange(length)
        film_lengths[index] = max(film_lengths[index], start + length)
        film_trs[index] = run.tr or 1.0
    level = np.full((sum(lengths), len(labels)), -1, np.int8)
    for run, own in stretches.items():
        rows = first_row[run] + np.arange(run.n_volumes)
        level[rows] = volume_levels(own, run.n_volumes, run.tr or 1.0, settings.lag)
    events = [(number, stretches[run]) for number, run in enumerate(runs) if run in stretches]
    events.append((-1, Stretches(np.empty(0), np.empty(0), level[:0])))
    is_pooled = settings.pool_films & np.isin(session, session[film >= 0])
    return sessions, Layout(
        subjects=subjects,
        films=films,
        labels=list(labels),
        levels=levels,
        film_lengths=film_lengths,
        film_trs=film_trs,
        run_trs=[run.tr or 1.0 for run in runs],
        contrasts=[(label, index, [-1] * len(labels)) for index, label in enumerate(labels)],
        lag=settings.lag,
        subject=subject,
        run=per_run(iter(range(len(runs)))),
        session=session,
        volume=np.arange(len(film), dtype=np.int32) + offsets,
        scaling=np.where(is_pooled, len(sessions) + subject, session),
        film=film,
        time=time,
        part=np.full(len(film), NO_PART, np.int8),
        trains=per_run(run in stretches for run in runs).astype(bool),
        level=level,
        block=np.full(len(film), -1, np.int32),
        stimulus=np.full(len(film), -1, np.int32),
        event_run=np.concatenate([np.full(len(own.onsets), number) for number, own in events]),
        event_onset=np.concatenate([own.onsets for _, own in events]),
        event_duration=np.concatenate([own.durations for _, own in events]),
        event_level=np.concatenate([own.levels for _, own in events]),
    )


def _with_simple_effects(layout: Layout, valence_pictures: str) -> Layout:
    """Add the paper's contrasts of valence at each arousal, and train valence at only one."""
    keys = [label.casefold() for label in layout.labels]
    if "valence" not in keys or "arousal" not in keys:
        return layout
    valence, arousal = keys.index("valence"), keys.index("arousal")
    level, contrasts = layout.level.copy(), list(layout.contrasts)
    for code, name in ((1, "high"), (0, "low")):
        held = [code if label == arousal else -1 for label in range(len(keys))]
        contrasts.append((f"{layout.labels[valence]} at {name} arousal", valence, held))
        if valence_pictures == name:
            level[level[:, arousal] != code, valence] = -1
    return replace(layout, level=level, contrasts=contrasts)


def _own_ratings(layout: Layout, ratings: np.ndarray, settings: AffectSettings) -> np.ndarray:
    """Without a table of them, take the means of continuous ratings that differ by subject."""
    if settings.summary_ratings:
        names = layout.subjects, layout.films, layout.labels
        return read_summary_ratings(settings.summary_ratings, *names)
    means = layout.film_means(ratings)
    differ = np.fmax.reduce(means) - np.fmin.reduce(means) > 1e-6
    return np.where(differ.any(axis=0) | (len(layout.subjects) == 1), means, np.nan)
