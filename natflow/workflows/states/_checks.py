"""What keeps a study from the states workflow."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import psutil

from natflow._errors import InputError
from natflow.interfaces._node import DataSize
from natflow.study._checks import missing_tr, preparation_problems
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.flow._graph import Graph
from natflow.workflows.flow._loading import Loading
from natflow.workflows.states._film import find_regressors, find_scenes
from natflow.workflows.states._plan import EVERYONE, Plan
from natflow.workflows.states._scores import check_nuisance, find_symptoms
from natflow.workflows.states._settings import StatesSettings
from natflow.workflows.states.steps._sizes import isfc_gb, kmeans_gb

_MIN_WINDOW = 5
_MIN_PEOPLE = 3
_MIN_REGIONS = 4
_MAX_GROUPS = 6
_USABLE_MEMORY = 0.8


def check_states(study: Study, settings: StatesSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    plan = Plan(study, settings)
    if len(plan.conditions) > 1 and not settings.repeats:
        yield (
            f"{study.source}: states follow one film, but the study has the conditions "
            f"{', '.join(plan.conditions[:12])}; choose one, as in --conditions "
            f"{plan.conditions[0]}, or pass --repeats if they are viewings of the same film"
        )
        return
    if settings.rest is not None and settings.rest not in study.conditions and settings.nuisance:
        yield f"--rest: {study.source} has no condition {settings.rest!r}"
    yield from _people_problems(plan, settings, study)
    if not plan.film:
        return
    yield from _length_problems(plan)
    yield from plan.confound_faults()
    timing = [*missing_tr(plan.study.runs, "windows in seconds")]
    if timing := timing or [*_window_problems(plan, settings)]:
        yield from timing
        return
    yield from preparation_problems(plan.study, plan.settings)
    yield from _size_problems(plan)
    for check in (check_nuisance, find_regressors, find_scenes, find_symptoms):
        try:
            check(plan)
        except InputError as error:
            yield from error.problems


def _people(runs: Iterable[Run]) -> int:
    return len({run.subject for run in runs})


def _people_problems(plan: Plan, settings: StatesSettings, study: Study) -> Iterator[str]:
    moved = f" ({len(plan.excluded)} runs moved too much; see --max-moved)" * bool(plan.excluded)
    faulty = tuple(run for run in study._faulty if run.condition in plan.conditions)
    runs = (*plan.film, *faulty)
    if _people(runs) < _MIN_PEOPLE:
        yield (
            f"{study.source}: too few subjects: it has {_people(runs)}, and this analysis needs "
            f"at least {_MIN_PEOPLE}{moved}"
        )
        return
    groups = list(dict.fromkeys(run.group for run in runs if run.group is not None))
    if groups and (ungrouped := [run for run in runs if run.group is None]):
        yield (
            f"{ungrouped[0].where}: {ungrouped[0].subject} has no group, but others have "
            f"({_people(ungrouped)} lack one); give everyone a group, or leave them out"
        )
    if len(groups) > _MAX_GROUPS:
        yield f"{study.source}: has {len(groups)} groups; this analysis takes at most {_MAX_GROUPS}"
        return
    for group in groups:
        if _people(run for run in runs if run.group == group) < 2:
            yield (
                f"{study.source}: the group {group!r} has one subject{moved}; homogeneity needs "
                "two, so merge the group or leave the subject out"
            )
    for option, name in (
        ("--reference", settings.reference),
        ("--score-group", settings.score_group),
    ):
        if name not in (None, EVERYONE, *groups):
            known = ", ".join(groups) or "no groups; add a 'group' column"
            yield f"{option}: {study.source} has no group {name!r}; it has {known}"
    if plan.rest and plan.reference in (EVERYONE, *groups):
        resting = _people(run for run in plan.rest if plan.is_reference(run))
        if resting < 2:
            yield (
                f"{study.source}: --nuisance needs resting-state runs of at least two people of "
                f"the reference group, and has {resting}"
            )


def _length_problems(plan: Plan) -> Iterator[str]:
    for run in plan.film:
        transposed = run.info.kind == "parcels" and run.info.n_features == plan.n_volumes
        if run.n_volumes != plan.n_volumes and not transposed:
            yield (
                f"{run.where}: {run.path.name} gives {run.n_volumes} volumes, but other runs of "
                f"the film have {plan.n_volumes}; each run must be one whole viewing, so trim "
                "them to the same stretch with the start and stop columns"
            )


def _window_problems(plan: Plan, settings: StatesSettings) -> Iterator[str]:
    tr, window = plan.tr, f"--window {settings.window:g}"
    # Runs of one condition that differ are reported with the study.
    for run in {run.condition: run for run in plan.study.runs}.values():
        if run.condition != plan.film[0].condition and not math.isclose(
            run.tr or 0, tr, rel_tol=1e-3
        ):
            yield (
                f"{run.where}: {run.condition!r} has a TR of {run.tr:g} s, but "
                f"{plan.film[0].condition!r} has {tr:g} s; their windows must be alike"
            )
    if plan.window < _MIN_WINDOW:
        yield (
            f"{window} is too short: it holds {plan.window} volumes at a TR of {tr:g} s, and a "
            f"correlation needs {_MIN_WINDOW}; pass --window {_MIN_WINDOW * tr:g} or more"
        )
    elif plan.n_windows < 2:
        yield (
            f"{window} with --step {settings.step:g} does not fit twice into runs of "
            f"{plan.n_volumes * tr:g} s; shorten them"
        )
    if (last := max(settings.key_times, default=0)) > plan.n_volumes * tr:
        yield f"--key-times {last:g} is past the end of the film, at {plan.n_volumes * tr:g} s"
    for run in (run for run in plan.rest if run.n_volumes < plan.window):
        yield f"{run.where}: this resting-state run is shorter than {window}; leave it out"


def windows_size(plan: Plan, n_regions: int, rest: bool = False) -> DataSize:
    """Return the runs, windows and regions of the film's ISFC, or of that at rest."""
    if not rest:
        return DataSize(len(plan.film), plan.n_windows, n_regions)
    spare = min(run.n_volumes for run in plan.rest) - plan.window
    return DataSize(len(plan.rest), spare // plan.step + 1, n_regions)


def _size_problems(plan: Plan) -> Iterator[str]:
    settings = plan.settings
    n_regions = Loading(Graph("sizes"), plan.study, settings).size(plan.film).features
    size = windows_size(plan, n_regions)
    n = size.runs * size.volumes
    available = int(n * settings.subsample_share) if settings.k[1:] else n
    if settings.k[-1] > available:
        yield (
            f"--k {settings.k[-1]} is more states than the {available:,} windows to cluster "
            f"({size.runs} runs of {size.volumes}" + ", subsampled" * (available < n) + "); "
            "lower --k or --step"
        )
    if n_regions < _MIN_REGIONS:
        yield f"the runs have {n_regions} regions; ISFC patterns need at least {_MIN_REGIONS}"
    needed = isfc_gb(size) + kmeans_gb(size)
    if plan.rest:
        needed = max(needed, isfc_gb(size) + isfc_gb(windows_size(plan, n_regions, rest=True)))
    memory = _USABLE_MEMORY * psutil.virtual_memory().total / 1e9
    if needed > memory:
        is_fine = plan.film[0].info.kind != "parcels" and not settings.parcellate
        advice = "average the runs within regions with --atlas" if is_fine else "use fewer regions"
        hopeless = isfc_gb(replace(size, volumes=10)) > memory
        yield (
            f"the ISFC of {n_regions:,} regions in {n:,} windows needs {needed:,.0f} GB of memory, "
            f"and this machine can give {memory:.0f}; {advice}"
            + ", or a longer --step"
            * (not hopeless)
        )
