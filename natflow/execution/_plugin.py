"""What our plugins share: which step is ready, which is cached, and what a failure stops."""

import bisect
import os
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
from nipype.pipeline.engine import MapNode, Node

from natflow.execution._disk import check_room
from natflow.execution._estimates import fit_to_inputs, minutes_of, only_passes_on
from natflow.execution._failure import DISK_FULL, Failure, error_for
from natflow.execution._journal import FINISHED, Journal, WorkFolder
from natflow.execution._progress import Display
from natflow.execution._step import Outcome, is_finished, record_failure, run_step
from natflow.execution._stock import items_of, note_code
from natflow.execution.local._machine import allotted_cores
from natflow.interfaces._cache import CachingNode
from natflow.interfaces._node import StepNode
from natflow.io._outputs import withdraw_results
from natflow.settings._run import RunSettings


@dataclass
class RunContext:
    """What a plugin needs to know of the run that it serves."""

    settings: RunSettings
    work: WorkFolder
    output_dir: Path | None
    journal: Journal
    display: Display
    locks: list[int]
    announcements: list[str]
    interrupted: bool = False


def step_name(node: Node, work: WorkFolder) -> str:
    """Return a name that no other step has: its folder, with dots for slashes."""
    return node.output_dir().removeprefix(f"{work.path}{os.sep}").replace(os.sep, ".")


class LinearPlugin:
    """Runs each step in this process. Subclasses send some elsewhere.

    Attributes
    ----------
    nodes : dict
        Every step's node, by the step's name.
    graph : networkx.DiGraph
        The workflow's nodes.
    left : networkx.DiGraph
        The names of the steps that may still run, each pointing to those that need it.
    """

    plugin_args = None  # Workflow.run asks for these.

    def __init__(self, context: RunContext) -> None:
        self.context, self.settings, self.journal = context, context.settings, context.journal
        self.cores = min(self.settings.jobs or allotted_cores(), allotted_cores())
        self.nodes: dict[str, Node] = {}
        self.graph, self.left = nx.DiGraph(), nx.DiGraph()
        self._ready: deque[str] = deque()
        self._here: deque[str] = deque()
        self._backlog: list[str] = []
        self._split: set[str] = set()
        self._has_begun = self._stops_at_first_failure = False

    def _runs_here(self, node: Node) -> bool:
        """Tell whether a node runs in this process; the others join the backlog."""
        return True

    def _start_backlog(self) -> None:
        """Start as much of the backlog as there is room for."""

    def _await_outcomes(self) -> None:
        """Wait a while for the backlog and for started steps, and `_settle` those that end."""

    def close(self) -> None:
        """Stop whatever still runs."""

    def run(self, graph: nx.DiGraph, config: Any, updatehash: bool = False) -> None:
        """Run a workflow's expanded graph."""
        stops = config["execution"]["stop_on_first_crash"]
        self._stops_at_first_failure = str(stops).lower() == "true"
        self.graph = graph
        names = {node: step_name(node, self.context.work) for node in nx.topological_sort(graph)}
        for node in names:
            if isinstance(node, StepNode):  # A cluster may have more cores than this machine.
                node.n_procs = node.threads
            if not isinstance(node, CachingNode):
                note_code(node)
        self._add({name: node for node, name in names.items()})
        self.left.add_edges_from((names[source], names[heir]) for source, heir in graph.edges)
        self._ready.extend(name for name, waits_for in self.left.in_degree if not waits_for)
        while self.left:
            while self._ready:
                self._sort_out(self._ready.popleft())
            if self.left and not self._has_begun:
                self._begin_work()
            self._start_backlog()
            if self._here:
                self._run_here(self._here.popleft())
            elif self.left and not self._ready:
                self._await_outcomes()
            self._stop_if_interrupted()
            self.context.display.refresh()
        if self.journal.failures:
            raise error_for(self.journal.failures)

    def _add(self, nodes: dict[str, Node]) -> None:
        self.nodes |= nodes
        self.left.add_nodes_from(nodes)
        self.journal.record(list(nodes), "waiting")
        self.context.display.expect(nodes, self.cores)

    def _stop_if_interrupted(self) -> None:
        """Repeat a Ctrl-C that was swallowed, as Nipype's own nodes and finalisers do."""
        if self.context.interrupted:
            raise KeyboardInterrupt

    def _sort_out(self, name: str) -> None:
        """Skip a ready step if it is cached, and else put it where it will be run from."""
        node = self.nodes[name]
        try:
            if name in self._split:
                return self._here.append(name)
            if is_finished(node):
                return self._finish(name, "cached")
            if isinstance(node, MapNode):
                return self._split_up(name)
            fit_to_inputs(node)
        except Exception as error:
            if not self._has_begun:
                self._begin_work()
            return self._fail(record_failure(name, error, self.context.work.log(name), node))
        if only_passes_on(node) or self._runs_here(node):
            self._here.append(name)
        else:  # The longest go first, so that no core idles while the last one finishes.
            bisect.insort(self._backlog, name, key=lambda step: -minutes_of(self.nodes[step]))

    def _split_up(self, name: str) -> None:
        """Make a step of each item of a MapNode, which then waits to collect them."""
        items = {step_name(item, self.context.work): item for item in items_of(self.nodes[name])}
        self._split.add(name)
        self._add(items)
        self.left.add_edges_from((item, name) for item in items)
        self._ready.extend(items or [name])

    def _begin_work(self) -> None:
        """Do, once, what must precede the first step that is not cached."""
        self._has_begun = True
        room = check_room([self.nodes[name] for name in self.left], self.context.work.path)
        if self.context.output_dir:
            withdraw_results(self.context.output_dir)
        n_cached = sum(self.journal.counts[state] for state in FINISHED)
        plan = f"Steps: {len(self.left)} to run" + f" at most, {n_cached} cached" * bool(n_cached)
        for text in (*self.context.announcements, f"{plan}. {room}"):
            self.context.display.say(text)

    def _run_here(self, name: str) -> None:
        node, work = self.nodes[name], self.context.work
        self._note(name, "running")
        outcome = run_step(
            name, node, self._threads_here(node), work.log(name), work.progress(name)
        )
        self._stop_if_interrupted()
        self._settle(name, outcome)

    def _threads_here(self, node: Node) -> int:
        return int(min(node.n_procs, self.cores))

    def _note(self, name: str, state: str, **details: Any) -> None:
        self.journal.record(name, state, **details)
        self.context.display.changed(name)

    def _settle(self, name: str, outcome: Outcome) -> None:
        if outcome.failure:
            self._fail(outcome.failure)
        else:
            self._finish(name, "done", **outcome.cost)

    def _finish(self, name: str, state: str, **cost: Any) -> None:
        heirs = list(self.left.successors(name))
        self.left.remove_node(name)
        self._ready.extend(heir for heir in heirs if not self.left.pred[heir])
        self._note(name, state, **cost)

    def _drop(self, name: str) -> None:
        if name in self.left:
            self.left.remove_nodes_from([name, *nx.descendants(self.left, name)])

    def _fail(self, failure: Failure) -> None:
        self._drop(failure.step)
        self.journal.fail(failure)
        self.context.display.changed(failure.step)
        if failure.cause == DISK_FULL or self._stops_at_first_failure:
            raise error_for(self.journal.failures)
