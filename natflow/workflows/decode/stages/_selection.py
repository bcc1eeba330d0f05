"""The steps from patterns to regions of significance, for all excerpts or inside one fold."""

from typing import Any, NamedTuple

import numpy as np

from natflow import nodes
from natflow.io._outputs import file_label
from natflow.workflows.decode.stages._stage import Stage
from natflow.workflows.decode.steps._weights import weights_over_stimuli
from natflow.workflows.flow._graph import Handle, Port

_MOST_PAIRS_DRAWN = 6


class Selection(NamedTuple):
    """The steps whose maps and regions can be delivered."""

    stable: Handle
    thresholded: Handle
    rfe: Handle
    regions: Handle


def add_selection(stage: Stage, excerpts: Port, suffix: str = "", **fold: Any) -> Selection:
    """Add the bootstrap, the elimination and the choice of regions.

    With ``split``, ``folds`` and ``fold`` they see only that fold's training excerpts.
    """
    flow, plan, settings = stage.flow, stage.plan, stage.plan.settings
    given: dict[str, Any] = {"size": stage.size, "c": settings.svm_c, **fold}
    data = {"gram": stage.gram, "excerpts": excerpts}
    count = plan.fold_bootstraps if fold else plan.bootstraps
    bootstrap = nodes.bootstrap_svm(
        name=f"bootstrap_svm{suffix}",
        minutes=count * plan.seconds_per_bootstrap / 60,
        bootstraps=count,
        seed=settings.seed,
        as_published=settings.as_published,
        **given,
    )
    moments = [chunk["moments"] for chunk in flow.split(bootstrap, count, **data)]
    stable = flow.add(
        nodes.stable_weights(name=f"stable_weights{suffix}", **given),
        **data,
        patterns=stage.patterns,
        moments=moments,
        as_published=settings.as_published,
    )
    thresholded = flow.add(
        nodes.fdr_threshold(name=f"fdr_threshold{suffix}", fdr=settings.fdr),
        statistic=stable["statistic"],
        p=stable["p"],
    )
    rfe = flow.add(
        nodes.eliminate_features(name=f"eliminate{suffix}", keep=settings.rfe_keep, **given),
        **data,
        patterns=stage.patterns,
    )
    regions = flow.add(
        nodes.significant_regions(name=f"significant_regions{suffix}", count=settings.top_regions),
        bootstrap=thresholded["thresholded"],
        rfe=rfe["weights"],
        atlas=stage.atlas,
        excerpts=excerpts,
    )
    return Selection(stable, thresholded, rfe, regions)


def _over_stimuli(stage: Stage, stable: Handle) -> Port | None:
    """Return the stable weights that also hold over stimuli, if there are stimuli to test over."""
    flow, plan = stage.flow, stage.plan
    if not plan.stimuli or plan.settings.as_published or np.bincount(plan.stimuli.labels).min() < 2:
        return None
    node = weights_over_stimuli(size=stage.size, against_rest=plan.against_rest)
    tested = {"statistic": stable["statistic"], "p": stable["p"]}
    both = flow.add(node, patterns=stage.patterns, excerpts=stage.excerpts, **tested)
    threshold = nodes.fdr_threshold(name="fdr_threshold_over_stimuli", fdr=plan.settings.fdr)
    return flow.add(threshold, statistic=stable["statistic"], p=both["p"])["thresholded"]


def add_weights(stage: Stage) -> Port:
    """Add the maps of stable and surviving weights; return the regions of significance."""
    flow, excerpts = stage.flow, stage.plan.excerpts
    stable, thresholded, rfe, regions = add_selection(stage, stage.excerpts)
    kept, general = thresholded["thresholded"], _over_stimuli(stage, stable)
    statistic = "z" if stage.plan.settings.as_published else "t"
    for row, pair in enumerate(excerpts.pairs):
        stem = "classes-" + "Vs".join(file_label(excerpts.classes[k]) for k in pair)
        flow.deliver_map(f"{stem}_stat-weight", stable["weights"], row=row)
        flow.deliver_map(f"{stem}_desc-bootstrap_stat-{statistic}", stable["statistic"], row=row)
        flow.deliver_map(f"{stem}_desc-significant_stat-{statistic}", kept, row=row)
        flow.deliver_map(f"{stem}_desc-rfe_stat-weight", rfe["weights"], row=row)
        if general is not None:
            flow.deliver_map(f"{stem}_desc-overStimuli_stat-t", general, row=row)
    flow.deliver_map("desc-regions", regions["regions"])
    flow.out.deliver("tables/regions.tsv", regions["table"])
    flow.out.show("stable", kept)
    flow.out.show("stability", stable["statistic"])
    if general is not None:
        flow.out.show("stable_over_stimuli", general)

    by_pair = len(excerpts.pairs) <= _MOST_PAIRS_DRAWN
    flow.out.fact("maps_by_pair", by_pair)
    rows = [excerpts.pair_name(pair) for pair in excerpts.pairs] if by_pair else excerpts.classes
    kept, surviving = (kept, rfe["weights"]) if by_pair else (regions["bootstrap"], regions["rfe"])
    look = {"label": statistic, "row_titles": rows, "like": [kept]}
    stage.deliver_brain("bootstrap", kept, title="Stable weights", **look)
    if general is not None and by_pair:
        stage.deliver_brain("over_stimuli", general, title="Stable over stimuli too", **look)
    title = "Weights after recursive elimination"
    stage.deliver_brain("rfe", surviving, title=title, label="weight", row_titles=rows)
    return regions["chosen"]
