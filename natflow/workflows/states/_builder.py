"""Bolton et al.: dynamic ISFC states, and their link to the film and to symptoms."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow._errors import InputError
from natflow.interfaces._node import DataSize
from natflow.methods.clustering._state_null import surrogate_count
from natflow.methods.resampling._draws import split_range
from natflow.study._loading import checked_study
from natflow.study._memory import StudySource
from natflow.study._run import Run
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.states._checks import check_states, windows_size
from natflow.workflows.states._links import find_regressors, find_symptoms
from natflow.workflows.states._plan import EVERYONE, Plan, is_rest
from natflow.workflows.states._settings import StatesSettings

_MINUTES_PER_CHUNK = 0.25
_MAX_CHUNKS = 8
_ANNOUNCED_MINUTES = 5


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
    plan = _plan(study, settings or StatesSettings())
    flow = _States(plan, output_dir, name)
    isfc = flow.add_isfc("dynamic_isfc", plan.film, flow.windows)
    edges = flow.add_edge_selection(isfc["isfc"])
    patterns = flow.add(nodes.window_patterns(size=flow.windows), isfc=isfc["isfc"], edges=edges)
    k = flow.add_consensus(patterns["patterns"])
    states = flow.add_states(isfc["isfc"], edges, patterns["patterns"], k)
    null = flow.add_null(isfc["weights"], edges, k)
    regressors = flow.add_regressors()
    courses = flow.add_metrics(states, null, regressors)
    if regressors is not None:
        flow.add_correlations("metric", courses, regressors)
    flow.add_pls(states, regressors)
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


def _chunks(n: int, minutes: float) -> list[dict[str, Any]]:
    parts = min(_MAX_CHUNKS, 2 * round(minutes / _MINUTES_PER_CHUNK / 2))
    return [{"first": chunk.start, "count": len(chunk)} for chunk in split_range(n, parts)]


class _States(CommandFlow):
    """The paper's steps, each added by one method."""

    settings: StatesSettings

    def __init__(self, plan: Plan, output_dir: str | Path, name: str) -> None:
        super().__init__("states", plan.study, output_dir, plan.settings, name=name)
        self.plan = plan
        self.windows = windows_size(plan, self.size(plan.film).features)
        self._runs: dict[str, Any] = {
            "subjects": [run.subject for run in plan.film],
            "groups": plan.groups,
            "window": plan.window * plan.tr,
            "step": plan.step * plan.tr,
        }
        self._draws: dict[str, Any] = {"draws": self.settings.draws, "seed": self.settings.seed}
        self._describe_plan()

    def _describe_plan(self) -> None:
        plan, settings = self.plan, self.settings
        self.out.fact(
            "plan", self._runs | {"reference": plan.reference, "n_windows": plan.n_windows}
        )
        for notice in plan.notices:
            self.out.notice(notice)
        for what, why in plan.excluded:
            self.out.exclude(what, why)
        for option in ("window", "step"):
            if abs(self._runs[option] - getattr(settings, option)) > 1e-3 * plan.tr:
                self.out.notice(
                    f"The {option} is {self._runs[option]:g} s, a whole number of volumes."
                )
        if len(plan.film) > len({(run.subject, run.condition) for run in plan.film}):
            self.out.notice("A subject's runs are taken as repeated viewings of the same film.")
        if len(set(plan.groups)) == 1:
            self.out.exclude("dissimilarity between groups", "the study has one group")
        elif plan.reference == EVERYONE and settings.reference is None:
            self.out.notice("All groups serve as the reference; name one with --reference.")

    def finish(self, space: Port | None = None) -> Workflow:
        minutes = sum(getattr(node, "minutes", 0) for node in self.workflow._graph)
        if minutes > _ANNOUNCED_MINUTES:
            self.out.announce(
                f"This takes roughly {minutes:,.0f} minutes of one core. A longer --step, one "
                "--k or fewer --draws shorten it."
            )
        return super().finish(space)

    def _figure(self, kind: str, name: str | None = None, **inputs: Any) -> None:
        node = nodes.states_figure(name=f"figure_{name or kind}", kind=kind)
        self.out.deliver(f"figures/{name or kind}.png", self.add(node, **inputs)["figure"])

    def _table(self, name: str, port: Port) -> Port:
        self.out.deliver(f"tables/{name}.tsv", port)
        return port

    def add_isfc(self, name: str, runs: tuple[Run, ...], size: DataSize) -> Handle:
        """Steps 1 and 2: clean the runs, and compute their ISFC in windows."""
        plan, settings = self.plan, self.settings
        node = nodes.dynamic_isfc(
            name=name,
            size=size,
            subjects=[run.subject for run in runs],
            repeats=[plan.viewing(run) for run in runs],
            reference=[plan.is_reference(run) for run in runs],
            reference_size=settings.reference_size,
            folds=settings.folds,
            window=plan.window,
            step=plan.step,
            n_volumes=min(run.n_volumes for run in runs),
            seed=settings.seed,
        )
        return self.add(node, series=[self.series(run) for run in runs])

    def add_edge_selection(self, isfc: Port) -> Port | None:
        """Step 3: drop the edges that go with a nuisance score."""
        plan, settings = self.plan, self.settings
        if not plan.rest:
            lacks = "there are no resting-state runs apart from those analysed (see --rest)"
            self.out.exclude(
                "edge selection", lacks if settings.nuisance else "no --nuisance score was named"
            )
            return None
        rest = self.add_isfc(
            "rest_isfc", plan.rest, windows_size(plan, self.windows.features, True)
        )
        alphas = sorted(set(settings.transient_alphas))
        counts = self.add(
            nodes.count_transients(size=self.windows, alphas=alphas), isfc=isfc, rest=rest["isfc"]
        )
        self.out.fact("motion_covariate", (motion := plan.motion()) is not None)
        node = nodes.select_edges(
            size=self.windows,
            alphas=alphas,
            subjects=self._runs["subjects"],
            groups=plan.groups,
            motion=motion,
            participants=self.study.participants,
            columns=settings.nuisance,
            alpha=settings.nuisance_alpha,
        )
        selected = self.add(node, counts=counts["counts"])
        self._figure("selection", table=self._table("edge_selection", selected["table"]))
        return selected["edges"]

    def add_consensus(self, patterns: Port) -> Port | int:
        """Step 4: choose the number of states, unless it is given."""
        settings = self.settings
        if len(settings.k) == 1:
            self.out.exclude(
                "consensus search for the number of states", "there is one value of --k"
            )
            return settings.k[0]
        shared: dict[str, Any] = {
            "size": self.windows,
            "k": settings.k,
            "share": settings.subsample_share,
        }
        minutes = nodes.cluster_subsamples(count=settings.subsamples, **shared).minutes
        labels = [
            self.add(
                nodes.cluster_subsamples(
                    name=f"subsamples_{i}", seed=settings.seed, **shared, **chunk
                ),
                patterns=patterns,
            )["labels"]
            for i, chunk in enumerate(_chunks(settings.subsamples, minutes))
        ]
        node = nodes.consensus(size=self.windows, k=settings.k, bounds=settings.pac_bounds)
        chosen = self.add(node, labels=labels)
        self._figure("consensus", table=self._table("consensus", chosen["table"]))
        return chosen["k"]

    def add_states(self, isfc: Port, edges: Port | None, patterns: Port, k: Port | int) -> Handle:
        """Step 4: fit the states."""
        settings = self.settings
        node = nodes.fit_states(size=self.windows, restarts=settings.restarts, seed=settings.seed)
        states = self.add(node, isfc=isfc, edges=edges, patterns=patterns, k=k)
        self.out.deliver("arrays/states.npy", states["states"])
        self.deliver_map("desc-states_stat-strength", states["strengths"])
        return states

    def add_null(self, weights: Port, edges: Port | None, k: Port | int) -> list[Port] | None:
        """Step 5: the states of shifted series. The paper's null needs no steps of its own."""
        plan, settings = self.plan, self.settings
        if settings.as_published:
            return None
        n = surrogate_count(settings.draws, plan.n_windows, max(1, plan.window / plan.step))
        self.out.fact("surrogates", n)
        series = self.gather("film_series", [self.series(run) for run in plan.film])
        shared: dict[str, Any] = {"size": self.windows, "window": plan.window, "step": plan.step}
        minutes = nodes.shifted_states(count=n + 1, **shared).minutes
        return [
            self.add(
                nodes.shifted_states(
                    name=f"shifted_states_{i}", seed=settings.seed, **shared, **chunk
                ),
                series=series,
                subjects=self._runs["subjects"],
                weights=weights,
                edges=edges,
                k=k,
            )["labels"]
            for i, chunk in enumerate(_chunks(n + 1, minutes))
        ]

    def add_metrics(self, states: Handle, null: list[Port] | None, regressors: Port | None) -> Port:
        """Step 5: the groups' metrics, their key edges and the transitions; return the courses."""
        labels, settings = states["labels"], self.settings
        viewings = [self.plan.viewing(run) for run in self.plan.film]
        told = self.add(nodes.state_sequences(repeats=viewings, **self._runs), labels=labels)
        sequences = self._table("states", told["sequences"])
        node = nodes.state_metrics(size=self.windows, **self._runs, **self._draws)
        metrics = self.add(node, labels=labels, null=null)
        marked = self.add(nodes.significant_windows(fdr=settings.fdr), windows=metrics["windows"])
        windows = self._table("windows", marked["windows"])
        self._table("means", metrics["means"])
        key = self.add(
            nodes.key_edges(groups=self.plan.groups, share=settings.edge_share),
            labels=labels,
            states=states["states"],
            windows=metrics["windows"],
            space=self.space,
        )
        self._table("key_degrees", key["degrees"])
        self._figure("timeline", sequences=sequences, windows=windows, regressors=regressors)
        self._figure("null", windows=windows, table=metrics["null"])
        self._figure("courses", windows=windows)
        self._figure("key_edges", table=self._table("key_edges", key["edges"]), space=self.space)
        transitions = self._table("transitions", told["transitions"])
        self._figure("transitions", table=transitions, sequences=sequences)
        return metrics["courses"]

    def add_regressors(self) -> Port | None:
        """Step 6: the film's regressors in the windows."""
        plan, found = self.plan, find_regressors(self.plan)
        for what, why in found.excluded:
            self.out.exclude(what, why)
        if not found.ratings:
            return None
        node = nodes.window_regressors(
            ratings=found.ratings,
            n_volumes=plan.n_volumes,
            tr=plan.tr,
            window=plan.window,
            step=plan.step,
            lag=self.settings.lag,
        )
        return self._table("regressors", self.add(node)["regressors"])

    def add_correlations(self, what: str, courses: Port, regressors: Port) -> Port:
        """Steps 6 and 7: correlate courses with the regressors."""
        name, settings = f"{what}_correlations", self.settings
        node = nodes.correlate_regressors(
            name=name, as_published=settings.as_published, **self._draws
        )
        table = self._table(name, self.add(node, courses=courses, regressors=regressors)["table"])
        self._figure("correlations", name, table=table, alpha=settings.alpha)
        return table

    def add_pls(self, states: Handle, regressors: Port | None) -> None:
        """Step 7: relate people's sequences of states to their scores."""
        settings, found = self.settings, find_symptoms(self.plan)
        for what, why in found.excluded:
            self.out.exclude(what, why)
        if not found.columns:
            return
        self.out.fact(
            "pls",
            {"n_subjects": len(found.subjects), "group": found.group, "scores": found.columns},
        )
        node = nodes.state_expression(
            participants=self.study.participants,
            columns=found.columns,
            included=found.subjects,
            by_run=settings.as_published,
            **self._runs,
        )
        data = self.add(node, labels=states["labels"])["data"]
        pls = self.add(nodes.state_pls(**self._draws), data=data)
        node = nodes.state_pls_bootstrap(draws=settings.bootstraps, seed=settings.seed)
        saliences = self.add(node, data=data)
        self._table("pls_lvs", pls["lvs"])
        self._table("pls_state_saliences", saliences["states"])
        scores = self._table("pls_score_saliences", saliences["scores"])
        weights = self._table("pls_weights", pls["weights"])
        self._figure("pls", table=pls["courses"], scores=scores, weights=weights)
        ranking = pls["courses"]
        if regressors is not None:
            ranking = self.add_correlations("salience", pls["courses"], regressors)
        self._figure("states", table=ranking, states=states["states"], space=self.space)
