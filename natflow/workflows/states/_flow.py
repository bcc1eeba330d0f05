"""The Flow of the states workflow: what all its steps share, and what is said of the plan."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow.methods.clustering._state_metrics import mean_by_person
from natflow.methods.connectivity._isfc import number_names
from natflow.report._findings import listing
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.states._checks import windows_size
from natflow.workflows.states._film import find_scenes
from natflow.workflows.states._plan import Plan
from natflow.workflows.states._settings import StatesSettings

_ANNOUNCED_MINUTES = 5


class Fit(NamedTuple):
    """Fitted states, with the reference weights, edges and number that they were fitted with."""

    labels: Port
    states: Port
    weights: Port
    edges: Port | None
    k: Port | int


class StatesFlow(CommandFlow):
    """A CommandFlow with a plan.

    Attributes
    ----------
    windows : DataSize
        The runs, windows and regions of the film's ISFC.
    about_runs, draws : dict
        Inputs that several steps take.
    scenes : list of float
    """

    settings: StatesSettings

    def __init__(self, plan: Plan, output_dir: str | Path, name: str) -> None:
        super().__init__("states", plan.study, output_dir, plan.settings, name=name)
        self.plan, self.scenes = plan, find_scenes(plan)
        self.windows = windows_size(plan, self.size(plan.film).features)
        self.about_runs: dict[str, Any] = {
            "subjects": [run.subject for run in plan.film],
            "groups": plan.groups,
            "window": plan.window * plan.tr,
            "step": plan.step * plan.tr,
        }
        self.draws: dict[str, Any] = {"draws": self.settings.draws, "seed": self.settings.seed}
        self._describe_plan()

    def figure(self, kind: Any, name: str | None = None, **inputs: Any) -> None:
        """Draw and deliver a figure."""
        node = nodes.states_figure(name=f"figure_{name or kind}", kind=kind)
        self.out.deliver(f"figures/{name or kind}.png", self.add(node, **inputs)["figure"])

    def table(self, name: str, port: Port) -> Port:
        """Deliver and return a table."""
        self.out.deliver(f"tables/{name}.tsv", port)
        return port

    def sequences(self, name: str, fit: Fit) -> Handle:
        """Deliver each run's states over time as the table ``name``."""
        viewings = [self.plan.viewing(run) for run in self.plan.film]
        node = nodes.state_sequences(name=f"{name}_sequences", repeats=viewings, **self.about_runs)
        self.table(name, (told := self.add(node, labels=fit.labels))["sequences"])
        return told

    def finish(self, space: Port | None = None) -> Workflow:
        minutes = sum(getattr(node, "minutes", 0) for node in self.out.workflow.steps.values())
        if minutes > _ANNOUNCED_MINUTES:
            self.out.announce(
                f"This takes roughly {minutes:,.0f} minutes of one core. A longer --step, one "
                "--k or fewer --draws shorten it."
            )
        return super().finish(space)

    def _describe_plan(self) -> None:
        plan, out = self.plan, self.out
        known = {"reference": plan.reference, "n_windows": plan.n_windows}
        out.fact("plan", self.about_runs | known | {"second_fit": plan.needs_second_fit})
        for notice in plan.notices:
            out.notice(notice)
        for what, why in plan.excluded:
            out.exclude(what, why)
        for option in ("window", "step"):
            if (
                abs((used := self.about_runs[option]) - getattr(self.settings, option))
                > 1e-3 * plan.tr
            ):
                out.notice(f"The {option} is {used:g} s, a whole number of volumes.")
        if len(plan.film) > len({(run.subject, run.condition) for run in plan.film}):
            out.notice("A subject's runs are taken as repeated viewings of the same film.")
        if len(set(plan.groups)) == 1:
            out.exclude("dissimilarity between groups", "the study has one group")
        elif motion := _unequal_motion(plan):
            out.notice(
                f"The groups differ in head motion (mean displacement {motion}). That alone can "
                "make their states differ, so a difference between them need not be neural."
            )


def _unequal_motion(plan: Plan) -> str:
    """Return the groups' mean displacements in words, if a rank test tells the groups apart."""
    if (by_run := plan.motion(still_only=False)) is None or np.ptp(by_run) < 1e-9:
        return ""
    from scipy.stats import kruskal

    people = number_names([run.subject for run in plan.film])
    groups = np.array(plan.groups)[np.unique(people, return_index=True)[1]]
    by_person = mean_by_person(np.array(by_run), people)
    samples = {group: by_person[groups == group] for group in dict.fromkeys(plan.groups)}
    if not kruskal(*samples.values()).pvalue < 0.05:
        return ""
    return listing([f"{values.mean():.2f} mm in {group}" for group, values in samples.items()])
