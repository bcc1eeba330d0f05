"""What a PLS compares, and whether the study allows it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.methods.decomposition._designs import factor_contrasts
from natflow.methods.decomposition._pls_analyses import FEWEST_SUBJECTS
from natflow.study._checks import too_few_subjects, unequal_lengths
from natflow.study._ratings import run_ratings
from natflow.study._study import Study
from natflow.workflows.pls._contrasts import Contrasts, factor_levels, read_contrasts
from natflow.workflows.pls._settings import PlsSettings, draw_count

_MAX_CONDITIONS = 100
# Each draw keeps a float64 matrix of conditions x conditions.
_MAX_GRAM_VALUES = 100_000_000


class Comparison(NamedTuple):
    """The univariate contrast: two names, and each condition's weight."""

    names: tuple[str, str]
    weights: list[float]


def contrast_matrix(study: Study, settings: PlsSettings) -> Contrasts:
    """Return C: from a table, from factors, or else one column per condition."""
    if settings.contrast_table:
        return read_contrasts(settings.contrast_table, study.conditions, bool(settings.conditions))
    if not settings.factors:
        return Contrasts(study.conditions, np.eye(len(study.conditions)))
    matrix, columns = factor_contrasts(factor_levels(study, settings.factors))
    return Contrasts(tuple(f"{settings.factors[f]} {level}" for f, level in columns), matrix)


def comparison(study: Study, settings: PlsSettings) -> Comparison | None:
    """Return the contrast asked for, or else the first two levels of the last factor."""
    factors = factor_levels(study, settings.factors) if settings.factors else []
    labellings = [*reversed(factors), list(study.conditions)]
    for labels in labellings:
        names = settings.contrast or tuple(dict.fromkeys(labels))[:2]
        if len(names) == 2 and set(names) <= set(labels):
            first, second = (np.equal(labels, name) / labels.count(name) for name in names)
            return Comparison(names, (first - second).tolist())
    if settings.contrast is None:
        return None
    choices = "; or ".join(", ".join(dict.fromkeys(labels)) for labels in labellings)
    raise InputError(f"--contrast {' '.join(settings.contrast)}: choose two of {choices}")


def _problems(read: Callable[..., object], *arguments: object) -> tuple[str, ...]:
    try:
        read(*arguments)
    except InputError as error:
        return error.problems
    return ()


def _rating_problems(study: Study, column: str, hrf: bool) -> Iterator[str]:
    rated = [c for c in study.conditions if any(run.ratings for run in study.runs_of(c))]
    if not rated:
        yield (
            f"{study.source}: lists no ratings, which --behavior needs; name each run's table in "
            "a 'ratings' column"
        )
    elif unrated := [repr(c) for c in study.conditions if c not in rated]:
        yield (
            f"{study.source}: lists no ratings for {', '.join(unrated)}; add them, or pass "
            f"--conditions {' '.join(rated)}"
        )
    lacking_column = []
    for run in study.runs:
        for problem in _problems(run_ratings, run, column, hrf) if run.condition in rated else ():
            if f"has no column {column!r}" in problem:
                lacking_column.append(problem)
            else:
                yield problem
    # A mistyped column is one mistake, however many tables lack it.
    if lacking := list(dict.fromkeys(lacking_column)):
        yield lacking[0] + f" ({len(lacking) - 1} more tables lack it)" * (len(lacking) > 1)


def _limit_problems(n_conditions: int, settings: PlsSettings) -> Iterator[str]:
    most = _MAX_GRAM_VALUES // n_conditions**2
    if n_conditions > _MAX_CONDITIONS:
        yield (
            f"PLS takes at most {_MAX_CONDITIONS} conditions, not {n_conditions}; choose some "
            "with --conditions"
        )
    elif max(draw_count(settings), settings.bootstraps, 4 * settings.splits) > most:
        yield (
            f"with {n_conditions} conditions, --draws and --bootstraps may be at most {most:,} "
            f"and --splits {most // 4:,}"
        )


def check_pls(study: Study, settings: PlsSettings) -> Iterator[str]:
    """Yield everything that keeps this study from a PLS."""
    yield from too_few_subjects(study, FEWEST_SUBJECTS)
    yield from _limit_problems(len(study.conditions), settings)
    if settings.behavior is None:
        yield from unequal_lengths(study)
    else:
        yield from _rating_problems(study, settings.behavior, settings.hrf)
    # A condition whose rows are all faulty would be reported again as unknown.
    if {run.condition for run in study._faulty} <= set(study.conditions):
        yield from _problems(contrast_matrix, study, settings)
        yield from _problems(comparison, study, settings)
