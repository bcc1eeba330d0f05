"""Differences in ISC: between two conditions, and between two groups."""

from collections.abc import Sequence
from dataclasses import replace

from natflow import nodes
from natflow.io._outputs import file_label
from natflow.methods.correlation._contrast import USUAL_TR, stretch_lengths
from natflow.methods.correlation._groups import FEWEST_IN_GROUP
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.isc._conditions import Condition
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.isc.steps._extras import stretch_test


def _deliver(
    flow: CommandFlow,
    settings: IscSettings,
    stem: str,
    title: str,
    difference: Port,
    kept: Handle,
    like: Sequence[Port] = (),
) -> None:
    flow.deliver_map(f"{stem}_stat-difference", difference)
    flow.deliver_map(f"{stem}_stat-pfwe", kept["p"], outside=1)
    look = {"title": title, "label": "difference in ISC"}
    flow.deliver_clusters(
        stem, "difference", kept["thresholded"], settings.min_cluster, difference, like, **look
    )


def add_contrast(
    flow: CommandFlow, settings: IscSettings, first: Condition, second: Condition
) -> None:
    """Add the contrast of two conditions, tested over people and over stretches."""
    one, other = first.by_subject, second.by_subject
    subjects = [subject for subject in one if subject in other]
    for subject in sorted(one.keys() ^ other.keys()):
        lacking = second if subject in one else first
        flow.out.exclude(f"{subject}, from the contrast", f"has no run of {lacking.name}")
    volumes = first.size.volumes, second.size.volumes
    size = replace(first.size, runs=len(subjects), volumes=sum(volumes))
    lengths = stretch_lengths(volumes, (first.tr or USUAL_TR, second.tr or USUAL_TR))
    flip = "pairs" if settings.as_published else "subjects"
    difference = flow.add(
        nodes.isc_difference(size=size, flip=flip, stretches=lengths),
        first=[one[subject] for subject in subjects],
        second=[other[subject] for subject in subjects],
    )
    flipped = replace(size, runs=size.runs * (size.runs - 1) // 2) if flip == "pairs" else size
    null = nodes.sign_flips(size=flipped, flips=settings.flips, seed=settings.seed)
    chunks = flow.split(null, settings.flips / 1000, scores=difference["scores"])
    kept = flow.add(
        nodes.family_wise_threshold(alpha=settings.alpha, each_side=settings.as_published),
        statistic=difference["statistic"],
        extremes=[chunk["extremes"] for chunk in chunks],
        values=difference["difference"],
    )
    stem = f"contrast-{first.label}Vs{second.label}"
    flow.out.fact("contrast", {"stem": stem, "n_subjects": len(subjects), "volumes": volumes})
    flow.deliver_map(
        f"{stem}_stat-{'fisherz' if volumes[0] != volumes[1] else 'zpf'}", difference["zpf"]
    )
    flow.deliver_map(f"{stem}_stat-t", difference["t"])
    title = f"{first.name} minus {second.name}"
    _deliver(flow, settings, stem, title, difference["difference"], kept)
    if lengths:
        counts = [n // length for n, length in zip(volumes, lengths, strict=True)]
        draws = {"permutations": settings.permutations, "seed": settings.seed}
        inputs = {name: difference[name] for name in ("by_stretch", "difference")}
        p = flow.add(stretch_test(size=replace(size, runs=sum(counts)), **draws), **inputs)["p"]
        flow.deliver_map(f"{stem}_desc-stretches_stat-pfwe", p, outside=1)
        flow.out.show("stretches/p", p)
        length = f"{lengths[0] * first.tr:g} s" if first.tr else f"{lengths[0]} volumes"
        flow.out.fact("stretches", {"length": length, "counts": counts})


def add_groups(
    flow: CommandFlow, settings: IscSettings, conditions: Sequence[Condition], groups: Sequence[str]
) -> None:
    """Add the comparison of two groups in each condition that has enough of both."""
    flow.out.fact("groups", groups)
    tests = [(c, test) for c in conditions if (test := _group_test(flow, settings, c, groups))]
    like = [kept["thresholded"] for _, (_, _, kept) in tests]
    for condition, (stem, difference, kept) in tests:
        title = f"{condition.name}: {groups[0]} minus {groups[1]}"
        _deliver(flow, settings, stem, title, difference, kept, like)
    if tests:
        for subject in dict.fromkeys(run.subject for run in flow.study.runs if run.group is None):
            flow.out.exclude(f"{subject}, from the group test", "has no group")


def _group_test(
    flow: CommandFlow, settings: IscSettings, condition: Condition, groups: Sequence[str]
) -> tuple[str, Port, Handle] | None:
    group_of = {run.subject: run.group for run in flow.study.runs_of(condition.name)}
    series = {s: port for s, port in condition.by_subject.items() if group_of[s] in groups}
    in_first = [group_of[subject] == groups[0] for subject in series]
    sizes = [sum(in_first), len(in_first) - sum(in_first)]
    if min(sizes) < FEWEST_IN_GROUP:
        why = f"needs {FEWEST_IN_GROUP} subjects in each group, and has {sizes[0]} and {sizes[1]}"
        flow.out.exclude(f"the group test of {condition.name}", why)
        return None
    null = {"permutations": settings.permutations, "seed": settings.seed, "in_first": in_first}
    node = nodes.group_permutation(name=f"groups_{condition.label}", size=condition.size, **null)
    test = flow.add(node, series=list(series.values()))
    kept = flow.add(
        nodes.family_wise_threshold(name=f"threshold_groups_{condition.label}"),
        alpha=settings.alpha,
        statistic=test["statistic"],
        extremes=[test["extremes"]],
        values=test["difference"],
    )
    stem = f"{condition.stem}_groups-{file_label(groups[0])}Vs{file_label(groups[1])}"
    flow.out.fact(f"groups/{condition.name}", {"stem": stem, "n_subjects": sizes})
    flow.deliver_map(f"{stem}_stat-t", test["statistic"])
    return stem, test["difference"], kept
