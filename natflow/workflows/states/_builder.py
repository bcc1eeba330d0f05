"""Bolton et al.: dynamic ISFC states, and their link to the film and to symptoms."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from nipype.pipeline.engine import Workflow

from natflow._errors import InputError
from natflow.study._loading import checked_study
from natflow.study._memory import StudySource
from natflow.workflows.states._add_links import add_correlations, add_pls, add_regressors
from natflow.workflows.states._add_metrics import add_metrics, add_sequences
from natflow.workflows.states._add_states import (
    add_consensus,
    add_edge_selection,
    add_fit_against_everyone,
    add_isfc,
    add_patterns,
    add_states,
)
from natflow.workflows.states._checks import check_states
from natflow.workflows.states._flow import StatesFlow
from natflow.workflows.states._plan import Plan, is_rest
from natflow.workflows.states._settings import StatesSettings


def init_states_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: StatesSettings | None = None,
    *,
    name: str = "states",
) -> Workflow:
    """Build the workflow of dynamic ISFC states.

    Parameters
    ----------
    study : Study or path
        A study table or a folder of BIDS derivatives, with one film.
    output_dir : path
        Gets the report, maps and tables; the cache is its ``work`` folder.
    settings : StatesSettings, optional

    Outputs
    -------
    outputnode.output_dir
    """
    flow = StatesFlow(_plan(study, settings or StatesSettings()), output_dir, name)
    isfc = add_isfc(flow, "dynamic_isfc")
    edges = add_edge_selection(flow, isfc)
    patterns = add_patterns(flow, "window_patterns", isfc, edges)
    fit = add_states(flow, isfc, edges, patterns, k=add_consensus(flow, patterns))
    regressors = add_regressors(flow)
    courses, windows = add_metrics(flow, add_fit_against_everyone(flow, fit))
    add_sequences(flow, fit, windows, regressors)
    add_correlations(flow, "metric", courses, regressors)
    add_pls(flow, fit, regressors)
    return flow.finish()


def _plan(source: StudySource, settings: StatesSettings) -> Plan:
    # Cleaning is checked with the plan, which knows the runs that moved too much to be used.
    listing = replace(settings, denoise=(), detrend=0, high_pass=None, scrub=None)
    conditions = settings.conditions
    if settings.nuisance and conditions and not any(is_rest(c, settings) for c in conditions):
        with suppress(InputError):  # no rest runs: the report will say so
            rest = settings.rest or "rest"
            if settings.rest or checked_study(source, replace(listing, conditions=(rest,))):
                listing = replace(listing, conditions=(*conditions, rest))
    study = checked_study(source, listing, lambda study, _: check_states(study, settings))
    return Plan(study, settings)
