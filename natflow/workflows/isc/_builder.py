"""Herbec et al.: ISC maps, their difference between conditions, and between groups."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.study._checks import too_few_subjects, unequal_lengths
from natflow.study._memory import StudySource
from natflow.study._study import Study
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Port
from natflow.workflows.isc._settings import IscSettings

_MIN_SUBJECTS = 3
_MIN_IN_GROUP = 2
_MAX_SUBJECT_MAP_VALUES = 10_000_000


def init_isc_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: IscSettings | None = None,
    *,
    name: str = "isc",
) -> Workflow:
    """Build the inter-subject correlation workflow.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives.
    output_dir : path
        Gets the report, maps and tables; the cache is its ``work`` folder.
    settings : IscSettings, optional

    Outputs
    -------
    outputnode.output_dir
    """
    settings = settings or IscSettings()
    flow = CommandFlow("isc", study, output_dir, settings, check=check_isc, name=name)
    conditions = flow.study.conditions
    significant = {condition: _add_condition(flow, settings, condition) for condition in conditions}
    tables = [flow.out.port(f"tables/condition-{file_label(c)}_subjects.tsv") for c in conditions]
    figure = flow.add(nodes.subject_figure(conditions=conditions), tables=tables)
    flow.out.deliver("figures/subjects.png", figure["figure"])
    if settings.contrast:
        _add_contrast(flow, settings, *settings.contrast)
    if compared := settings.contrast or (conditions if len(conditions) == 2 else None):
        _add_overlap(flow, {condition: significant[condition] for condition in compared})
    if groups := _compared_groups(flow.study, settings):
        flow.out.fact("groups", groups)
        for condition in conditions:
            _add_groups(flow, settings, condition, groups)
    elif flow.study.groups[2:]:
        flow.out.notice(
            "The study has more than two groups; name two with --groups to compare them."
        )
    return flow.finish()


def check_isc(study: Study, settings: IscSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    yield from unequal_lengths(study)
    yield from too_few_subjects(study, _MIN_SUBJECTS)
    listed = (*study.runs, *study._faulty)
    conditions = list(dict.fromkeys(run.condition for run in listed))
    if unknown := [name for name in settings.contrast or () if name not in conditions]:
        known = ", ".join(conditions)
        yield f"--contrast: {study.source} has no condition {unknown[0]!r}; it has {known}"
    elif settings.contrast:
        first, second = ({r.subject for r in listed if r.condition == c} for c in settings.contrast)
        if len(first & second) < _MIN_SUBJECTS:
            yield (
                f"--contrast: too few subjects have both conditions ({len(first & second)}; at "
                f"least {_MIN_SUBJECTS} are needed). To compare different people, give their runs "
                "one condition and a 'group' column"
            )
    for group in settings.groups or ():
        if group not in study.groups:
            known = ", ".join(study.groups) or "no groups; add a 'group' column"
            yield f"--groups: {study.source} has no group {group!r}; it has {known}"


def _compared_groups(study: Study, settings: IscSettings) -> tuple[str, ...] | None:
    return settings.groups or (study.groups if len(study.groups) == 2 else None)


def _size(flow: CommandFlow, *conditions: str) -> DataSize:
    """Return the size of the conditions' series, with each subject's runs joined."""
    runs = flow.study.runs_of(conditions[0])
    volumes = sum(run.n_volumes for run in flow.study.runs if run.condition in conditions)
    n_subjects = len({run.subject for run in runs})
    return replace(flow.size(runs), runs=n_subjects, volumes=-(-volumes // n_subjects))


def _n_chunks(work: float, per_chunk: float) -> int:
    return int(min(32, max(1, work // per_chunk)))


def _add_condition(flow: CommandFlow, settings: IscSettings, condition: str) -> Port:
    """Add one condition's ISC, its null and its intervals; return its significant map."""
    label, size = file_label(condition), _size(flow, condition)
    stem, by_subject = f"condition-{label}", flow.subject_series(condition)
    series = flow.gather(f"series_{label}", list(by_subject.values()))
    estimator = {"leave_one_out": settings.leave_one_out, "summary": settings.summary}
    isc = flow.add(nodes.isc(name=f"isc_{label}", size=size, **estimator), series=series)

    n_chunks = _n_chunks(settings.draws + 12 * size.volumes * size.features, 5e7)
    null = {
        "draws": settings.draws,
        "seed": settings.seed,
        "standardise": not settings.as_published,
    }
    chunks = [
        flow.add(
            nodes.shift_null(
                name=f"shift_null_{label}_{i}", size=size, chunk=i, n_chunks=n_chunks, **null
            ),
            series=series,
            observed=isc["observed"],
        )["counts"]
        for i in range(n_chunks)
    ]
    p = flow.add(nodes.pooled_p(name=f"pooled_p_{label}"), counts=chunks)
    fdr = nodes.fdr_threshold(name=f"fdr_{label}", fdr=settings.fdr)
    kept = flow.add(fdr, statistic=isc["isc"], p=p["p"])
    flow.deliver_map(f"{stem}_stat-isc", isc["isc"])
    flow.deliver_map(f"{stem}_stat-p", p["p"], outside=1)
    flow.deliver_map(f"{stem}_stat-q", kept["q"], outside=1)
    flow.out.show(f"{stem}/isc", isc["isc"])
    flow.out.show(f"{stem}/null", p["about"])

    if settings.bootstraps:
        draws = {"bootstraps": settings.bootstraps, "seed": settings.seed}
        bounds = flow.add(
            nodes.isc_bootstrap(name=f"bootstrap_{label}", size=size, **draws), series=series
        )
        for side in ("low", "high"):
            flow.deliver_map(f"{stem}_stat-ci{side}", bounds[side])
            flow.out.show(f"{stem}/{side}", bounds[side])

    groups = {run.subject: run.group or "" for run in flow.study.runs}
    table = flow.add(
        nodes.subject_table(name=f"subjects_{label}", size=size, names=list(by_subject)),
        subjects=isc["subjects"],
        groups=[groups[subject] for subject in by_subject] if flow.study.groups else None,
    )
    flow.out.deliver(f"tables/{stem}_subjects.tsv", table["table"])
    if size.runs * size.features <= _MAX_SUBJECT_MAP_VALUES:
        flow.deliver_map(f"{stem}_desc-subjects_stat-isc", isc["subjects"])
    else:
        flow.out.exclude(f"subjects' own maps of {condition}", "over 10 million values in all")
    return flow.deliver_clusters(
        stem, "isc", kept["thresholded"], settings.min_cluster, title=condition, label="ISC"
    )


