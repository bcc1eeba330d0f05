"""The paper's steps 1 to 4: from the runs to the states."""

from natflow import nodes
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.states._checks import windows_size
from natflow.workflows.states._flow import Fit, StatesFlow


def add_isfc(flow: StatesFlow, name: str, at_rest: bool = False, everyone: bool = False) -> Handle:
    """Steps 1 and 2: clean the runs, and compute their ISFC in windows."""
    plan, settings = flow.plan, flow.settings
    runs = plan.rest if at_rest else plan.film
    node = nodes.dynamic_isfc(
        name=name,
        size=windows_size(plan, flow.windows.features, at_rest),
        subjects=[run.subject for run in runs],
        repeats=[plan.viewing(run) for run in runs],
        reference=[everyone or plan.is_reference(run) for run in runs],
        reference_size=settings.reference_size,
        folds=settings.folds,
        window=plan.window,
        step=plan.step,
        n_volumes=min(run.n_volumes for run in runs),
        seed=settings.seed,
    )
    return flow.add(node, series=[flow.series(run) for run in runs])


def add_edge_selection(flow: StatesFlow, isfc: Handle) -> Port | None:
    """Step 3: drop the edges that go with a nuisance score."""
    plan, settings = flow.plan, flow.settings
    if not plan.rest:
        lacks = "there are no resting-state runs apart from those analysed (see --rest)"
        why = lacks if settings.nuisance else "no --nuisance score was named"
        flow.out.exclude("edge selection", why)
        return None
    rest, alphas = add_isfc(flow, "rest_isfc", at_rest=True), sorted(set(settings.transient_alphas))
    node = nodes.count_transients(size=flow.windows, alphas=alphas)
    counts = flow.add(node, isfc=isfc["isfc"], rest=rest["isfc"])
    flow.out.fact("motion_covariate", (motion := plan.motion()) is not None)
    node = nodes.select_edges(
        size=flow.windows,
        alphas=alphas,
        subjects=flow.about_runs["subjects"],
        groups=plan.groups,
        motion=motion,
        participants=flow.study.participants,
        columns=settings.nuisance,
        alpha=settings.nuisance_alpha,
    )
    selected = flow.add(node, counts=counts["counts"])
    flow.figure("selection", table=flow.table("edge_selection", selected["table"]))
    flow.deliver_map("desc-keptedges_stat-degree", selected["degrees"])
    return selected["edges"]


def add_patterns(flow: StatesFlow, name: str, isfc: Handle, edges: Port | None) -> Port:
    """Step 4: get the windows ready for k-means."""
    node = nodes.window_patterns(name=name, size=flow.windows)
    return flow.add(node, isfc=isfc["isfc"], edges=edges)["patterns"]


def add_consensus(flow: StatesFlow, patterns: Port) -> Port | int:
    """Step 4: choose the number of states, unless it is given."""
    settings = flow.settings
    if len(settings.k) == 1:
        flow.out.exclude("consensus search for the number of states", "there is one value of --k")
        return settings.k[0]
    node = nodes.cluster_subsamples(
        name="subsamples",
        size=flow.windows,
        k=settings.k,
        count=settings.subsamples,
        share=settings.subsample_share,
        seed=settings.seed,
    )
    labels = [part["labels"] for part in flow.split(node, settings.subsamples, patterns=patterns)]
    node = nodes.consensus(size=flow.windows, k=settings.k, bounds=settings.pac_bounds)
    chosen = flow.add(node, labels=labels)
    flow.figure("consensus", table=flow.table("consensus", chosen["table"]))
    return chosen["k"]


def _add_kmeans(
    flow: StatesFlow, name: str, isfc: Handle, edges: Port | None, patterns: Port, k: Port | int
) -> tuple[Handle, Fit]:
    settings = flow.settings
    node = nodes.fit_states(
        name=name, size=flow.windows, restarts=settings.restarts, seed=settings.seed
    )
    found = flow.add(node, isfc=isfc["isfc"], edges=edges, patterns=patterns, k=k)
    return found, Fit(found["labels"], found["states"], isfc["weights"], edges, k)


def add_states(
    flow: StatesFlow, isfc: Handle, edges: Port | None, patterns: Port, k: Port | int
) -> Fit:
    """Step 4: fit the states."""
    found, fit = _add_kmeans(flow, "fit_states", isfc, edges, patterns, k)
    flow.out.deliver("arrays/states.npy", fit.states)
    flow.deliver_map("desc-states_stat-strength", found["strengths"])
    if edges is not None:
        flow.figure("kept_edges", states=fit.states, space=flow.space)
    return fit


def add_fit_against_everyone(flow: StatesFlow, fit: Fit) -> Fit:
    """Return the states on which groups are measured: fitted anew, if one group is the reference.

    Runs that serve as the reference come out more alike than others, for that reason alone.
    """
    if not flow.plan.needs_second_fit:
        return fit
    isfc = add_isfc(flow, "isfc_against_everyone", everyone=True)
    patterns = add_patterns(flow, "patterns_against_everyone", isfc, fit.edges)
    _, second = _add_kmeans(flow, "states_against_everyone", isfc, fit.edges, patterns, fit.k)
    flow.out.deliver("arrays/states_against_everyone.npy", second.states)
    flow.sequences("states_against_everyone", second)
    return second
