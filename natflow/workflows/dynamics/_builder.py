"""Windowed ISC, phase synchrony or pattern ISC along a stimulus, and their link to a rating."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow._errors import InputError
from natflow.io._outputs import file_label
from natflow.methods.dynamics._synchrony_course import MAX_IN_PATTERN, MIN_IN_PATTERN
from natflow.nodes.dynamics._rating_test import rating_test
from natflow.nodes.dynamics._synchrony_course import MEASURES_IN_WORDS, synchrony_course
from natflow.study._memory import StudySource
from natflow.workflows.dynamics._checks import check_dynamics, rated_runs
from natflow.workflows.dynamics._settings import DynamicsSettings
from natflow.workflows.dynamics.report._courses import course_figure, course_tables
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port

__all__ = ["check_dynamics", "init_dynamics_wf"]


def init_dynamics_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: DynamicsSettings | None = None,
    *,
    name: str = "dynamics",
) -> Workflow:
    """Build the workflow that follows synchrony along a stimulus.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives.
    output_dir : path
        Gets the report, time courses, maps and tables; the cache is its ``work`` folder.
    settings : DynamicsSettings, optional

    Outputs
    -------
    outputnode.output_dir
    """
    settings = settings or DynamicsSettings()
    flow = CommandFlow("dynamics", study, output_dir, settings, check=check_dynamics, name=name)
    regions, space = _regions(flow, settings)
    courses = {c: _add_course(flow, settings, c, regions) for c in flow.study.conditions}
    links = {c: link for c in courses if (link := _add_link(flow, settings, c, courses[c]))}
    measure = MEASURES_IN_WORDS[settings.measure]
    for condition, course in courses.items():
        stem = f"condition-{file_label(condition)}"
        _deliver_course(flow, settings, condition, courses, links.get(condition), space)
        look = {"title": condition, "label": f"mean {measure}"}
        _deliver_map(flow, settings, stem, "mean", course, courses, space, look)
        if condition in links:
            look = {"title": f"{condition}: {measure} against {settings.behavior}", "label": "r"}
            _deliver_map(
                flow, settings, f"{stem}_rating", "r", links[condition], links, space, look
            )
    flow.out.fact("has_regions", regions is not None)
    return flow.finish()


def _regions(flow: CommandFlow, settings: DynamicsSettings) -> tuple[Port | None, Port | None]:
    """Return the regions of patterns, and the space of the results; one pattern has neither."""
    if settings.measure != "pattern":
        return None, flow.space
    if settings.atlas and flow.kind != "parcels":
        regions = nodes.load_atlas(
            name="regions", path=settings.atlas, labels=settings.atlas_labels
        )
        placed = flow.add(regions, space=flow.space)
        return placed["atlas"], placed["parcels"]
    if not MIN_IN_PATTERN <= (n := flow.size().features) <= MAX_IN_PATTERN:
        raise InputError(
            f"{flow.study.source}: a pattern needs {MIN_IN_PATTERN} to {MAX_IN_PATTERN:,} "
            f"features, not {n:,}; choose one region with --mask, or several with --atlas"
        )
    return None, None


def _add_course(
    flow: CommandFlow, settings: DynamicsSettings, condition: str, regions: Port | None
) -> Handle:
    names = ("measure", "window", "step", "band", "draws", "alpha", "seed")
    chosen = {name: getattr(settings, name) for name in names}
    tr = flow.study.runs_of(condition)[0].tr
    node = synchrony_course(name=f"course_{file_label(condition)}", tr=tr, **chosen)
    return flow.add(node, series=flow.joined(flow.runs.of(condition=condition)), regions=regions)


def _add_link(
    flow: CommandFlow, settings: DynamicsSettings, condition: str, course: Handle
) -> Handle | None:
    if not settings.behavior:
        return None
    label, rated = (
        file_label(condition),
        [r for own in rated_runs(flow.study, condition) for r in own],
    )
    if not rated:
        flow.out.exclude(f"{condition}, from the test of {settings.behavior}", "has no ratings")
        return None
    for run in (run for run in flow.study.runs_of(condition) if run not in rated):
        flow.out.exclude(f"{run.subject}, from the mean rating of {condition}", "lacks ratings")
    load = nodes.load_ratings(name=f"ratings_{label}", column=settings.behavior, hrf=settings.hrf)
    ratings = flow.each(load, run=replace(flow.runs, runs=tuple(rated)))
    test = rating_test(name=f"rating_test_{label}", alpha=settings.alpha)
    return flow.add(test, course=course["course"], windows=course["windows"], ratings=ratings)


def _deliver_course(
    flow: CommandFlow,
    settings: DynamicsSettings,
    condition: str,
    courses: dict[str, Handle],
    link: Handle | None,
    space: Port | None,
) -> None:
    label, course, runs = file_label(condition), courses[condition], flow.study.runs_of(condition)
    inputs: dict[str, Any] = {name: course[name] for name in ("course", "p_course", "windows")}
    inputs |= {"space": space, "tr": runs[0].tr, "alpha": settings.alpha}
    inputs |= {"rating": link["rating"], "r": link["statistic"]} if link else {}
    stem, size = f"condition-{label}", flow.size(runs)
    size = replace(size, volumes=sum(r.n_volumes for r in runs if r.subject == runs[0].subject))
    p = {"p_mean": course["p"], "p_rating": link["p"] if link else None}
    tables = flow.add(course_tables(name=f"tables_{label}", size=size), **inputs, **p)
    look = {"title": condition, "label": MEASURES_IN_WORDS[settings.measure]}
    figure = course_figure(name=f"figure_{label}", size=size, behavior=settings.behavior, **look)
    drawn = flow.add(figure, like=[other["course"] for other in courses.values()], **inputs)
    flow.out.deliver(f"figures/{stem}_course.png", drawn["figure"])
    flow.out.deliver(f"tables/{stem}_times.tsv", tables["times"])
    flow.out.deliver(f"tables/{stem}_features.tsv", tables["features"])
    if flow.kind == "parcels" or settings.measure == "pattern":
        flow.out.deliver(f"tables/{stem}_course.tsv", tables["course"])
        flow.out.deliver(f"tables/{stem}_course_pfwe.tsv", tables["p_course"])
    else:
        flow.deliver_map(f"{stem}_desc-course_stat-{settings.measure}", course["course"])
        flow.deliver_map(f"{stem}_desc-course_stat-pfwe", course["p_course"], outside=1)


def _deliver_map(
    flow: CommandFlow,
    settings: DynamicsSettings,
    stem: str,
    stat: str,
    test: Handle,
    alike: dict[str, Handle],
    space: Port | None,
    look: dict[str, Any],
) -> None:
    """Deliver a test's maps, drawn on the scale of those that are ``alike``."""
    flow.out.show(f"{stem}/about", test["about"])
    if space is None:
        return
    values = test["mean" if stat == "mean" else "statistic"]
    look |= {"like": [other["thresholded"] for other in alike.values()]}
    flow.deliver_map(f"{stem}_stat-{stat}", values, space)
    flow.deliver_map(f"{stem}_stat-pfwe", test["p"], space, outside=1)
    if settings.measure == "pattern":
        brain = nodes.brain_figure(name=f"figure_{stem.replace('-', '_')}")
        drawn = flow.add(brain, values=test["thresholded"], space=space, **look)
        flow.out.deliver(f"figures/{stem}.png", drawn["figure"])
    else:
        flow.deliver_clusters(stem, stat, test["thresholded"], settings.min_cluster, values, **look)
