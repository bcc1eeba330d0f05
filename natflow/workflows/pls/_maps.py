"""How the maps of a PLS are thresholded, drawn and delivered."""

from typing import Any

from natflow import nodes
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Port
from natflow.workflows.pls._settings import PlsSettings, smallest_cluster, uncorrected_level
from natflow.workflows.pls.steps._decomposition import stack_maps, uncorrected_threshold

# The first LV's peak would leave the other maps without colour.
_WHOLE_MAP_LIMIT = 10.0


def add_thresholded(
    flow: CommandFlow, stem: str, statistic: Port, p: Port, settings: PlsSettings, *, label: str
) -> None:
    """Threshold a signed map, and deliver it with its clusters and its figures."""
    name, kind = stem.replace("-", "_"), label.lower().replace("-", "")
    fdr = flow.add(
        nodes.fdr_threshold(name=f"fdr_{name}", fdr=settings.fdr), statistic=statistic, p=p
    )
    look: dict[str, Any] = {"label": label}
    if level := uncorrected_level(settings, stem):
        step = uncorrected_threshold(name=f"uncorrected_{name}", level=level)
        kept = flow.add(step, statistic=statistic, p=p)["thresholded"]
        look["like"] = [kept, fdr["thresholded"]]
        brain = nodes.brain_figure(name=f"uncorrected_figure_{name}")
        figure = flow.add(brain, values=kept, space=flow.space, atlas=flow.atlas, **look)
        flow.deliver_map(f"{stem}_desc-uncorrected_stat-{kind}", kept)
        flow.out.deliver(f"figures/{stem}_desc-uncorrected.png", figure["figure"])
        flow.out.show(f"{stem}/uncorrected", kept)
    smallest = smallest_cluster(settings, flow.kind)
    whole = None if flow.kind == "surface" else statistic  # those share one figure
    flow.deliver_clusters(stem, kind, fdr["thresholded"], smallest, whole, **look)
    flow.deliver_map(f"{stem}_stat-{kind}", statistic)
    flow.deliver_map(f"{stem}_stat-q", fdr["q"], outside=1)


def add_unthresholded(flow: CommandFlow, maps: dict[str, Port]) -> None:
    """Draw whole surface maps small and on one scale; a large figure of each takes seconds."""
    stacked = flow.add(stack_maps(), maps=list(maps.values()))
    brain = nodes.brain_figure(name="unthresholded", label="pseudo-Z or t", row_titles=list(maps))
    figure = flow.add(brain, values=stacked["maps"], space=flow.space, vmax=_WHOLE_MAP_LIMIT)
    flow.out.deliver("figures/unthresholded.png", figure["figure"])
