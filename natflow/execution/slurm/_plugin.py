"""Steps as SLURM jobs, in rounds: pack what is left, submit it, and see what comes of it."""

import math
import os
import secrets
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
from nipype.pipeline.engine import MapNode, Node

from natflow._errors import InputError
from natflow.execution._estimates import fit_to_sources, job_minutes, only_passes_on
from natflow.execution._failure import NO_MEMORY, Failure
from natflow.execution._journal import FINISHED, UNDER_WAY
from natflow.execution._plugin import LinearPlugin, RunContext
from natflow.execution._step import is_portable
from natflow.execution.slurm import _endings as endings
from natflow.execution.slurm._batch import Part, Submitter, withdraw_plans
from natflow.execution.slurm._following import BLOCKED, NEVER_STARTS, Follower, Task
from natflow.execution.slurm._job import ENDED
from natflow.execution.slurm._limits import Limits, read_limits
from natflow.execution.slurm._options import option, to_minutes, user_arguments
from natflow.execution.slurm._packing import Load, Stage, pack_steps
from natflow.execution.slurm._request import Request, make_request, usual_memory_mb
from natflow.execution.slurm._retries import Retries
from natflow.execution.slurm._scheduler import SchedulerError


class SLURMPlugin(LinearPlugin):
    """Runs small steps here when they are ready, and submits the others a stage at a time."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._submitter = Submitter(context.work, context.display.say, self._look)
        self._follower = Follower(context.work, self._submitter)
        self._retries = Retries()
        self._shares: dict[str, tuple[int, int]] = {}
        self._limits: dict[tuple[str, ...], list[Limits]] = {}
        self._leaves_jobs = False

    def _runs_here(self, node: Node) -> bool:
        return bool(node.run_without_submitting) or not is_portable(node)

    def _await_outcomes(self) -> None:
        self._round()
        self._backlog.clear()
        self._ready.clear()
        self._ready.extend(name for name, waits_for in self.left.in_degree if not waits_for)

    def _round(self) -> None:
        # A MapNode's items are known only once it is ready.
        unsplit = [name for name in self.left if isinstance(self.nodes[name], MapNode)]
        self._submit_stage(self._pack(set(unsplit) - self._split)[0], None)
        self._follow()

    def _follow(self) -> None:
        while self._follower.tasks:
            self._look()

    def _pack(self, barred: set[str]) -> list[Stage]:
        """Pack the steps that are left, but for the ``barred`` and all that need them."""
        later = barred | {name for name in self.left if not is_portable(self.nodes[name])}
        steps, loads = [], {}
        for name in nx.topological_sort(self.left):
            if name in later or later.intersection(self.left.pred[name]):
                later.add(name)
                continue
            steps.append(name)
            node = self.nodes[name]
            if self.left.pred[name]:
                fit_to_sources(node, self.graph)
            loads[name] = Load(job_minutes(node), tuple(user_arguments([node], self.settings)))
        graph = nx.DiGraph(self.left.subgraph(steps))
        return list(pack_steps(graph, loads, self.settings.max_jobs, self._most_minutes() / 2))

    def _most_minutes(self) -> float:
        """Return the longest time that the cluster and the user allow a job."""
        theirs = user_arguments([], self.settings)
        allowed = max(limits.minutes for limits in self._partitions(theirs))
        return min(allowed, to_minutes(option(theirs, "time")))

    def _partitions(self, theirs: Sequence[str]) -> list[Limits]:
        if (key := tuple(theirs)) not in self._limits:
            clusters = option(user_arguments([], self.settings), "clusters")
            if option(theirs, "clusters") not in (clusters, ""):
                raise InputError("all jobs must go to one cluster; name it in --sbatch-args")
            queue = self._submitter.queue
            if not any(queue.clusters):
                queue.use(clusters or os.environ.get("SLURM_CLUSTERS", ""))
            self._limits[key] = self._submitter.patiently(
                lambda: [limits for name in queue.clusters for limits in read_limits(theirs, name)]
            )
        return self._limits[key]

    def _request(self, nodes: list[Node], least: Request) -> tuple[tuple[str, ...], Request]:
        theirs = user_arguments(nodes, self.settings)
        request, cuts = make_request(nodes, self.settings, theirs, self._partitions(theirs), least)
        for topic, text in cuts.items():
            self._submitter.say_once(topic, text)
        return tuple(theirs), request

    def _arguments(
        self, theirs: Sequence[str], request: Request, condition: str, stages: set[Any]
    ) -> list[str]:
        """Return sbatch's arguments for a job that waits for what is left of these stages."""
        # Of two values, the last counts.
        arguments = ["--nodes=1", "--ntasks=1", "--export=ALL", *theirs, *request.arguments(theirs)]
        jobs = [task.receipt.job for task in self._follower.tasks if task.stage in stages]
        if arrays := dict.fromkeys(job.partition("_")[0] for job in jobs):
            wanted = filter(None, [option(theirs, "dependency"), ":".join([condition, *arrays])])
            arguments += [f"--dependency={','.join(wanted)}", "--kill-on-invalid-dep=yes"]
        return arguments

    def _submit_stage(self, jobs: Stage, after: str | None) -> str:
        """Submit jobs that wait for the stage ``after``, and return the name of their own."""
        stage = secrets.token_hex(4)
        alike: dict[Any, list[tuple[list[str], Request]]] = defaultdict(list)
        for steps in jobs:
            nodes = [self.nodes[name] for name in steps]
            theirs, request = self._request(nodes, self._retries.least(steps))
            # Jobs share an array if they are within a factor of two and fit the same partitions.
            sizes = (math.frexp(amount)[1] for amount in request[1:])
            places = map(request.fits, self._partitions(theirs))
            alike[theirs, request.cores, *sizes, *places].append((steps, request))
        for (theirs, *_), members in alike.items():
            if not all(step in self.left for steps, _ in members for step in steps):
                continue  # A source failed while we waited for room; the rest join the next round.
            request = Request(*map(max, zip(*(own for _, own in members), strict=True)))
            self._submit_array([steps for steps, _ in members], theirs, request, stage, after)
        return stage

    def _main_step(self, steps: Sequence[str]) -> str:
        return max(steps, key=lambda name: (job_minutes(self.nodes[name]), self.nodes[name].mem_gb))

    def _submit_array(
        self, jobs: Stage, theirs: Sequence[str], request: Request, stage: str, after: str | None
    ) -> None:
        most_mb = max(limits.memory_mb for limits in self._partitions(theirs))
        if after and most_mb < request.memory_mb < math.inf:  # SLURM would tell only much later.
            self._follower.spoilt.add(stage)
            return self._refused(
                [step for job in jobs for step in job],
                f"SLURM would refuse the job: it needs {request.memory_mb:,.0f} MB of memory, and "
                f"its partition or QOS allows {most_mb:,.0f}",
            )
        arguments = partial(self._arguments, theirs, request, "afterok", {after})
        plans = [[self._part(name) for name in steps] for steps in jobs]
        name, ids = self._main_step(jobs[0]), list[str]()
        try:
            for receipt in self._submitter.submit(
                "natflow.execution.slurm._job", name, plans, arguments
            ):
                parts = plans[len(ids)]
                ids.append(receipt.job)
                files = {part.step: _result_file(part) for part in parts}
                limits = self._partitions(theirs)
                self._follower.add(Task(receipt, files, request, limits, stage, after))
                self.journal.record(
                    [*files], "queued", stage=stage, after=after, **receipt._asdict()
                )
        except SchedulerError as error:
            self._follower.spoilt.add(stage)
            steps = [step for job in jobs[len(ids) :] for step in job]
            return self._refused(steps, f"SLURM refused the job: {error}")
        what = f"{len(ids)} jobs" if ids[1:] else f"job {ids[0]}"
        self.context.display.say(f"Submitted {sum(map(len, jobs))} step(s) as {what}: {name}")

    def _part(self, name: str) -> Part:
        sources = tuple(self.left.pred[name])
        return Part(name, self.nodes[name], sources, self._shares.get(name))

    def _refused(self, steps: Sequence[str], cause: str) -> None:
        # Name a step that does some work, not one that merely gathers values.
        working = [name for name in steps if not only_passes_on(self.nodes[name])]
        largest = max(working or steps, key=lambda name: self.nodes[name].mem_gb)
        self._give_up(steps, Failure(largest, cause))

    def _give_up(self, steps: Sequence[str], failure: Failure) -> None:
        """Report one of a job's steps as failed, and leave the others for the next run."""
        self._fail(failure)
        for name in steps:
            self._drop(name)

    def _look(self, at_once: bool = False) -> None:
        """Wait a moment, and take in what the jobs have done."""
        for news in self._follower.news(at_once):
            if isinstance(news, Task):
                self._job_ended(news)
                continue
            details: dict[str, Any] = dict(news)
            name, state = details.pop("step"), details.pop("state")
            (self._finish if state in FINISHED else self._note)(name, state, **details)
        self._stop_if_interrupted()
        self.context.display.refresh()

    def _job_ended(self, task: Task) -> None:
        """Deal with the steps that a job left unfinished; those that stay join the next round."""
        steps, (_, job_id, log) = list(task.left), task.receipt
        for name in steps:
            if self.journal.states[name] in UNDER_WAY:
                self._note(name, "waiting")
        starved = [f for f in task.failures if f.cause.startswith(NO_MEMORY)]
        if task.state == endings.OUT_OF_MEMORY or starved:
            starved = starved or task.failures[-1:] * (task.running is None)
            task.state = endings.OUT_OF_MEMORY
            task.running = starved[0].step if starved else task.running
        for failure in task.failures:
            if failure not in starved:
                self._fail(failure)
        if task.state in (ENDED, BLOCKED):
            return
        if task.state == NEVER_STARTS and task.listed:
            reason = f"it could never start ({task.listed.reason})"
            return self._refused(steps, f"SLURM refused the job: {reason}")
        if not (steps := [name for name in steps if name in self.left]):
            return
        blamed = task.running or steps[0]
        usual = Request(memory_mb=usual_memory_mb([self.nodes[name] for name in steps]), minutes=10)
        is_granted, terms = self._retries.grant(task, usual)
        cause = endings.cause_of_end(job_id, task.listed, task.state) + terms
        if is_granted:
            return self.context.display.say(f"{blamed}: {cause}. Trying again.")
        if "the most" not in terms:
            cause += endings.ADVICE.get(task.state or "", "")
        failure = Failure(blamed, cause, log if os.path.exists(log) else None)
        self._give_up(steps if task.state == "CANCELLED" or not task.running else [], failure)

    def close(self) -> None:
        is_complete = all(state in FINISHED for state in self.journal.states.values())
        if not self._submitter.has_tried or self._leaves_jobs:
            return
        withdraw_plans(self.context.work)
        try:
            if self.context.interrupted:
                self.context.display.say("Cancelling our SLURM jobs.")
            if not is_complete:
                self._submitter.queue.cancel(self._submitter.queue.active())
            elif self._submitter.disowned:
                self._submitter.note_answer(self._submitter.queue.jobs())
        except SchedulerError as error:
            self.context.display.say(
                f"Our jobs could not be cancelled; any that start will end at once. ({error})"
            )


def _result_file(part: Part) -> Path | None:
    return None if part.share else Path(part.node.output_dir(), f"result_{part.node.name}.pklz")
