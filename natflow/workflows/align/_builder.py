"""Alignment alone: fit on some conditions, and check on volumes that were held out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow._errors import InputError
from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.methods.alignment._hyperalignment import CARRY_OVER_VOLUMES
from natflow.nodes.alignment._films import alignment_minutes, transform_gb
from natflow.spaces._model_file import MODEL_FILE, read_model
from natflow.study._alignment import adjoining_notice
from natflow.study._checks import (
    runs_by_subject,
    too_few_subjects,
    unequal_lengths,
    unknown_conditions,
)
from natflow.study._memory import StudySource
from natflow.study._study import Study
from natflow.workflows.align._saved_model import (
    model_film_problems,
    preparation,
    too_many_components,
    use_model,
)
from natflow.workflows.align._settings import AlignSettings
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port

# Each subject's series of each condition, once aligned.
_Aligned = dict[tuple[str, str], Handle]


def init_align_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: AlignSettings | None = None,
    *,
    name: str = "align",
) -> Workflow:
    """Build the workflow of hyperalignment or a shared response model.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives.
    output_dir : path
        Gets the report, ``model.npz`` and the aligned series; the cache is its ``work`` folder.
    settings : AlignSettings, optional
        With ``model``, the study's subjects are aligned to that model's template.

    Outputs
    -------
    outputnode.output_dir
    """
    settings = settings or AlignSettings()
    flow = CommandFlow("align", study, output_dir, settings, check=check_align, name=name)
    conditions, fitted = flow.study.conditions, _fit_conditions(flow.study, settings)
    flow.out.fact("fit", {condition: _length(flow.study, condition) for condition in fitted})
    _note_missing_films(flow, settings, fitted)
    if settings.model:
        saved = read_model(settings.model)
        path, components = use_model(flow, settings, saved), saved.components
        node = nodes.align_to_model(size=_size(flow, fitted), model=path)
        new = flow.add(node, space=flow.space, **_series(flow, fitted))
        model = new["model"]
        flow.out.deliver("tables/template_fit.tsv", new["fit"])
    else:
        if problems := list(too_many_components(settings, flow.size().features, "features")):
            raise InputError(problems)
        flow.out.fact("components", components := settings._n_components)
        regions = flow.add(
            nodes.alignment_regions(max_region=settings.max_region), space=flow.space
        )
        flow.deliver_map("desc-regions", regions["regions"])
        flow.out.show("regions", regions["regions"])
        model = _add_fit(flow, settings, fitted, regions["regions"])
    flow.out.deliver(MODEL_FILE, model)

    touched = _touched_by_fit(flow, fitted)
    tested = _testable(flow, settings, [c for c in conditions if c not in touched])
    aligned = _add_transforms(flow, model, conditions if settings.save_series else tested)
    if tested:
        _add_check(flow, settings, tested, aligned, components)
    elif not settings.model and (halved := _testable(flow, settings, fitted, halves=True)):
        half = _add_fit(flow, settings, fitted, regions["regions"], suffix="_half")
        halves = _add_transforms(flow, half, halved, "_half")
        _add_check(flow, settings, halved, halves, components, halves=True)
    if settings.save_series:
        _add_saving(flow, aligned, model, touched, components)
    return flow.finish()


def check_align(study: Study, settings: AlignSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    if unknown := list(unknown_conditions(study, "--fit", settings.fit)):
        yield from unknown
        return
    fitted = _fit_conditions(study, settings)
    yield from unequal_lengths(study, fitted)
    listed = runs_by_subject((*study.runs, *study._faulty))
    seen = {subject: {r.condition for r in runs} & {*fitted} for subject, runs in listed.items()}
    if settings.model:
        model = read_model(settings.model)
        lengths = {c: _length(study, c) for c in fitted if study.runs_of(c)}
        yield from model_film_problems(settings.model, model, lengths, seen)
        for condition in fitted:
            if condition not in model.template:
                yield f"--fit names {condition!r}, which {settings.model} was not fitted on"
        return
    yield from too_few_subjects(study, 2, fitted)
    volumes = sum(_length(study, condition) for condition in fitted)
    yield from too_many_components(settings, volumes, "volumes to fit on")
    for subject in (subject for subject, films in seen.items() if not films):
        yield (
            f"{listed[subject][0].where}: {subject} has no run of {' or '.join(fitted)} to be "
            "aligned on; fit on more conditions, or leave the subject out with --participant-label"
        )


def _fit_conditions(study: Study, settings: AlignSettings) -> tuple[str, ...]:
    if settings.model and not settings.fit:
        return tuple(c for c in read_model(settings.model).template if c in study.conditions)
    return tuple(dict.fromkeys(settings.fit)) or study.conditions


def _length(study: Study, condition: str) -> int:
    first, *_ = runs_by_subject(study.runs_of(condition)).values()
    return sum(run.n_volumes for run in first)


def _size(flow: CommandFlow, conditions: Sequence[str]) -> DataSize:
    volumes = sum(_length(flow.study, condition) for condition in conditions)
    return DataSize(len(flow.study.subjects), volumes, flow.size().features)


def _series(flow: CommandFlow, conditions: Sequence[str]) -> dict[str, Any]:
    """Return the inputs series, subjects and films of these conditions."""
    found = [(port, s, c) for c in conditions for s, port in flow.subject_series(c).items()]
    return dict(
        zip(("series", "subjects", "films"), map(list, zip(*found, strict=True)), strict=True)
    )


def _note_missing_films(flow: CommandFlow, settings: AlignSettings, fitted: Sequence[str]) -> None:
    for condition in () if settings.model else fitted:
        viewers = {run.subject for run in flow.study.runs_of(condition)}
        if absent := [subject for subject in flow.study.subjects if subject not in viewers]:
            flow.out.notice(
                f"{condition} is missing for {', '.join(absent)}; the others' mean stood in for "
                "it in the fit."
            )


def _near_fit(study: Study, fitted: Sequence[str], margin: int) -> list[str]:
    """Return the other conditions that come within ``margin`` volumes of the fit in some file."""
    used = defaultdict(list)
    for run in (run for condition in fitted for run in study.runs_of(condition)):
        used[run.path.resolve()].append((run.start - margin, run.start + run.n_volumes + margin))
    near = (
        run.condition
        for run in study.runs
        for first, stop in used[run.path.resolve()]
        if first < run.start + run.n_volumes and run.start < stop
    )
    return [condition for condition in dict.fromkeys(near) if condition not in fitted]


def _touched_by_fit(flow: CommandFlow, fitted: Sequence[str]) -> list[str]:
    """Return the fitted conditions, and those that are cut from the same stretches of files."""
    touched = [*fitted, *_near_fit(flow.study, fitted, 0)]
    for condition in touched[len(fitted) :]:
        flow.out.notice(f"{condition} shares volumes with the fit, so it counts as fitted.")
    flow.out.fact("untouched", [c for c in flow.study.conditions if c not in touched])
    return touched


def _testable(
    flow: CommandFlow, settings: AlignSettings, conditions: Sequence[str], halves: bool = False
) -> list[str]:
    """Return the conditions whose segments can be matched, and say why others cannot."""
    testable = []
    if halves and sum(_length(flow.study, c) // 2 for c in conditions) < settings._n_components:
        flow.out.exclude("segment matching", "half of the volumes are fewer than the components")
        return []
    for condition in conditions:
        if problem := next(unequal_lengths(flow.study, [condition]), None):
            text = f"{condition} is aligned, but cannot check the alignment: {problem}."
            flow.out.notice(text)
            flow.out.announce(text)
        elif next(too_few_subjects(flow.study, 2, [condition]), None):
            flow.out.exclude(f"{condition}, from segment matching", "it has only one subject")
        elif _length(flow.study, condition) < (4 if halves else 2) * max(settings.segment, 2):
            flow.out.exclude(f"{condition}, from segment matching", "it has under two segments")
        else:
            testable.append(condition)
    return testable


def _add_fit(
    flow: CommandFlow,
    settings: AlignSettings,
    fitted: Sequence[str],
    regions: Port,
    suffix: str = "",
) -> Port:
    """Add the alignment, on the first half of each film if it has a suffix; return its model."""
    size, inputs = _size(flow, fitted), _series(flow, fitted)
    inputs["series"] = flow.gather(f"fit_series{suffix}", inputs["series"])
    region, components = settings.max_region, settings._n_components
    if (minutes := alignment_minutes(size, region, components)) > 2 and not suffix:
        flow.out.announce(
            f"Aligning takes about {minutes:.0f} minutes on one core, and the model up to "
            f"{size.runs * transform_gb(size, region, components):.1f} GB; a --mask cuts both"
            + (", and so does a smaller --max-region." if not components else ".")
        )
    node = nodes.hyperalign(
        name=f"hyperalign{suffix}",
        size=size,
        max_region=region,
        components=components,
        first_half=bool(suffix),
    )
    chunks = flow.split(node, size.features / region, regions=regions, **inputs)
    return flow.add(
        nodes.save_alignment(name=f"save_alignment{suffix}", size=size),
        rotations=[chunk["rotations"] for chunk in chunks],
        templates=[chunk["template"] for chunk in chunks],
        regions=regions,
        space=flow.space,
        preparation=preparation(settings, flow.study),
    )["model"]


def _add_transforms(
    flow: CommandFlow, model: Port, conditions: Sequence[str], suffix: str = ""
) -> _Aligned:
    """Return the aligned series by subject and condition."""
    aligned = {}
    for condition in conditions:
        for subject, series in flow.subject_series(condition).items():
            label = f"{file_label(subject.removeprefix('sub-'))}_{file_label(condition)}"
            size = _size(flow, [condition])
            node = nodes.apply_transform(name=f"apply{suffix}_{label}", size=size, subject=subject)
            aligned[subject, condition] = flow.add(
                node, series=series, model=model, space=flow.space
            )
    return aligned


def _add_check(
    flow: CommandFlow,
    settings: AlignSettings,
    conditions: Sequence[str],
    aligned: _Aligned,
    components: int,
    halves: bool = False,
) -> None:
    inputs = _series(flow, conditions)
    steps = [aligned[pair] for pair in zip(inputs["subjects"], inputs["films"], strict=True)]
    if components:
        inputs["components"] = [own["components"] for own in steps]
    size = _size(flow, conditions)
    node = nodes.match_segments(size=size, segment=settings.segment, second_half=halves)
    matched = flow.add(node, aligned=[own["series"] for own in steps], **inputs)
    gain = flow.add(nodes.alignment_gain_figure(label="segments matched"), table=matched["table"])
    titles = ["without alignment", "with alignment"]
    node = nodes.brain_figure(name="isc_figure", label="ISC", row_titles=titles)
    brain = flow.add(
        node, values=matched["isc"], like=[matched["isc"]], space=flow.space, atlas=flow.atlas
    )
    flow.out.fact("halves", halves)
    flow.out.show("isc", matched["isc"])
    flow.deliver_map("desc-unalignedThenAligned_stat-isc", matched["isc"])
    flow.out.deliver("tables/segments.tsv", matched["table"])
    flow.out.deliver("figures/segments.png", gain["figure"])
    flow.out.deliver("figures/isc.png", brain["figure"])


def _add_saving(
    flow: CommandFlow, aligned: _Aligned, model: Port, fitted: Sequence[str], components: int
) -> None:
    run_of = {(run.subject, run.condition): run for run in flow.study.runs}
    runs = [run_of[pair] for pair in aligned]
    if adjoining := _near_fit(flow.study, fitted, CARRY_OVER_VOLUMES):
        flow.out.notice(adjoining_notice(", ".join(adjoining)))
    written = flow.add(
        nodes.write_aligned(size=flow.size(), simulated=flow.study.simulated, fitted_on=fitted),
        series=[own["series"] for own in aligned.values()],
        components=[own["components"] for own in aligned.values()] if components else None,
        model=model,
        adjoining=adjoining,
        subjects=[run.subject for run in runs],
        films=[run.condition for run in runs],
        trs=[float(run.tr or 0) for run in runs],
        groups=[run.group or "" for run in runs],
        space=flow.space,
    )
    flow.out.deliver_files(written["files"])
