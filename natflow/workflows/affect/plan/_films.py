"""The films within a study's runs, and their ratings.

Shapes: T volumes, S subjects, M films, L labels.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.io._tables import column_key, read_table
from natflow.study._events import read_events
from natflow.study._names import natural_order, subject_key
from natflow.study._raters import ratings_in_folder
from natflow.study._ratings import rating_columns, read_ratings
from natflow.study._run import Run


class Showing(NamedTuple):
    """``length`` volumes of a run, from ``first``, that show a film from its volume ``time``."""

    run: Run
    film: str
    first: int
    length: int
    time: int = 0


def whole_run_showings(runs: Sequence[Run]) -> list[Showing]:
    """Take each condition for a film; a subject's runs of it follow one another."""
    elapsed: Counter[tuple[str, str]] = Counter()
    showings = []
    for run in runs:
        key = run.subject, run.condition
        showings.append(Showing(run, run.condition, 0, run.n_volumes, elapsed[key]))
        elapsed[key] += run.n_volumes
    return showings


def event_showings(runs: Sequence[Run], column: str) -> list[Showing]:
    """Cut out the films that a column of the events names, whatever their order in a run."""
    by_film = defaultdict(list)
    problems = []
    for run in runs:
        if run.events is None:
            raise InputError(f"{run.where}: has no events, which --film-column needs")
        events, tr = read_events(run.events), run.tr or 1.0
        for row, film in enumerate(events.labels(column)):
            if film is not None:
                span = round(events.onsets[row] / tr), events.durations[row] / tr
                by_film[film].append((run, *span, events.table.where(row)))
    showings = []
    for film in sorted(by_film, key=natural_order):
        usual = float(np.median([volumes for _, _, volumes, _ in by_film[film]]))
        length, viewers = int(usual + 1e-6), set()
        for run, first, volumes, where in by_film[film]:
            if abs(volumes - usual) > 1:
                problems.append(
                    f"{where}: the film {film!r} lasts {volumes:.0f} volumes for {run.subject}, "
                    f"but {usual:.0f} for the others; give it one duration, or n/a as its name"
                )
            elif length < 3 or first < 0 or first + length > run.n_volumes:
                problems.append(f"{where}: {film!r} needs 3 or more volumes, all within the run")
            elif run.subject in viewers:
                problems.append(f"{where}: {run.subject} sees {film!r} twice; rename one showing")
            viewers.add(run.subject)
            showings.append(Showing(run, film, first, length))
    if problems := [*problems, *_overlaps(showings)][:10]:
        raise InputError(problems)
    if not showings:
        raise InputError(f"{runs[0].events}: the column {column!r} names no film")
    return showings


def _overlaps(showings: Sequence[Showing]) -> Iterator[str]:
    last: dict[Run, Showing] = {}
    for showing in sorted(showings, key=lambda showing: showing.first):
        before = last.get(showing.run)
        if before and showing.first < before.first + before.length:
            yield (
                f"{showing.run.events}: the films {before.film!r} and {showing.film!r} share a "
                "volume; shorten the first"
            )
        last[showing.run] = showing


class RatingsReader:
    """Reads runs' continuous ratings of the labels; a table that subjects share is read once."""

    def __init__(self, labels: Sequence[str], fallback: Path | None) -> None:
        self._labels, self._fallback = labels, fallback
        self._read: dict[tuple[object, ...], np.ndarray] = {}
        self._columns = cache(rating_columns)

    def __call__(self, run: Run) -> np.ndarray:
        """Return (T, L) ratings, NaN where there are none."""
        path = run.ratings or self._fallback
        if path is not None and path.is_dir():
            path = ratings_in_folder(path, run)
        key = path, run.start, run.n_volumes, run.tr, run.info.n_volumes
        if key not in self._read:
            self._read[key] = self._ratings(run, path)
        return self._read[key]

    def _ratings(self, run: Run, path: Path | None) -> np.ndarray:
        ratings = np.full((run.n_volumes, len(self._labels)), np.nan, np.float32)
        if path is None:
            return ratings
        columns = self._columns(path)
        keys = {column_key(column) for column in columns}
        rated = [i for i, label in enumerate(self._labels) if column_key(label) in keys]
        if not rated and run.ratings is None:
            raise InputError(
                f"{path}: has no column {' or '.join(map(repr, self._labels))}; it rates "
                f"{', '.join(columns[:10]) or 'nothing'}, so name those with --labels"
            )
        for index in rated:
            ratings[:, index] = read_ratings(
                path,
                self._labels[index],
                n_volumes=run.n_volumes,
                tr=run.tr,
                start=run.start,
                file_volumes=run.info.n_volumes,
            )
        return ratings


def read_summary_ratings(
    path: Path, subjects: Sequence[str], films: Sequence[str], labels: Sequence[str]
) -> np.ndarray:
    """Return each subject's (S, M, L) rating of each film, NaN where there is none."""
    aliases = {"participant_id": "subject", "participant": "subject", "condition": "film"}
    table = read_table(path, ("subject", "film"), aliases)
    if not any(map(table.has, labels)):
        raise InputError(f"{path}: has no column {' or '.join(map(repr, labels))} to compare with")
    blank = np.full(len(table), np.nan)
    values = np.column_stack([table.numbers(n) if table.has(n) else blank for n in labels])
    subject_index = {subject_key(subject): index for index, subject in enumerate(subjects)}
    film_index = {film: index for index, film in enumerate(films)}
    ratings = np.full((len(subjects), len(films), len(labels)), np.nan)
    seen = set()
    pairs = zip(table.text("subject"), table.text("film"), strict=True)
    for row, (subject, film) in enumerate(pairs):
        place = subject_index.get(subject_key(subject or "")), film_index.get(film or "")
        if None not in place:
            if place in seen:
                raise InputError(f"{table.where(row)}: {subject} rates {film!r} a second time")
            seen.add(place)
            ratings[place] = values[row]
    if not seen:
        raise InputError(
            f"{path}: no row names a subject and a film of the study, such as {subjects[0]} and "
            f"{films[0]}"
        )
    return ratings
