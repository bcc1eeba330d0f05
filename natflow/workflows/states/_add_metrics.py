"""The paper's step 5: how the groups pass through the states."""

from natflow import nodes
from natflow.methods.clustering._state_null import surrogate_count
from natflow.workflows.flow._graph import Port
from natflow.workflows.states._flow import Fit, StatesFlow


def add_metrics(flow: StatesFlow, fit: Fit) -> tuple[Port, Port]:
    """Test the groups' metrics, and find their key edges; return the courses and the windows."""
    settings = flow.settings
    node = nodes.state_metrics(
        size=flow.windows, against_everyone=True, fdr=settings.fdr, **flow.about_runs, **flow.draws
    )
    null = None if settings.as_published else _add_null(flow, fit)
    metrics = flow.add(node, labels=fit.labels, null=null)
    marked = flow.add(nodes.significant_windows(fdr=settings.fdr), windows=metrics["windows"])
    windows = flow.table("windows", marked["windows"])
    flow.table("means", metrics["means"])
    flow.figure("null", windows=windows, table=metrics["null"])
    flow.figure("courses", windows=windows, scenes=flow.scenes)
    _add_key_edges(flow, fit, metrics["windows"], ())
    if settings.key_times:
        _add_key_edges(flow, fit, metrics["windows"], settings.key_times)
    return metrics["courses"], windows


def _add_null(flow: StatesFlow, fit: Fit) -> list[Port]:
    plan, settings = flow.plan, flow.settings
    n = surrogate_count(settings.draws, plan.n_windows, max(1, plan.window / plan.step))
    flow.out.fact("surrogates", n)
    node = nodes.shifted_states(
        size=flow.windows,
        count=n + 1,
        subjects=flow.about_runs["subjects"],
        window=plan.window,
        step=plan.step,
        k=max(settings.k),  # for the estimate of memory; the chosen number takes its place
        seed=settings.seed,
    )
    series = flow.gather("film_series", [flow.series(run) for run in plan.film])
    parts = flow.split(node, n + 1, series=series, weights=fit.weights, edges=fit.edges, k=fit.k)
    return [part["labels"] for part in parts]


def _add_key_edges(flow: StatesFlow, fit: Fit, windows: Port, times: tuple[float, ...]) -> None:
    ending = "_at_times" if times else ""
    node = nodes.key_edges(
        name=f"key_edges{ending}",
        groups=flow.plan.groups,
        share=flow.settings.edge_share,
        times=times,
    )
    key = flow.add(node, labels=fit.labels, states=fit.states, windows=windows, space=flow.space)
    flow.table(f"key_degrees{ending}", key["degrees"])
    edges = flow.table(f"key_edges{ending}", key["edges"])
    flow.figure("key_edges", f"key_edges{ending}", table=edges, space=flow.space)


def add_sequences(flow: StatesFlow, fit: Fit, windows: Port, regressors: Port | None) -> None:
    """Show the states: what they are, when each run is in them, and which follows which."""
    told = flow.sequences("states", fit)
    sequences = told["sequences"]
    has_places = flow.settings.atlas is not None or flow.kind != "parcels"
    for kind in ("matrices", "brains")[: 1 + has_places]:
        flow.figure(kind, f"state_{kind}", states=fit.states, sequences=sequences, space=flow.space)
    flow.figure(
        "timeline", sequences=sequences, windows=windows, regressors=regressors, scenes=flow.scenes
    )
    transitions = flow.table("transitions", told["transitions"])
    flow.figure("transitions", table=transitions, sequences=sequences)