def _add_contrast(flow: CommandFlow, settings: IscSettings, first: str, second: str) -> None:
    one, other = flow.subject_series(first), flow.subject_series(second)
    subjects = [subject for subject in one if subject in other]
    for subject in sorted(one.keys() ^ other.keys()):
        flow.out.exclude(
            f"{subject}, from the contrast", f"has no run of {second if subject in one else first}"
        )
    size = replace(_size(flow, first, second), runs=len(subjects))
    flip = "pairs" if settings.as_published else "subjects"
    difference = flow.add(
        nodes.isc_difference(size=size, flip=flip),
        first=[one[subject] for subject in subjects],
        second=[other[subject] for subject in subjects],
    )
    flipped = replace(size, runs=size.runs * (size.runs - 1) // 2) if flip == "pairs" else size
    n_chunks = _n_chunks(settings.flips * size.features * (flipped.runs + 30), 3e10)
    null = {"flips": settings.flips, "seed": settings.seed, "n_chunks": n_chunks}
    extremes = [
        flow.add(
            nodes.sign_flips(name=f"sign_flips_{i}", size=flipped, chunk=i, **null),
            scores=difference["scores"],
        )["extremes"]
        for i in range(n_chunks)
    ]
    kept = flow.add(
        nodes.family_wise_threshold(alpha=settings.alpha, each_side=settings.as_published),
        statistic=difference["statistic"],
        extremes=extremes,
        values=difference["difference"],
    )
    stem = f"contrast-{file_label(first)}Vs{file_label(second)}"
    lengths = [_size(flow, condition).volumes for condition in (first, second)]
    flow.out.fact("contrast", {"stem": stem, "n_subjects": len(subjects), "volumes": lengths})
    flow.deliver_map(f"{stem}_stat-difference", difference["difference"])
    flow.deliver_map(
        f"{stem}_stat-{'zpf' if lengths[0] == lengths[1] else 'fisherz'}", difference["zpf"]
    )
    flow.deliver_map(f"{stem}_stat-t", difference["t"])
    flow.deliver_map(f"{stem}_stat-pfwe", kept["p"], outside=1)
    look = {"title": f"{first} minus {second}", "label": "difference in ISC"}
    flow.deliver_clusters(stem, "difference", kept["thresholded"], settings.min_cluster, **look)


def _add_overlap(flow: CommandFlow, significant: dict[str, Port]) -> None:
    (first, one), (second, other) = significant.items()
    overlap = flow.add(nodes.overlap(), first=one, second=other)
    categories = [f"{first} alone", f"{second} alone", "both"]
    brain = nodes.brain_figure(
        name="figure_overlap", title="Significant ISC", categories=categories
    )
    figure = flow.add(brain, values=overlap["values"], space=flow.space, atlas=flow.atlas)
    flow.deliver_map("desc-overlap", overlap["values"])
    flow.out.deliver("figures/overlap.png", figure["figure"])
    flow.out.show("overlap", overlap["about"])
    flow.out.fact("overlap", [first, second])


def _add_groups(
    flow: CommandFlow, settings: IscSettings, condition: str, groups: tuple[str, ...]
) -> None:
    group_of = {run.subject: run.group for run in flow.study.runs_of(condition)}
    series = {
        s: port for s, port in flow.subject_series(condition).items() if group_of[s] in groups
    }
    in_first = [group_of[subject] == groups[0] for subject in series]
    sizes = [sum(in_first), len(in_first) - sum(in_first)]
    if min(sizes) < _MIN_IN_GROUP:
        why = f"needs {_MIN_IN_GROUP} subjects in each group, and has {sizes[0]} and {sizes[1]}"
        flow.out.exclude(f"the group test of {condition}", why)
        return
    for subject in (subject for subject, group in group_of.items() if group is None):
        flow.out.exclude(f"{subject}, from the group test", "has no group")
    label = file_label(condition)
    null = {"permutations": settings.permutations, "seed": settings.seed, "in_first": in_first}
    permutation = nodes.group_permutation(
        name=f"groups_{label}", size=_size(flow, condition), **null
    )
    test = flow.add(permutation, series=list(series.values()))
    kept = flow.add(
        nodes.family_wise_threshold(name=f"threshold_groups_{label}", alpha=settings.alpha),
        statistic=test["statistic"],
        extremes=[test["extremes"]],
        values=test["difference"],
    )
    stem = f"condition-{label}_groups-{file_label(groups[0])}Vs{file_label(groups[1])}"
    flow.out.fact(f"groups/{condition}", {"stem": stem, "n_subjects": sizes})
    flow.deliver_map(f"{stem}_stat-difference", test["difference"])
    flow.deliver_map(f"{stem}_stat-pfwe", kept["p"], outside=1)
    look = {"title": f"{condition}: {groups[0]} minus {groups[1]}", "label": "difference in ISC"}
    flow.deliver_clusters(stem, "difference", kept["thresholded"], settings.min_cluster, **look)
