"""Yu et al.: stimulus categories decoded by a spatial SVM, then by a temporal CNN."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow.io._outputs import file_label
from natflow.methods.decoding._excerpts import (
    Excerpts,
    new_excerpt_folds,
    shuffle_labels,
    stimulus_folds,
)
from natflow.study._memory import StudySource
from natflow.workflows.decode._checks import check_decode
from natflow.workflows.decode._cnn import add_cnn
from natflow.workflows.decode._excerpts import Excerpt, OtherEvent, list_excerpts
from natflow.workflows.decode._plan import Plan
from natflow.workflows.decode._selection import Stage, add_selection, chunks
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.decode.steps._patterns import MAX_NETWORK_NODES, tile_halvings
from natflow.workflows.decode.steps._svm import NEW_STIMULI
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Port

_MIN_CONNECTIVITY_VOLUMES = 4
# Each fold of PCR is an eigendecomposition, so studies of more excerpts get fewer folds.
_LARGE_STUDY, _LARGE_STUDY_FOLDS = 500, 5
_MOST_PAIRS_DRAWN = 6


class _Decoder(NamedTuple):
    method: str
    held_out: str
    decisions: Port
    excerpts: Port


def init_decode_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: DecodeSettings | None = None,
    *,
    name: str = "decode",
) -> Workflow:
    """Build the workflow that decodes stimulus categories.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives.
    output_dir : path
        Gets the report, maps and tables; the cache is its ``work`` folder.
    settings : DecodeSettings, optional

    Outputs
    -------
    outputnode.output_dir
    """
    settings = settings or DecodeSettings()
    flow = CommandFlow("decode", study, output_dir, settings, check=check_decode, name=name)
    plan = Plan(list_excerpts(flow.study, settings), settings)
    shuffled = shuffle_labels(plan.excerpts, settings.seed, "control")
    stage = _add_patterns(flow, plan, shuffled)
    _add_scores(stage, [*_brain_decoders(stage), *_sound_decoders(stage)])
    significant = _add_weights(stage)
    if settings.cnn:
        add_cnn(stage, shuffled, significant)
    _describe(flow, plan)
    return flow.finish()


def _describe(flow: CommandFlow, plan: Plan) -> None:
    listed = plan.listed.excerpts
    for text in plan.listed.notices:
        flow.out.notice(text)
    for what, why in plan.listed.excluded:
        flow.out.exclude(what, why)
    facts = {
        "classes": plan.excerpts.classes,
        "n_excerpts": len(listed),
        "volumes": [plan.shortest, max(excerpt.volumes for excerpt in listed)],
        "has_events": any(excerpt.event is not None for excerpt in listed),
        "unit": plan.unit,
        "n_groups": plan.n_groups,
        "draws": plan.draws,
        "bootstraps": plan.bootstraps,
        "fold_bootstraps": plan.fold_bootstraps,
        "held_out": {key: plan.held_out(key) for key in ("groups", "new_excerpts", "shuffled")},
    }
    flow.out.fact("design", facts)
    resampling = plan.draws * plan.seconds_per_draw + plan.bootstraps * plan.seconds_per_bootstrap
    if resampling > 120:
        flow.out.announce(f"Resampling the SVM will take about {resampling / 60:.0f} CPU minutes.")


def _windows(excerpts: list[Excerpt]) -> dict[str, Any]:
    return {"starts": [e.first for e in excerpts], "lengths": [e.volumes for e in excerpts]}


def _events(excerpts: list[Excerpt], others: list[OtherEvent]) -> dict[str, Any]:
    """Give each excerpt a regressor of its own, and the other events one for each type."""
    types = list(dict.fromkeys(other.label for other in others))
    return {
        "onsets": [e.onset for e in excerpts] + [other.onset for other in others],
        "durations": [e.duration for e in excerpts] + [other.duration for other in others],
        "regressors": [*range(len(excerpts)), *(-1 - types.index(other.label) for other in others)],
        "tr": excerpts[0].run.tr,
    }


def _add_brain(stage: Stage, name: str, values: Port, **options: Any) -> None:
    flow, brain = stage.flow, nodes.brain_figure(name=f"figure_{name}", **options)
    figure = flow.add(brain, values=values, space=flow.space, atlas=flow.atlas)
    flow.out.deliver(f"figures/{name}.png", figure["figure"])


def _add_patterns(flow: CommandFlow, plan: Plan, shuffled: Excerpts) -> Stage:
    by_run, classes = plan.listed.by_run(), plan.excerpts.classes
    size = replace(flow.size(list(by_run)), runs=len(plan.excerpts))
    table = flow.add(nodes.describe_excerpts(design=plan.excerpts.to_lists(), details=plan.details))
    control = None
    if plan.settings.shuffled_control:
        node = nodes.describe_excerpts(name="shuffled_excerpts", design=shuffled.to_lists())
        control = flow.add(node)["excerpts"]
    patterns = []
    for run, excerpts in by_run.items():
        others = plan.listed.others.get(run)
        timing = _windows(excerpts) if others is None else _events(excerpts, others)
        node = nodes.activation_patterns(
            name=f"patterns_{run.label}", size=flow.size([run]), hrf=plan.settings.hrf, **timing
        )
        patterns.append(flow.add(node, series=flow.series(run), source=run.where)["patterns"])
    stack = flow.add(nodes.stack_patterns(size=size), patterns=patterns, excerpts=table["excerpts"])
    gram = flow.add(nodes.gram_matrix(size=size), patterns=[stack["patterns"]])["gram"]
    atlas = flow.add(
        nodes.define_regions(halvings=tile_halvings(size.features)),
        space=flow.space,
        atlas=flow.atlas,
    )["atlas"]
    stage = Stage(flow, plan, size, table["excerpts"], control, atlas, stack["patterns"], gram)

    flow.out.deliver("tables/excerpts.tsv", table["table"])
    flow.out.show("quality", stack["quality"])
    for row, name in enumerate(classes):
        flow.deliver_map(f"class-{file_label(name)}_stat-mean", stack["class_means"], row=row)
    about = {"title": "Mean activation", "label": "SDs of the series", "row_titles": classes}
    _add_brain(stage, "class_means", stack["class_means"], **about)
    return stage


def _connectivity_gram(stage: Stage) -> Port:
    flow, patterns = stage.flow, []
    for run, excerpts in stage.plan.listed.by_run().items():
        node = nodes.connectivity_patterns(
            name=f"connectivity_{run.label}", size=flow.size([run]), **_windows(excerpts)
        )
        patterns.append(flow.add(node, series=flow.series(run), atlas=stage.atlas)["patterns"])
    size = replace(stage.size, features=min(stage.size.features, MAX_NETWORK_NODES) ** 2 // 2)
    return flow.add(nodes.gram_matrix(name="connectivity_gram", size=size), patterns=patterns)[
        "gram"
    ]


def _brain_decoders(stage: Stage) -> list[_Decoder]:
    """Return the SVM on activation patterns, and then its controls and baselines."""
    plan, decoders = stage.plan, []

    def add(name: str, method: str, test: str = "groups", **inputs: Any) -> None:
        inputs = {"gram": stage.gram, "excerpts": stage.excerpts, **inputs}
        step = stage.flow.add(
            nodes.cross_validate(name=name, size=stage.size, c=plan.settings.svm_c), **inputs
        )
        held_out = plan.held_out(test)
        decoders.append(_Decoder(method, held_out, step["decisions"], inputs["excerpts"]))

    add("svm", "SVM")
    if new_excerpt_folds(plan.excerpts, n_folds := plan.settings.folds):
        add("svm_new_excerpts", "SVM", "new_excerpts", split="new_excerpts", folds=n_folds)
    if stage.shuffled is not None:
        add("svm_shuffled", "SVM", "shuffled", excerpts=stage.shuffled)
    add("svr", "SVR", learner="svr")
    if len(plan.excerpts) > _LARGE_STUDY and plan.n_groups > _LARGE_STUDY_FOLDS:
        add("pcr", f"PCR, {_LARGE_STUDY_FOLDS} folds", learner="pcr", folds=_LARGE_STUDY_FOLDS)
    else:
        add("pcr", "PCR", learner="pcr")
    if plan.shortest < _MIN_CONNECTIVITY_VOLUMES:
        why = f"some excerpts have fewer than {_MIN_CONNECTIVITY_VOLUMES} volumes"
        stage.flow.out.exclude("the connectivity baseline", why)
    elif stage.n_regions < 2:
        stage.flow.out.exclude("the connectivity baseline", "there is only one region")
    else:
        add("svm_connectivity", "SVM on connectivity", gram=_connectivity_gram(stage))
    return decoders


def _sound_decoders(stage: Stage) -> list[_Decoder]:
    """Add the acoustic features; return the SVM on them, if every class has two stimuli."""
    flow, plan = stage.flow, stage.plan
    heard: dict[Any, int] = {}
    for row, excerpt in enumerate(plan.listed.excerpts):
        if excerpt.sound is not None:
            heard.setdefault(
                (excerpt.sound.path, round(excerpt.sound.start, 1), excerpt.label), row
            )
    if not heard:
        return []
    rows = sorted(heard.values(), key=lambda row: plan.excerpts.stimuli[row])
    sounds = [sound for row in rows if (sound := plan.listed.excerpts[row].sound)]
    node = nodes.acoustic_features(
        files=[str(sound.path) for sound in sounds],
        starts=[sound.start for sound in sounds],
        seconds=[sound.seconds for sound in sounds],
        rows=rows,
    )
    acoustics = flow.add(node, excerpts=stage.excerpts)
    figure = nodes.acoustic_figure(classes=plan.excerpts.classes)
    drawn = flow.add(figure, table=acoustics["table"], features=acoustics["features"])
    flow.out.deliver("tables/acoustics.tsv", acoustics["table"])
    flow.out.deliver("figures/acoustics.png", drawn["figure"])
    if not stimulus_folds(plan.excerpts.subset(rows), 2):
        flow.out.exclude("the acoustic baseline", "a class has fewer than two stimuli with a sound")
        return []
    decoded = flow.add(
        nodes.acoustic_decoding(c=plan.settings.svm_c),
        features=acoustics["features"],
        excerpts=stage.excerpts,
    )
    return [_Decoder("SVM on sound", NEW_STIMULI, decoded["decisions"], stage.excerpts)]


def _add_scores(stage: Stage, decoders: list[_Decoder]) -> None:
    flow, plan = stage.flow, stage.plan
    draws = {"draws": plan.draws, "seed": plan.settings.seed, "c": plan.settings.svm_c}
    nulls = [
        flow.add(
            nodes.accuracy_null(name=f"accuracy_null_{i}", size=stage.size, **draws, **chunk),
            gram=stage.gram,
            excerpts=stage.excerpts,
        )["null"]
        for i, chunk in enumerate(chunks(plan.draws * plan.seconds_per_draw, plan.draws))
    ]
    methods, held_out, decisions, excerpts = map(list, zip(*decoders, strict=True))
    scores = flow.add(
        nodes.score_decoders(methods=methods, held_out=held_out),
        decisions=decisions,
        excerpts=excerpts,
        nulls=nulls or None,
    )
    figure = nodes.roc_figure(classes=plan.excerpts.classes)
    drawn = flow.add(figure, roc=scores["roc"], confusion=scores["confusion"])
    for table in ("accuracy", "predictions", "roc"):
        flow.out.deliver(f"tables/svm_{table}.tsv", scores[table])
    flow.out.deliver("figures/roc.png", drawn["figure"])


def _add_weights(stage: Stage) -> Port:
    """Add the maps of stable and surviving weights; return the regions of significance."""
    flow, excerpts = stage.flow, stage.plan.excerpts
    stable, kept, rfe, regions = add_selection(stage, stage.excerpts)
    statistic = "z" if stage.plan.settings.as_published else "t"
    for row, pair in enumerate(excerpts.pairs):
        stem = "classes-" + "Vs".join(file_label(excerpts.classes[k]) for k in pair)
        flow.deliver_map(f"{stem}_stat-weight", stable["weights"], row=row)
        flow.deliver_map(f"{stem}_desc-bootstrap_stat-{statistic}", stable["statistic"], row=row)
        flow.deliver_map(f"{stem}_desc-significant_stat-{statistic}", kept["thresholded"], row=row)
        flow.deliver_map(f"{stem}_desc-rfe_stat-weight", rfe["weights"], row=row)
    flow.deliver_map("desc-regions", regions["regions"])
    flow.out.deliver("tables/regions.tsv", regions["table"])
    flow.out.show("stable", kept["thresholded"])

    by_pair = len(excerpts.pairs) <= _MOST_PAIRS_DRAWN
    flow.out.fact("maps_by_pair", by_pair)
    rows = [excerpts.pair_name(pair) for pair in excerpts.pairs] if by_pair else excerpts.classes
    for name, values, title, label in (
        ("bootstrap", kept["thresholded"], "Stable weights", statistic),
        ("rfe", rfe["weights"], "Weights after recursive elimination", "weight"),
    ):
        values = values if by_pair else regions[name]
        _add_brain(stage, name, values, title=title, label=label, row_titles=rows)
    return regions["chosen"]
