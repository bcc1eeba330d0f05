"""What our plugins share. Nipype's base class runs the loop and drops a failure's heirs."""

import bisect
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from nipype.pipeline.engine import MapNode, Node
from nipype.pipeline.plugins.base import DistributedPluginBase

from natflow.execution._failure import DISK_FULL, Failure, error_for
from natflow.execution._journal import Journal, WorkFolder
from natflow.execution._progress import Display
from natflow.execution._step import is_finished, record_failure, run_step, sub_nodes
from natflow.execution.local._machine import allotted_cores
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


class LinearPlugin(DistributedPluginBase):
    """Runs each step in this process. Subclasses send some elsewhere.

    A step is known by its index in ``procs``, which is also its task id.
    """

    _splits_map_nodes = True

    def __init__(self, context: RunContext) -> None:
        super().__init__()
        self.context, self.settings, self.journal = context, context.settings, context.journal
        self.cores = min(self.settings.jobs or allotted_cores(), allotted_cores())
        self.names: list[str] = []
        self._backlog: list[int] = []
        self._outcomes: dict[int, Failure | None] = {}
        self._has_begun = False

    def _runs_here(self, node: Node) -> bool:
        """Tell whether a node runs in this process; the others join the backlog."""
        return True

    def _start_backlog(self) -> None:
        """Start as much of the backlog as there is room for."""

    def _await_outcomes(self) -> None:
        """Wait a while for started steps, and put those that ended in ``_outcomes``."""

    def close(self) -> None:
        """Stop whatever still runs."""

    def _generate_dependency_list(self, graph: Any) -> None:
        # The base class sums a sparse matrix of edges at every turn, which took half of the time
        # of 600 small steps. A row that counts each step's unfinished sources sums to the same;
        # it has three axes so that the sum is a matrix, as the base class expects.
        self._graph = graph
        self.procs: list[Node] = []
        self.proc_done, self.proc_pending = np.zeros(0, bool), np.zeros(0, bool)
        self.depidx = np.zeros((1, 1, 0), int)
        self._add_steps(nodes := list(nx.topological_sort(graph)))
        self.index_of = {node: index for index, node in enumerate(nodes)}
        self.depidx[0, 0] = [graph.in_degree(node) for node in nodes]

    def _add_steps(self, nodes: list[Node]) -> None:
        names = [step_name(node, self.context.work) for node in nodes]
        for node in nodes:
            if isinstance(node, StepNode):  # A cluster may have more cores than this machine.
                node.n_procs = node.threads
        self.procs += nodes
        self.names += names
        self.proc_done = np.pad(self.proc_done, (0, len(nodes)))
        self.proc_pending = np.pad(self.proc_pending, (0, len(nodes)))
        self.depidx = np.pad(self.depidx, ((0, 0), (0, 0), (0, len(nodes))))
        self.journal.record(names, "waiting")

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        while ready := np.flatnonzero(~self.proc_done & (self.depidx[0, 0] == 0)).tolist():
            here = [index for index in ready if self._sort_out(index)]
            self._start_backlog()
            for index in here:
                self._run_here(index)
        self._start_backlog()
        if self.pending_tasks:
            self._await_outcomes()
        self._stop_if_interrupted()
        self.context.display.refresh()

    def _stop_if_interrupted(self) -> None:
        """Repeat a Ctrl-C that was swallowed, as Nipype's own nodes and finalisers do."""
        if self.context.interrupted:
            raise KeyboardInterrupt

    def _sort_out(self, index: int) -> bool:
        """Skip a ready step if cached, or add it to the backlog; return True if it runs here."""
        node = self.procs[index]
        if self.proc_done[index]:  # the heir of a step that just failed
            return False
        self.proc_done[index] = self.proc_pending[index] = True
        try:
            if is_finished(node):
                self._task_finished_cb(index, cached=True)
                return False
            self._begin_work()
            if self._split(index):
                return False
        except Exception as error:
            self._begin_work()
            name = self.names[index]
            self._fail(index, record_failure(name, error, self.context.work.log(name), node))
            return False
        if index in self.mapnodes or self._runs_here(node):
            return True
        # The longest go first, so that no core idles while the last one finishes.
        bisect.insort(self._backlog, index, key=lambda i: -getattr(self.procs[i], "minutes", 1.0))
        return False

    def _split(self, index: int) -> bool:
        """Make a step of each item of a MapNode, which then waits to collect them."""
        node = self.procs[index]
        if index in self.mapnodes or not (self._splits_map_nodes and isinstance(node, MapNode)):
            return False
        items = sub_nodes(node)
        self.mapnodes.append(index)
        self.mapnodesubids.update({len(self.procs) + n: index for n in range(len(items))})
        self._add_steps(items)
        self.depidx[0, 0, index] = len(items)
        self.proc_done[index] = self.proc_pending[index] = False
        return True

    def _begin_work(self) -> None:
        """Do, once, what must precede the first step that is not cached."""
        if not self._has_begun:
            if self.context.output_dir:
                withdraw_results(self.context.output_dir)
            for text in self.context.announcements:
                self.context.display.say(text)
            self._has_begun = True

    def _run_here(self, index: int) -> None:
        node, name = self.procs[index], self.names[index]
        self._note(index, "running")
        failure = run_step(name, node, self._threads_here(node), self.context.work.log(name))
        self._stop_if_interrupted()
        if failure:
            self._fail(index, failure)
        else:
            self._task_finished_cb(index)

    def _threads_here(self, node: Node) -> int:
        return int(min(node.n_procs, self.cores))

    def _note(self, index: int, state: str, **details: Any) -> None:
        self.journal.record(self.names[index], state, **details)
        self.context.display.changed(self.names[index])

    def _fail(self, index: int, failure: Failure) -> None:
        self._clean_queue(index, self._graph, result={"traceback": failure.cause, "why": failure})

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        if taskid not in self._outcomes:
            return None
        failure = self._outcomes[taskid]
        return {"traceback": failure and failure.cause, "why": failure}

    def _clear_task(self, taskid: int) -> None:
        del self._outcomes[taskid]

    def _task_finished_cb(self, jobid: int, cached: bool = False) -> None:
        self.proc_pending[jobid] = False
        if jobid in self.mapnodesubids:
            self.depidx[0, 0, self.mapnodesubids[jobid]] -= 1
        else:
            for heir in self._graph.successors(self.procs[jobid]):
                self.depidx[0, 0, self.index_of[heir]] -= 1
        self._note(jobid, "cached" if cached else "done")

    def _remove_node_dirs(self) -> None:
        """Keep every folder: resuming needs them."""

    def _report_crash(self, node: Node, result: Any = None) -> str:
        failure: Failure = result["why"]
        self.journal.fail(failure)
        self.context.display.changed(failure.step)
        if failure.cause == DISK_FULL or self._stops_at_first_failure():
            raise error_for(self.journal.failures)
        return failure.log or ""

    def _stops_at_first_failure(self) -> bool:
        return str(self._config["execution"]["stop_on_first_crash"]).lower() == "true"

    def _postrun_check(self) -> None:
        if self.journal.failures:
            raise error_for(self.journal.failures)
