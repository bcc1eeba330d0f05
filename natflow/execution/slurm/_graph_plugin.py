"""All jobs submitted at once with their dependencies, so that no process need stay behind."""

import shlex
from typing import Any

import networkx as nx
from nipype.pipeline.engine import MapNode

from natflow._errors import InputError
from natflow.execution._journal import FINISHED, UNDER_WAY
from natflow.execution._status import judge_steps
from natflow.execution._step import is_portable
from natflow.execution.slurm._batch import Part
from natflow.execution.slurm._packing import pack_steps
from natflow.execution.slurm._plugin import SLURMPlugin, refusal
from natflow.execution.slurm._scheduler import SchedulerError, release

# The jobs among which a MapNode's items are shared, while their number is not yet known.
_MAP_SHARES = 4


class SLURMGraphPlugin(SLURMPlugin):
    """Skips what is cached, runs the small steps that are ready, and submits the rest."""

    _splits_map_nodes = False

    def _start_backlog(self) -> None:
        """Leave the backlog until nothing more can be done here."""

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        super()._send_procs_to_workers()
        if self._backlog and not self.journal.failures:
            self._submit_all()
            if self.settings.wait:
                self._follow()
            else:
                self._leaves_jobs = True
                folder = shlex.quote(str(self.context.output_dir or self.context.work.path))
                self.context.display.say(f"To see how far they are: natflow status {folder}")
        self.proc_done[:], self.proc_pending[:] = True, False

    def _remaining_parts(self) -> nx.DiGraph:
        parts = {
            node: Part(name, node)
            for name, node in zip(self.names, self.procs, strict=True)
            if self.journal.states[name] not in FINISHED
        }
        if local := [part.step for node, part in parts.items() if not is_portable(node)]:
            raise InputError(
                f"{local[0]}: its interface is defined in a script or notebook, where a SLURM job "
                "cannot import it; move it to a module, or use --plugin SLURM"
            )
        graph = nx.DiGraph()
        graph.add_nodes_from(parts.values())
        for node, part in parts.items():
            sources = [parts[node] for node in self._graph.predecessors(node) if node in parts]
            if isinstance(node, MapNode) and not node.run_without_submitting:
                n = _MAP_SHARES if sources else min(node.num_subnodes(), self.settings.max_jobs)
                shares = [Part(f"{part.step}.share{k + 1}", node, (k, n)) for k in range(n)]
                graph.add_edges_from((source, share) for source in sources for share in shares)
                sources = shares or sources
            graph.add_edges_from((source, part) for source in sources)
        return graph

    def _submit_all(self) -> None:
        groups, needs = pack_steps(self._remaining_parts(), _is_small)
        ids: list[str] = []
        held: list[str] = []
        try:
            for number, parts in enumerate(groups):
                needed = [ids[source] for source in needs.predecessors(number)]
                after = [f"afterok:{':'.join(needed)}"] if needed else []
                if number >= self.settings.max_jobs:
                    after.append(f"afterany:{ids[number - self.settings.max_jobs]}")
                # Nothing starts until all is accepted, so a refusal leaves nothing half done.
                job = self._submitter.submit(parts, after, hold=not after)
                ids.append(job["job"])
                held += [] if after else [job["job"]]
                self.journal.record([part.step for part in parts], "queued", needs=needed, **job)
            if not self.settings.wait:
                self.context.work.leave_to_slurm()
            release(held)
        except SchedulerError as error:
            raise self._give_up(refusal(parts[0].step, error)) from None
        n_steps = sum(map(len, groups))
        self.context.display.say(f"Submitted {n_steps} step(s) as {len(ids)} SLURM job(s).")

    def _follow(self) -> None:
        while any(self.journal.counts[state] for state in UNDER_WAY):
            states, failures = judge_steps(self.context.work, self._poller.pause())
            by_step = {failure.step: failure for failure in failures}
            for step, state in states.items():
                if self.journal.states[step] in UNDER_WAY and self.journal.states[step] != state:
                    if state == "failed":
                        self.journal.fail(by_step[step])
                    else:
                        self.journal.record(step, state)
                    self.context.display.changed(step)
                    self._poller.stir()
            self._stop_if_interrupted()
            self.context.display.refresh()


def _is_small(part: Part) -> bool:
    collects = isinstance(part.node, MapNode) and part.share is None
    return collects or bool(part.node.run_without_submitting)
