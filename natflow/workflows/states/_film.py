"""What a study says about its film: regressors, and changes of scene."""

from dataclasses import dataclass, field, replace

import numpy as np

from natflow._errors import InputError
from natflow.io._tables import column_key, read_table
from natflow.study._ratings import ONSET_ALIASES, rating_columns, run_ratings
from natflow.workflows.states._plan import Plan

_MAX_SCENES = 2000
_MAX_REGRESSORS = 100
_MIN_WINDOWS = 5


@dataclass
class Regressors:
    """For each column, its tables as (file, first volume kept, volumes in the run's file)."""

    ratings: dict[str, list[tuple[str, int, int]]] = field(default_factory=dict)
    excluded: list[tuple[str, str]] = field(default_factory=list)


def find_regressors(plan: Plan) -> Regressors:
    """Return the columns of --regressors, or else the usable ones of the runs' ratings."""
    given, found = plan.settings.regressors, Regressors()
    faults: list[str] = []
    runs = [replace(plan.film[0], ratings=given)] if given else plan.film
    tables = {run.ratings: run for run in runs if run.ratings is not None}
    names: dict[str, str] = {}
    for path, run in tables.items():
        try:
            columns = rating_columns(path)
        except InputError as error:
            faults += error.problems
            continue
        if not 0 < len(columns) <= _MAX_REGRESSORS:
            faults.append(
                f"{path}: has {len(columns)} columns of numbers; give 1 to {_MAX_REGRESSORS}"
            )
            continue
        for column in columns:
            try:
                run_ratings(run, column)
            except InputError as error:
                faults += error.problems
            else:
                name = names.setdefault(column_key(column), column)
                found.ratings.setdefault(name, []).append(
                    (str(path), run.start, run.info.n_volumes)
                )
    if given and faults:
        raise InputError(faults)
    found.excluded += [("ratings, as a regressor", fault) for fault in faults]
    if not found.ratings:
        why = "no --regressors table was given, and the runs have no usable ratings"
        found.excluded.append(("links to the film's regressors", why))
    elif plan.n_windows < _MIN_WINDOWS:
        why = f"they need {_MIN_WINDOWS} windows or more"
        return Regressors({}, [("links to the film's regressors", why)])
    return found


def find_scenes(plan: Plan) -> list[float]:
    """Return the times of --scenes that fall within the film, delayed like the regressors."""
    if (path := plan.settings.scenes) is None:
        return []
    table = read_table(path, ("onset",), ONSET_ALIASES)
    onsets, length = table.numbers("onset"), plan.n_volumes * plan.tr
    if np.isnan(onsets).any():
        raise InputError(f"{table.where(int(np.isnan(onsets).argmax()))}: has no onset")
    inside = np.unique(onsets[(onsets > 0) & (onsets < length)])
    if not inside.size:
        raise InputError(f"{path}: has no onset within the film's {length:g} s; give seconds")
    if inside.size > _MAX_SCENES:
        raise InputError(f"{path}: has {inside.size:,} scenes; at most {_MAX_SCENES:,} are drawn")
    return (inside + plan.settings.lag).tolist()
