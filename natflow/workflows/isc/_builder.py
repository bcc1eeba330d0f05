"""Herbec et al.: ISC maps, their difference between conditions, and between groups."""

from pathlib import Path

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow.study._memory import StudySource
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Port
from natflow.workflows.isc._checks import check_isc
from natflow.workflows.isc._conditions import Condition, add_bands, add_lags, add_maps
from natflow.workflows.isc._differences import add_contrast, add_groups
from natflow.workflows.isc._settings import IscSettings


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
    conditions = {name: Condition.of(flow, name) for name in flow.study.conditions}
    significant = add_maps(flow, settings, list(conditions.values()))
    if settings.bands or settings.band_edges:
        add_bands(flow, settings, list(conditions.values()))
    if settings.lags:
        add_lags(flow, settings, list(conditions.values()))
    if settings.contrast:
        add_contrast(flow, settings, *(conditions[name] for name in settings.contrast))
    if compared := settings.contrast or (tuple(conditions) if len(conditions) == 2 else None):
        _add_overlap(flow, {name: significant[name] for name in compared})
    if len(groups := settings.groups or flow.study.groups) == 2:
        add_groups(flow, settings, list(conditions.values()), groups)
    elif groups[2:]:
        flow.out.notice(
            "The study has more than two groups; name two with --groups to compare them."
        )
    return flow.finish()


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
