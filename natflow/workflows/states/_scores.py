"""The people's scores that a study offers: symptoms for the PLS, and nuisance scores."""

from dataclasses import dataclass, field

import numpy as np

from natflow._errors import InputError
from natflow.io._tables import column_key
from natflow.methods.clustering._edge_selection import MIN_PEOPLE
from natflow.study._participants import read_participants
from natflow.workflows.states._plan import EVERYONE, Plan


@dataclass
class Symptoms:
    """The score columns and the subjects of the PLS; no columns if it cannot run."""

    columns: list[str] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    group: str = EVERYONE
    excluded: list[tuple[str, str]] = field(default_factory=list)


def _no_pls(why: str) -> Symptoms:
    return Symptoms(excluded=[("PLS with symptom scores", why)])


def _pls_subjects(plan: Plan) -> list[str]:
    if wanted := plan.settings.score_group:
        runs = [run for run in plan.film if wanted in (EVERYONE, run.group)]
    else:
        runs = [run for run in plan.film if plan.controls not in (EVERYONE, run.group)] or list(
            plan.film
        )
    return list(dict.fromkeys(run.subject for run in runs))


def find_symptoms(plan: Plan) -> Symptoms:
    """Return who and what the PLS uses. Whoever lacks one of the scores is left out."""
    settings, table = plan.settings, plan.study.participants
    if settings.scores and table is None:
        raise InputError("--scores names columns of a participants table; pass --participants")
    if table is None or not (settings.scores or settings.participants):
        return _no_pls("no scores were given; pass --participants, and name them with --scores")
    participants, subjects = read_participants(table), _pls_subjects(plan)
    nuisance = set(map(column_key, settings.nuisance))
    offered = [name for name in participants.score_columns if column_key(name) not in nuisance]
    columns = list({column_key(name): name for name in settings.scores or offered}.values())
    scores = participants.scores(subjects, columns)
    given = ~np.isnan(scores).all(axis=0)
    complete = ~np.isnan(scores[:, given]).any(axis=1)
    if not given.any():
        return _no_pls(f"{table.name} has no scores for these subjects; see --score-group")
    if complete.sum() < MIN_PEOPLE:
        return _no_pls(
            f"it needs {MIN_PEOPLE} people with all the scores, and has {complete.sum()}"
        )
    varies = np.ptp(scores[complete], axis=0) > 0
    if not varies.any():
        return _no_pls("everyone has the same scores")
    groups = dict.fromkeys(
        g for r, g in zip(plan.film, plan.groups, strict=True) if r.subject in subjects
    )
    found = Symptoms(group=" and ".join(groups))
    for column, used in zip(columns, varies, strict=True):
        if used:
            found.columns.append(column)
        else:
            found.excluded.append((f"{column}, from the PLS", "it does not vary in these people"))
    for subject, row, used in zip(subjects, scores, complete, strict=True):
        if used:
            found.subjects.append(subject)
        else:
            lacks = ", ".join(np.array(columns)[np.isnan(row) & given])
            found.excluded.append((f"{subject}, from the PLS", f"has no {lacks}"))
    return found


def check_nuisance(plan: Plan) -> None:
    """Raise what is wrong with the scores that --nuisance names."""
    columns, table = plan.settings.nuisance, plan.study.participants
    if not columns:
        return
    if table is None:
        raise InputError("--nuisance names columns of a participants table; pass --participants")
    subjects = list(dict.fromkeys(run.subject for run in plan.film))
    known = [s[~np.isnan(s)] for s in read_participants(table).scores(subjects, columns).T]
    if problems := [
        f"{table}: --nuisance {column} needs differing values for at least {MIN_PEOPLE} of the "
        f"subjects, and has {len(values)}"
        for column, values in zip(columns, known, strict=True)
        if len(values) < MIN_PEOPLE or np.ptp(values) == 0
    ]:
        raise InputError(problems)
