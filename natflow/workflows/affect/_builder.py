"""Chan et al.: affect decoded along films, from patterns that hyperaligned subjects share."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow._errors import InputError
from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.spaces._model_file import MODEL_FILE, read_model
from natflow.study._confounds import run_confounds
from natflow.study._loading import checked_study
from natflow.study._memory import StudySource
from natflow.study._study import Study
from natflow.workflows.affect._checks import affect_notices, check_affect
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.affect.plan._layout import Layout
from natflow.workflows.affect.plan._plan import Plan
from natflow.workflows.affect.steps._accuracy import MOST_STIMULUS_DRAWS, permute_stimuli
from natflow.workflows.affect.steps._features import MAX_FEATURES, planned_volumes
from natflow.workflows.affect.steps._figures import subject_accuracy_figure
from natflow.workflows.affect.steps._ratings import MIN_RATED_FILMS
from natflow.workflows.align._saved_model import preparation, too_many_components, use_model
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port

_PAPERS_CONFOUNDS = ("white_matter", "out_of_brain")
# How many features will be selected is not known in advance; this is generous.
_USUAL_SELECTION = 3000


def init_affect_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: AffectSettings | None = None,
    *,
    name: str = "affect",
) -> Workflow:
    """Build the affect decoding workflow.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives.
    output_dir : path
        Gets the report, ``model.npz``, maps and tables; the cache is its ``work`` folder.
    settings : AffectSettings, optional
        With ``model``, nothing is trained: that model aligns and decodes the study's subjects.

    Outputs
    -------
    outputnode.output_dir
    """
    settings = settings or AffectSettings()
    plans: list[Plan] = []
    study = checked_study(study, settings, partial(check_affect, plans=plans))
    plan, saved = plans[0], read_model(settings.model) if settings.model else None
    settings = replace(settings, denoise=settings.denoise or _available_confounds(study))
    if settings.detrend is None and (saved or settings.as_published):
        settings = replace(settings, detrend=saved.preparation.get("detrend") if saved else 1)
    flow = CommandFlow("affect", study, output_dir, settings, name=name)
    _describe_design(flow, settings, plan)

    volumes = flow.add(planned_volumes(plan))
    sessions = flow.gather("sessions", [flow.series(run) for run in plan.sessions])
    given = {"layout": volumes["layout"], "series": sessions}
    size = _selected_size(flow, settings, plan.layout)
    label_free: dict[str, Any] = {}
    if saved:
        node = nodes.decode_with_model(size=size, model=use_model(flow, settings, saved))
        model = flow.add(node, space=flow.space, **given)
        decoded = [model["decoded"]]
        flow.out.deliver("tables/template_fit.tsv", model["fit"])
        flow.out.fact("circular", [film for film in saved.trained_on if film in plan.layout.films])
    else:
        selection = _add_selection(flow, settings, plan, volumes["layout"])
        patterns = flow.add(nodes.extract_patterns(size=size), selection=selection, **given)
        inputs = {"layout": volumes["layout"], "selection": selection}
        inputs["patterns"] = patterns["patterns"]
        model, decoded, rotations = _add_training(flow, settings, plan.layout, inputs)
        if settings.features or not settings.select:
            label_free = {"selection": selection, "rotations": rotations}
    flow.out.deliver(MODEL_FILE, model["model"])

    stimuli = _add_stimulus_test(flow, settings, plan.layout, given | label_free)
    scores = _add_accuracy(flow, settings, plan.layout, volumes["layout"], decoded, stimuli)
    rated = {"layout": volumes["layout"], "ratings": volumes["ratings"]}
    rated |= {"probability": scores["probability"], "controls": scores["controls"]}
    _add_courses(flow, settings, plan.layout, rated)
    if (np.isfinite(plan.own_ratings).any(axis=0).sum(axis=0) >= MIN_RATED_FILMS).any():
        rois = flow.add(nodes.roi_means(size=size), space=flow.space, atlas=flow.atlas, **given)
        _add_film_means(flow, settings, rated | {"rois": rois["means"]})
    return flow.finish()


def _available_confounds(study: Study) -> tuple[str, ...]:
    """Return those of the paper's nuisance signals that every run's confounds hold."""
    names = list(_PAPERS_CONFOUNDS)
    for run in {run.confounds: run for run in study.runs}.values():
        names = list(filter(run_confounds(run).has, names)) if run.confounds and names else []
    return tuple(names)


def _size(flow: CommandFlow, layout: Layout) -> DataSize:
    volumes = int(np.bincount(layout.subject).max())
    return DataSize(len(layout.subjects), volumes, flow.size().features)


def _selected_size(flow: CommandFlow, settings: AffectSettings, layout: Layout) -> DataSize:
    size = _size(flow, layout)
    if problems := list(too_many_components(settings, size.features, "features")):
        raise InputError(problems)
    if settings.select or settings.features or settings.model:
        return replace(size, features=min(size.features, _USUAL_SELECTION))
    if size.features > MAX_FEATURES:
        raise InputError(
            f"--no-select would decode about {size.features:,} features, but the limit is "
            f"{MAX_FEATURES:,}; select them, or give a smaller mask with --features"
        )
    return size


def _describe_design(flow: CommandFlow, settings: AffectSettings, plan: Plan) -> None:
    layout, roles = plan.layout, plan.roles
    flow.out.fact(
        "design",
        {
            "train": roles.train,
            "films": layout.films,
            "film_volumes": sum(layout.film_lengths),
            "fit_volumes": layout.fit_volumes,
            "levels": dict(zip(layout.labels, layout.levels, strict=True)),
            "contrasts": [name for name, *_ in layout.contrasts],
            "on_films": layout.trains_on_films,
            "knows_stimuli": bool((layout.stimulus >= 0).any()),
            "n_subjects": len(layout.subjects),
        },
    )
    flow.out.fact("components", settings._n_components)
    for text in affect_notices(plan, settings):
        flow.out.notice(text)
    for condition in flow.study.conditions:
        if condition not in (*roles.train, *roles.films):
            flow.out.exclude(condition, "is neither a labelled condition nor among --films")
    for subject in flow.study.subjects:
        if subject not in layout.subjects:
            flow.out.exclude(subject, "has neither a labelled run nor a film")


def _add_selection(flow: CommandFlow, settings: AffectSettings, plan: Plan, layout: Port) -> Port:
    size, effects, selected = _size(flow, plan.layout), None, None
    if settings.features:
        mask = nodes.load_mask(name="load_features", mask=settings.features)
        selected = flow.add(mask, space=flow.space)["selected"]
    elif settings.select:
        effects = [
            flow.add(
                nodes.category_effects(
                    name=f"glm_{file_label(subject.removeprefix('sub-'))}",
                    size=size,
                    subject=number,
                ),
                layout=layout,
                series=[flow.series(run) for run in plan.sessions if run.subject == subject],
            )["effects"]
            for number, subject in enumerate(plan.layout.subjects)
        ]
    names = "select_p", "select_size", "select_smooth", "max_region", "folds"
    options = {name: getattr(settings, name) for name in names}
    node = nodes.select_features(
        size=size, on_everyone=settings.as_published and bool(effects), **options
    )
    selection = flow.add(node, layout=layout, space=flow.space, effects=effects, selected=selected)

    where = {"values": selection["peaks"], "space": flow.space, "atlas": flow.atlas}
    look = {"label": "largest |t|", "signed": False} if effects else {"categories": ["used"]}
    figure = flow.add(nodes.brain_figure(name="selection_figure", **look), **where)
    flow.out.deliver("figures/selection.png", figure["figure"])
    flow.out.deliver("tables/clusters.tsv", flow.add(nodes.cluster_table(), **where)["table"])
    flow.deliver_map("desc-regions", selection["regions"])
    flow.out.show("regions", selection["regions"])
    if effects:
        flow.deliver_map("desc-contrasts_stat-t", selection["t"])
        flow.deliver_map("desc-selected_stat-share", selection["share"])
        flow.out.show("share", selection["share"])
    return selection["selection"]


def _add_training(
    flow: CommandFlow, settings: AffectSettings, layout: Layout, inputs: dict[str, Port]
) -> tuple[Handle, list[Port], Port]:
    """Add the alignments, the folds and the final model; return model, folds and rotations."""
    size = _selected_size(flow, settings, layout)
    options: dict[str, Any] = {"size": size, "components": settings._n_components}
    alignments = [
        flow.add(nodes.align_patterns(name=f"align_{split}", split=split, **options), **inputs)
        for split in range(len(layout.splits))
    ]
    rotations = flow.gather("rotations", [alignments[i]["rotations"] for i in layout.tested_splits])
    n_folds = min(settings.folds or size.runs, size.runs) * len(layout.tested_splits)
    options["svm_c"] = settings.svm_c
    node = nodes.decode_folds(name="folds", n_folds=n_folds, **options)
    folds = flow.split(node, n_folds / 4, rotations=rotations, **inputs)
    if n_folds > 30:
        flow.out.announce(
            f"{n_folds} folds are trained; --folds 5 holds subjects out in fewer groups."
        )
    model = flow.add(
        nodes.train_model(preparation=preparation(settings, flow.study), **options),
        rotations=alignments[-1]["rotations"],
        template=alignments[-1]["template"],
        space=flow.space,
        **inputs,
    )
    flow.deliver_map("desc-classifiers_stat-weight", model["weights"])
    return model, [chunk["decoded"] for chunk in folds], alignments[-1]["rotations"]


def _add_stimulus_test(
    flow: CommandFlow, settings: AffectSettings, layout: Layout, inputs: dict[str, Port]
) -> Port | None:
    if settings.as_published or not layout.shares_stimuli:
        return None
    flow.out.fact("stimulus_draws", draws := min(settings.draws, MOST_STIMULUS_DRAWS))
    node = permute_stimuli(
        size=_size(flow, layout), components=settings._n_components, draws=draws, seed=settings.seed
    )
    return flow.add(node, **inputs)["about"]


def _add_accuracy(
    flow: CommandFlow,
    settings: AffectSettings,
    layout: Layout,
    volumes: Port,
    decoded: list[Port],
    stimuli: Port | None,
) -> Handle:
    """Add the step that gathers the folds and tests their accuracy, and return it."""
    node = nodes.score_decoding(published=settings.as_published, seed=settings.seed)
    scores = flow.add(node, layout=volumes, decoded=decoded, stimuli=stimuli)
    flow.out.deliver("tables/decoded.tsv", scores["volumes"])
    if (layout.level >= 0).any():
        for name, node in (
            ("accuracy", nodes.alignment_gain_figure(by="label", label="balanced accuracy")),
            ("subjects", subject_accuracy_figure(alpha=settings.alpha)),
        ):
            flow.out.deliver(f"figures/{name}.png", flow.add(node, table=scores["table"])["figure"])
        flow.out.deliver("tables/accuracy.tsv", scores["table"])
        flow.out.show("accuracy", scores["about"])
    return scores


def _test_options(settings: AffectSettings) -> dict[str, Any]:
    return {"draws": settings.draws, "seed": settings.seed, "published": settings.as_published}


def _add_courses(
    flow: CommandFlow, settings: AffectSettings, layout: Layout, rated: dict[str, Port]
) -> None:
    courses = flow.add(nodes.compare_courses(**_test_options(settings)), **rated)
    flow.out.deliver("tables/courses.tsv", courses["table"])
    flow.out.show("courses", courses["about"])
    for number, label in enumerate(map(file_label, layout.labels)):
        node = nodes.decoded_course_figure(name=f"course_figure_{label}", label=number)
        drawn = {"courses": courses["courses"], "about": courses["about"]}
        figure = flow.add(node, layout=rated["layout"], **drawn)
        flow.out.deliver(f"figures/label-{label}_courses.png", figure["figure"])


def _add_film_means(flow: CommandFlow, settings: AffectSettings, rated: dict[str, Port]) -> None:
    means = flow.add(nodes.compare_film_means(**_test_options(settings)), **rated)
    figure = flow.add(nodes.film_means_figure(), layout=rated["layout"], means=means["means"])
    flow.out.deliver("tables/film_means.tsv", means["table"])
    flow.out.deliver("tables/mixed_models.tsv", means["models"])
    flow.out.deliver("tables/controls.tsv", means["controls"])
    flow.out.deliver("figures/film_means.png", figure["figure"])
    flow.out.show("film_means", means["about"])
