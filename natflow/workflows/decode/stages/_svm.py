"""The spatial stage: the SVM, its baselines, and the tests of its accuracy."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from natflow import nodes
from natflow.methods.decoding._excerpts import new_excerpt_folds, stimulus_folds
from natflow.workflows.decode.stages._stage import Stage
from natflow.workflows.decode.steps._patterns import MAX_NETWORK_NODES
from natflow.workflows.decode.steps._scores import NEW_STIMULI
from natflow.workflows.decode.steps._svm import stimulus_null
from natflow.workflows.flow._graph import Port

_MIN_CONNECTIVITY_VOLUMES = 4
# Each fold of PCR is an eigendecomposition, so studies of more excerpts get fewer folds.
_LARGE_STUDY, _LARGE_STUDY_FOLDS = 500, 5


class _Decoder(NamedTuple):
    method: str
    held_out: str
    decisions: Port
    excerpts: Port


def add_svm(stage: Stage) -> None:
    """Add the SVM and its baselines, their scores, and the ROC figure."""
    flow = stage.flow
    decoders = [*_brain_decoders(stage), *_sound_decoders(stage)]
    methods, held_out, decisions, excerpts = map(list, zip(*decoders, strict=True))
    scores = flow.add(
        nodes.score_decoders(methods=methods, held_out=held_out),
        decisions=decisions,
        excerpts=excerpts,
        **_nulls(stage),
    )
    figure = nodes.roc_figure(classes=stage.plan.excerpts.classes)
    drawn = flow.add(figure, roc=scores["roc"], confusion=scores["confusion"])
    for table in ("accuracy", "predictions", "roc"):
        flow.out.deliver(f"tables/svm_{table}.tsv", scores[table])
    flow.out.deliver("figures/roc.png", drawn["figure"])


def _nulls(stage: Stage) -> dict[str, list[Port]]:
    plan, nulls = stage.plan, {}

    def add(factory: Any, minutes: float, **more: Any) -> list[Port]:
        node = factory(size=stage.size, minutes=minutes, draws=plan.draws, **more)
        given = {"c": plan.settings.svm_c, "seed": plan.settings.seed, "excerpts": stage.excerpts}
        return [
            part["null"] for part in stage.flow.split(node, plan.draws, gram=stage.gram, **given)
        ]

    per_draw = plan.seconds_per_draw / 60
    if plan.draws:
        nulls["nulls"] = add(nodes.accuracy_null, plan.draws * per_draw)
    if plan.groupings:
        minutes = plan.stimulus_draws * per_draw
        nulls["stimulus_nulls"] = add(stimulus_null, minutes, against_rest=plan.against_rest)
    return nulls


def _connectivity_gram(stage: Stage) -> Port | None:
    flow, plan, patterns = stage.flow, stage.plan, []
    if plan.shortest < _MIN_CONNECTIVITY_VOLUMES or stage.n_regions < 2:
        short = f"some excerpts have fewer than {_MIN_CONNECTIVITY_VOLUMES} volumes"
        why = "there is only one region" if stage.n_regions < 2 else short
        flow.out.exclude("the connectivity baseline", why)
        return None
    for run in plan.by_run:
        node = nodes.connectivity_patterns(
            name=f"connectivity_{run.label}", size=flow.size([run]), **plan.windows(run)
        )
        patterns.append(flow.add(node, series=flow.series(run), atlas=stage.atlas)["patterns"])
    size = replace(stage.size, features=min(stage.size.features, MAX_NETWORK_NODES) ** 2 // 2)
    gram = nodes.gram_matrix(name="connectivity_gram", size=size)
    return flow.add(gram, patterns=patterns)["gram"]


def _brain_decoders(stage: Stage) -> Iterator[_Decoder]:
    """Yield the SVM and then its baselines, each on new subjects and on new excerpts too."""
    plan = stage.plan
    new_excerpts = {"split": "new_excerpts", "folds": plan.settings.folds}
    has_new_excerpts = bool(new_excerpt_folds(plan.excerpts, plan.settings.folds))

    def one(name: str, method: str, test: str, **inputs: Any) -> _Decoder:
        inputs = {"gram": stage.gram, "excerpts": stage.excerpts, **inputs}
        node = nodes.cross_validate(name=name, size=stage.size, c=plan.settings.svm_c)
        decisions = stage.flow.add(node, **inputs)["decisions"]
        return _Decoder(method, plan.held_out(test), decisions, inputs["excerpts"])

    def both(name: str, method: str, **inputs: Any) -> Iterator[_Decoder]:
        yield one(name, method, "groups", **inputs)
        if has_new_excerpts:
            yield one(f"{name}_new_excerpts", method, "new_excerpts", **inputs | new_excerpts)

    yield from both("svm", "SVM")
    if stage.shuffled is not None:
        yield one("svm_shuffled", "SVM", "shuffled", excerpts=stage.shuffled)
    yield from both("svr", "SVR", learner="svr")
    if len(plan.excerpts) > _LARGE_STUDY and plan.n_groups > _LARGE_STUDY_FOLDS:
        method = f"PCR, {_LARGE_STUDY_FOLDS} folds"
        yield from both("pcr", method, learner="pcr", folds=_LARGE_STUDY_FOLDS)
    else:
        yield from both("pcr", "PCR", learner="pcr")
    if (gram := _connectivity_gram(stage)) is not None:
        yield from both("svm_connectivity", "SVM on connectivity", gram=gram)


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
