"""The paper's steps 6 and 7: links to the film and to people's scores."""

from natflow import nodes
from natflow.workflows.flow._graph import Port
from natflow.workflows.states._film import find_regressors
from natflow.workflows.states._flow import Fit, StatesFlow
from natflow.workflows.states._scores import find_symptoms


def add_regressors(flow: StatesFlow) -> Port | None:
    """Step 6: the film's regressors in the windows."""
    plan, found = flow.plan, find_regressors(flow.plan)
    for what, why in found.excluded:
        flow.out.exclude(what, why)
    if not found.ratings:
        return None
    node = nodes.window_regressors(
        ratings=found.ratings,
        n_volumes=plan.n_volumes,
        tr=plan.tr,
        window=plan.window,
        step=plan.step,
        lag=flow.settings.lag,
    )
    return flow.table("regressors", flow.add(node)["regressors"])


def add_correlations(
    flow: StatesFlow, what: str, courses: Port, regressors: Port | None
) -> Port | None:
    """Steps 6 and 7: correlate courses with the regressors, if there are any."""
    if regressors is None:
        return None
    name, settings = f"{what}_correlations", flow.settings
    node = nodes.correlate_regressors(name=name, as_published=settings.as_published, **flow.draws)
    table = flow.table(name, flow.add(node, courses=courses, regressors=regressors)["table"])
    flow.figure("correlations", name, table=table, alpha=settings.alpha)
    return table


def add_pls(flow: StatesFlow, fit: Fit, regressors: Port | None) -> None:
    """Step 7: relate people's sequences of states to their scores."""
    settings, found = flow.settings, find_symptoms(flow.plan)
    for what, why in found.excluded:
        flow.out.exclude(what, why)
    if not found.columns:
        return
    flow.out.fact(
        "pls",
        {"n_subjects": len(found.subjects), "group": found.group, "scores": found.columns},
    )
    node = nodes.state_expression(
        participants=flow.study.participants,
        columns=found.columns,
        included=found.subjects,
        by_run=settings.as_published,
        **flow.about_runs,
    )
    data = flow.add(node, labels=fit.labels)["data"]
    pls = flow.add(nodes.state_pls(**flow.draws), data=data)
    node = nodes.state_pls_bootstrap(draws=settings.bootstraps, seed=settings.seed)
    saliences = flow.add(node, data=data)
    flow.table("pls_lvs", pls["lvs"])
    flow.table("pls_state_saliences", saliences["states"])
    scores = flow.table("pls_score_saliences", saliences["scores"])
    weights = flow.table("pls_weights", pls["weights"])
    flow.figure("pls", table=pls["courses"], scores=scores, weights=weights, scenes=flow.scenes)
    ranking = add_correlations(flow, "salience", pls["courses"], regressors) or pls["courses"]
    flow.figure("states", table=ranking, states=fit.states, space=flow.space)
