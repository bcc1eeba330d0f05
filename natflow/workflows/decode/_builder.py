"""Yu et al.: stimulus categories decoded by a spatial SVM, then by a temporal CNN."""

from pathlib import Path

import numpy as np
from nipype.pipeline.engine import Workflow

from natflow.study._memory import StudySource
from natflow.workflows.decode._checks import check_decode
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.decode.plan._excerpts import list_excerpts
from natflow.workflows.decode.plan._plan import Plan
from natflow.workflows.decode.stages._cnn import add_cnn
from natflow.workflows.decode.stages._patterns import add_patterns
from natflow.workflows.decode.stages._selection import add_weights
from natflow.workflows.decode.stages._svm import add_svm
from natflow.workflows.flow._command import CommandFlow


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
    stage = add_patterns(flow, plan)
    add_svm(stage)
    regions = add_weights(stage)
    if settings.cnn:
        add_cnn(stage, regions)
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
        "stimuli_are": plan.stimuli_are,
        "n_stimuli": np.bincount(plan.stimuli.labels).tolist() if plan.stimuli else None,
        "confound": plan.confound,
        "groupings": plan.groupings,
        "draws": plan.draws,
        "bootstraps": plan.bootstraps,
        "fold_bootstraps": plan.fold_bootstraps,
        "held_out": {key: plan.held_out(key) for key in ("groups", "new_excerpts", "shuffled")},
    }
    flow.out.fact("design", facts)
    draws = plan.draws + plan.stimulus_draws
    resampling = draws * plan.seconds_per_draw + plan.bootstraps * plan.seconds_per_bootstrap
    if resampling > 120:
        flow.out.announce(f"Resampling the SVM will take about {resampling / 60:.0f} CPU minutes.")
