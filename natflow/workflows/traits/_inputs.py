"""Scores, covariates and a matrix of pairs, from a user's tables. S subjects, C covariates."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.io._cells import read_rows
from natflow.io._numbers import looks_numeric, parse_number, uses_decimal_comma
from natflow.io._tables import column_key
from natflow.study._names import spelling_problems, subject_key
from natflow.study._participants import Participants, read_participants
from natflow.study._study import Study
from natflow.workflows.traits._settings import TraitsSettings


class Predictor(NamedTuple):
    """(S,) scores under the model "nearest" or "mean", or an (S, S) matrix under "pairs"."""

    name: str
    model: str
    values: np.ndarray
    file: Path


def _read_pairs(path: Path, subjects: Sequence[str]) -> np.ndarray:
    """Return (S, S) values, NaN for subjects whom the table lacks."""
    if len(lines := list(read_rows(path))) < 2:
        raise InputError(f"{path}: needs a header, and a row for each subject")
    header, *rows = lines
    keys = [subject_key(row.cells[0]) for row in rows]
    # The corner above the rows' names may be named, empty or absent.
    columns = [subject_key(cell) for cell in header.cells[-len(rows) :]]
    # Without names, a symmetric matrix's first row and column agree too.
    is_bare = len(header.cells) > len(rows) and looks_numeric(header.cells[0])
    if is_bare or sorted(columns) != sorted(keys) or len(set(keys)) < len(keys):
        raise InputError(
            f"{path}: needs each subject's name once in the header and once in the first column"
        )
    if not set(keys) & set(map(subject_key, subjects)):
        raise InputError(f"{path}: has none of the subjects, such as {subjects[0]}")
    comma = uses_decimal_comma(cell for row in rows for cell in row.cells[1:])
    matrix = np.full((len(rows) + 1, len(rows) + 1), np.nan)
    for place, row in enumerate(rows):
        try:
            if len(row.cells) > len(rows) + 1:
                raise ValueError(f"has {len(row.cells) - 1} values for {len(rows)} subjects")
            matrix[place, : len(row.cells) - 1] = [parse_number(c, comma) for c in row.cells[1:]]
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}") from None
    places = (
        [names.index(key) if key in names else -1 for key in map(subject_key, subjects)]
        for names in (keys, columns)
    )
    return matrix[np.ix_(*places)]


def _participants(study: Study, flag: str) -> Participants:
    if study.participants is None:
        raise InputError(f"{flag} names columns of a table of subjects; pass --participants FILE")
    return read_participants(study.participants)


def predictors(
    study: Study, settings: TraitsSettings, subjects: Sequence[str]
) -> Iterator[Predictor]:
    """Yield each score under each model, and then the matrix of pairs."""
    for name in dict.fromkeys(settings.scores):
        participants = _participants(study, "--scores")
        values = participants.scores(subjects, [name])[:, 0]
        yield from (
            Predictor(name, m, values, participants.table.path) for m in ("nearest", "mean")
        )
    if settings.pairs:
        matrix = _read_pairs(settings.pairs, subjects)
        yield Predictor(settings.pairs.name, "pairs", matrix, settings.pairs)


def _coded(participants: Participants, name: str, subjects: Sequence[str]) -> np.ndarray:
    """Return a column of numbers as (S, 1), and one of categories as an indicator of each."""
    table = participants.table
    numeric = set(map(column_key, table.numeric_columns()))
    if column_key(name) in numeric or not table.has(name) or not any(table.text(name)):
        return participants.scores(subjects, [name])
    if problems := list(spelling_problems(table, name, table.text(name))):
        raise InputError(problems[:5])
    by_subject = dict(zip(map(subject_key, table.cells("subject")), table.text(name), strict=True))
    own = [by_subject.get(subject_key(subject)) for subject in subjects]
    levels = sorted({level for level in own if level}) or [""]
    # Of two categories, the second says nothing more.
    levels = levels[:1] if len(levels) == 2 else levels
    return np.array([[level == one if one else np.nan for level in levels] for one in own], float)


def covariates(study: Study, settings: TraitsSettings, subjects: Sequence[str]) -> np.ndarray:
    """Return (S, C) values, NaN where a subject has none."""
    columns = [np.empty((len(subjects), 0))]
    for name in dict.fromkeys(settings.covariates):
        participants = _participants(study, "--covariates")
        columns.append(values := _coded(participants, name, subjects))
        if len(np.unique(values[np.isfinite(values)])) < 2:
            raise InputError(
                f"{participants.table.path}: the covariate {name!r} is constant or missing in "
                "these subjects; take it out of --covariates"
            )
    return np.hstack(columns)
