"""Static ISFC: tested edges, seed maps, and their differences between conditions and groups."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow._errors import InputError
from natflow.io._outputs import file_label
from natflow.methods.connectivity._edges_or_map import too_many_edges
from natflow.study._memory import StudySource
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.flow._per_run import PerRun
from natflow.workflows.isfc._checks import MIN_SUBJECTS, check_isfc
from natflow.workflows.isfc._settings import IsfcSettings
from natflow.workflows.isfc.report._edges import edge_figure, edge_tables

__all__ = ["check_isfc", "init_isfc_wf"]


class _Question(NamedTuple):
    """One condition's ISFC, or a difference between two sides; ``key`` places it in the summary."""

    key: tuple[str, ...]
    stem: str
    title: str
    names: tuple[str, ...]
    sides: tuple[PerRun, ...]


def init_isfc_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: IsfcSettings | None = None,
    *,
    name: str = "isfc",
) -> Workflow:
    """Build the inter-subject functional correlation workflow.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives.
    output_dir : path
        Gets the report, matrices, maps and tables; the cache is its ``work`` folder.
    settings : IsfcSettings, optional

    Outputs
    -------
    outputnode.output_dir
    """
    settings = settings or IsfcSettings()
    flow = CommandFlow("isfc", study, output_dir, settings, check=check_isfc, name=name)
    questions, facts = list(_questions(flow, settings)), []
    for seed in _seeds(flow, settings):
        mask, tag = None, "" if seed is None else f"_seed-{file_label(seed)}"
        if seed is not None:
            region = nodes.region_mask(name=f"seed_{file_label(seed)}", region=seed)
            mask = flow.add(region, space=flow.space, atlas=flow.atlas)["mask"]
        tests = [_add_test(flow, settings, q.stem + tag, q.sides, mask) for q in questions]
        for question, test in zip(questions, tests, strict=True):
            alike = [
                t
                for q, t in zip(questions, tests, strict=True)
                if len(q.sides) == len(question.sides)
            ]
            fact = {**question._asdict(), "stem": question.stem + tag, "seed": seed}
            facts.append({key: value for key, value in fact.items() if key != "sides"})
            _deliver(flow, settings, facts[-1], test, alike)
    flow.out.fact("tests", facts)
    return flow.finish()


def _seeds(flow: CommandFlow, settings: IsfcSettings) -> list[str | None]:
    """Return the seeds to map, after None for the edges if they are wanted."""
    too_many = too_many_edges(n_features := flow.size().features)
    if not settings.seeds and (too_many or n_features < 2):
        raise InputError(
            f"{flow.study.source}: {too_many or 'one feature has no edges'}; pass --atlas FILE "
            "with --parcellate for the edges of its regions, or with --seeds NAME for seed maps"
        )
    has_edges = not settings.seeds or (flow.kind == "parcels" and not too_many)
    return [*[None] * has_edges, *dict.fromkeys(settings.seeds)]


def _questions(flow: CommandFlow, settings: IsfcSettings) -> Iterator[_Question]:
    series = {c: flow.joined(flow.runs.of(condition=c)) for c in flow.study.conditions}
    for condition, own in series.items():
        stem = f"condition-{file_label(condition)}"
        yield _Question(("conditions", condition), stem, condition, (condition,), (own,))
    if pair := settings.contrast:
        stem, sides = f"contrast-{'Vs'.join(map(file_label, pair))}", tuple(series[c] for c in pair)
        yield _Question(("contrast",), stem, " minus ".join(pair), pair, sides)
    groups = settings.groups or flow.study.groups
    if len(groups) > 2:
        flow.out.notice("There are more than two groups; to compare two, name them with --groups.")
    for condition, own in series.items() if len(groups) == 2 else ():
        sizes = [sum(run.group == group for run in own.runs) for group in groups]
        if min(sizes) < MIN_SUBJECTS:
            why = f"needs {MIN_SUBJECTS} subjects in each group, and has {sizes[0]} and {sizes[1]}"
            flow.out.exclude(f"the group test of {condition}", why)
            continue
        for run in (run for run in own.runs if run.group is None):
            flow.out.exclude(f"{run.subject}, from the group test", "has no group")
        stem = f"condition-{file_label(condition)}_groups-{'Vs'.join(map(file_label, groups))}"
        title, sides = (
            f"{condition}: {' minus '.join(groups)}",
            tuple(own.of(group=g) for g in groups),
        )
        yield _Question(("groups", condition), stem, title, groups, sides)


def _add_test(
    flow: CommandFlow,
    settings: IsfcSettings,
    stem: str,
    sides: tuple[PerRun, ...],
    mask: Port | None,
) -> Handle:
    common = {"name": stem.replace("-", "_"), "alpha": settings.alpha, "seed": settings.seed}
    if len(sides) == 1:
        test = nodes.isfc_test(draws=settings.draws, scaled=not settings.as_published, **common)
        return flow.add(test, series=sides[0], seed_mask=mask)
    # The shortest TR, so that no stretch is shorter than it should be.
    tr = min((run.tr for side in sides for run in side.runs if run.tr), default=None)
    contrast = nodes.isfc_contrast(draws=settings.permutations, tr=tr, **common)
    return flow.add(contrast, first=sides[0], second=sides[1], seed_mask=mask)


def _deliver(
    flow: CommandFlow,
    settings: IsfcSettings,
    fact: dict[str, Any],
    test: Handle,
    alike: list[Handle],
) -> None:
    """Deliver a test's tables or maps, and its figure on the scale of those that are ``alike``."""
    stem, is_difference = fact["stem"], len(fact["names"]) == 2
    output, stat = ("effect", "difference") if is_difference else ("isfc", "isfc")
    look = {"title": fact["title"], "label": "difference in " * is_difference + "ISFC"}
    stretches = test["p_stretches"] if fact["key"] == ("contrast",) else None
    flow.out.show(f"{stem}/about", test["about"])
    if fact["seed"] is not None:
        flow.deliver_map(f"{stem}_stat-{stat}", test[output])
        flow.deliver_map(f"{stem}_stat-pfwe", test["p"], outside=1)
        if stretches:
            flow.deliver_map(f"{stem}_desc-stretches_stat-pfwe", stretches, outside=1)
            flow.out.show(f"{stem}/p_stretches", stretches)
        look |= {"title": f"{fact['title']}, seed {fact['seed']}", "unthresholded": test[output]}
        like = [other["thresholded"] for other in alike]
        flow.deliver_clusters(
            stem, stat, test["thresholded"], settings.min_cluster, like=like, **look
        )
        return
    name = stem.replace("-", "_")
    edges = {"values": test[output], "significant": test["significant"], "space": flow.space}
    more = {"statistic": test["statistic"], "p": test["p"], "p_stretches": stretches}
    size = flow.size()
    tables = flow.add(edge_tables(name=f"tables_{name}", stat=stat, size=size), **edges, **more)
    figure = edge_figure(name=f"figure_{name}", size=size, **look)
    drawn = flow.add(figure, like=[other[output] for other in alike], **edges)
    flow.out.deliver(f"tables/{stem}_edges.tsv", tables["edges"])
    flow.out.deliver(f"tables/{stem}_matrix.tsv", tables["matrix"])
    flow.out.deliver(f"figures/{stem}.png", drawn["figure"])
    flow.out.show(f"{stem}/strongest", tables["strongest"])
    flow.out.show(f"{stem}/unthresholded", test[output])
    flow.out.show(f"{stem}/significant", test["thresholded"])
