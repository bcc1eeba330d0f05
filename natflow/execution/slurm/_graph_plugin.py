"""All stages submitted at once with their dependencies, so that no process need stay behind.

A last, small job then takes the runner's place: it submits again what was killed or blocked.
"""

import math
import shlex
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline.engine import MapNode, Node

from natflow._errors import InputError
from natflow.execution._estimates import job_minutes
from natflow.execution._failure import describe_failures, error_for
from natflow.execution._journal import Journal, WorkFolder
from natflow.execution._plugin import RunContext
from natflow.execution._progress import LineDisplay
from natflow.execution._step import is_portable
from natflow.execution.slurm._job import open_plan, record_counts
from natflow.execution.slurm._plugin import SLURMPlugin
from natflow.execution.slurm._request import Request
from natflow.execution.slurm._scheduler import SchedulerError

# The parts into which a MapNode's items are divided, while their number is not yet known.
_MAP_SHARES = 4
_FOLLOW_UP_MINUTES = 10
_HANDED_OVER = ("nodes", "graph", "left", "_split", "_shares", "_retries", "_limits")


class SLURMGraphPlugin(SLURMPlugin):
    """Skips what is cached, runs the small steps that are ready, and submits all the rest."""

    def _sort_out(self, name: str) -> None:
        if name in self._shares:
            self._backlog.append(name)
        else:
            super()._sort_out(name)

    def _round(self) -> None:
        if self.settings.wait:
            self._submit_all()
            return self._follow()
        if local := [name for name in self.left if not is_portable(self.nodes[name])]:
            raise InputError(
                f"{local[0]}: its interface is defined in a script or notebook, where a SLURM job "
                "cannot import it; move it to a module, or add --wait"
            )
        if not self.journal.failures:
            self._submit_all()
            self._look(at_once=True)
        if self.journal.failures:
            raise error_for(self.journal.failures)
        self._hand_over()
        folder = shlex.quote(str(self.context.output_dir or self.context.work.path))
        self.context.display.say(f"To see how far they are: natflow status {folder}")

    def _refused(self, steps: Sequence[str], cause: str) -> None:
        super()._refused(steps, cause)
        if not self.context.work.is_left_to_slurm():
            raise error_for(self.journal.failures)

    def _share_out(self, name: str) -> None:
        shares = {f"{name}.share{k + 1}": (k, _MAP_SHARES) for k in range(_MAP_SHARES)}
        sources = list(self.left.pred[name])
        self._shares |= shares
        self._split.add(name)
        self._add(dict.fromkeys(shares, self.nodes[name]))
        self.left.add_edges_from((source, share) for source in sources for share in shares)
        self.left.add_edges_from((share, name) for share in shares)

    def _submit_all(self) -> None:
        for name in list(self.left):
            is_shareable = isinstance(node := self.nodes[name], MapNode) and is_portable(node)
            if is_shareable and name not in {*self._split, *self._shares}:
                self._share_out(name)
        after, spoilt_before = None, len(self._follower.spoilt)
        for jobs in self._pack(set()):
            if len(self._follower.spoilt) == spoilt_before:
                after = self._submit_stage(jobs, after)

    def _follow_up_minutes(self) -> float:
        """Under a submit limit, it queues the last steps only once the others have run."""
        steps = sum(job_minutes(self.nodes[name]) for name in self.left)
        wanted = _FOLLOW_UP_MINUTES + math.ceil(steps * self.settings.time_scale)
        return max(_FOLLOW_UP_MINUTES, min(wanted, self._most_minutes()))

    def _hand_over(self) -> None:
        """Leave the jobs to themselves, with a follow-up job that starts when all have ended."""
        work, tasks = self.context.work, self._follower.tasks
        if self.left:
            stand_in = Node(IdentityInterface(["nothing"]), name="follow_up", mem_gb=0.5)
            # It must survive requests that are too small for the steps.
            theirs, request = self._request([stand_in], Request(1, 1280, self._follow_up_minutes()))
            stages = {task.stage for task in tasks}
            arguments = partial(self._arguments, theirs, request, "afterany", stages)
            state = {name: getattr(self, name) for name in _HANDED_OVER}
            plan = (self.settings, self.context.output_dir, state, tasks, self._follower.spoilt)
            name = f"{next(iter(self.left)).partition('.')[0]}.follow_up"
            try:
                list(self._submitter.submit(__name__, name, [plan], arguments))
            except SchedulerError as error:
                self.context.display.say(f"Killed jobs will not be tried again: {error}")
        work.leave_to_slurm()
        record_counts(work)
        self._leaves_jobs = True
        self.left.clear()

    def take_over(self, state: dict[str, Any], tasks: list[Any], spoilt: set[str]) -> None:
        """Go on where `_hand_over` left off."""
        vars(self).update(state)
        self._follower.tasks, self._follower.spoilt = tasks, spoilt
        self._look(at_once=True)
        self._follow()
        if self.left:
            self._submit_all()
        self._hand_over()


def main(work_dir: str, name: str, task: str) -> None:
    """Serve as the follow-up job."""
    work = WorkFolder(Path(work_dir))
    settings, output_dir, *handed_over = open_plan(work, task)
    if record_counts(work):
        return
    journal = Journal(work, "runner")
    journal.resume()
    display = LineDisplay(journal, own_thread=False)
    context = RunContext(settings, work, output_dir, journal, display, [], [])
    SLURMGraphPlugin(context).take_over(*handed_over)
    if journal.failures:
        sys.exit(describe_failures(journal.failures))
