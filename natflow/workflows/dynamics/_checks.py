"""What keeps a study from the dynamics workflow."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from natflow.methods.dynamics._rating_test import mean_rating, rating_problem, window_means
from natflow.methods.dynamics._timing import Measure, Timing
from natflow.study._checks import missing_tr, runs_by_subject, too_few_subjects, unequal_lengths
from natflow.study._ratings import run_ratings
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.dynamics._settings import DynamicsSettings

_MIN_SUBJECTS = 3


def rated_runs(study: Study, condition: str) -> list[list[Run]]:
    """Return the runs of each subject who has ratings for all of a condition."""
    by_subject = runs_by_subject(study.runs_of(condition)).values()
    return [runs for runs in by_subject if all(run.ratings for run in runs)]


def check_dynamics(study: Study, settings: DynamicsSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    problems = [*unequal_lengths(study), *too_few_subjects(study, _MIN_SUBJECTS)]
    if settings.measure != "pattern":
        problems += missing_tr(study.runs, f"--measure {settings.measure}")
    if settings.behavior and not any(rated_runs(study, c) for c in study.conditions):
        problems.append(
            f"{study.source}: --behavior needs ratings; name their tables in a 'ratings' column"
        )
    yield from problems
    for condition in () if problems else study.conditions:
        if problem := _timing_problem(study, settings, condition):
            yield f"{study.source}, condition {condition!r}: {problem}"


def _timing_problem(study: Study, settings: DynamicsSettings, condition: str) -> str | None:
    runs = next(iter(runs_by_subject(study.runs_of(condition)).values()))
    n_volumes, measure = sum(run.n_volumes for run in runs), cast(Measure, settings.measure)
    timing = Timing(measure, runs[0].tr, settings.window, settings.step, settings.band)
    if (problem := timing.problem(n_volumes)) or not (column := settings.behavior):
        return problem
    ratings = [
        np.concatenate([run_ratings(run, column) for run in own])
        for own in rated_runs(study, condition)
    ]
    if not ratings:
        return None
    means = window_means(mean_rating(ratings), timing.windows(n_volumes))
    if problem := rating_problem(means):
        return problem
    # The null has one shift for each rated window.
    if 1 / (n := int(np.isfinite(means).sum())) > settings.alpha:
        remedy = "a shorter --step or " * (settings.step is not None)
        return (
            f"{n:,} rated windows give no p below {1 / n:.2g}, so none can reach --alpha "
            f"{settings.alpha:g}; choose {remedy}a larger --alpha"
        )
    return None
