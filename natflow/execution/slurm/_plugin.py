"""A SLURM job for each large step, submitted when its inputs are ready."""

import os
import time
from pathlib import Path

from nipype.pipeline.engine import Node

from natflow._errors import InputError
from natflow.execution._failure import Failure, error_for
from natflow.execution._journal import FINISHED, WorkFolder, failure_of
from natflow.execution._plugin import LinearPlugin, RunContext
from natflow.execution._progress import Display
from natflow.execution._step import is_portable
from natflow.execution.slurm._batch import Part, Submitter
from natflow.execution.slurm._scheduler import (
    Job,
    SchedulerError,
    active_jobs,
    cancel,
    cancel_jobs,
    cause_of_end,
    list_jobs,
)

# A network disk can take this long to show what another host wrote.
_DISK_SECONDS = 90.0
_CANCEL_SECONDS = 120.0
# sbatch's words for a queue that is full or busy, as opposed to a request that is wrong.
_TRY_LATER = ("MaxSubmit", "job submit limit", "temporarily", "Unable to contact")
_NEVER_STARTS = ("PartitionTimeLimit", "PartitionConfig", "PartitionNodeLimit", "PerJob")


def clear_earlier_jobs(work: WorkFolder, display: Display) -> None:
    """Refuse a folder where submitted jobs still run, and cancel those of a killed runner."""
    about = work.about()
    if not about or not any(work.records.glob("job-*.sh")):
        return
    steps = work.steps().values()
    if all(step["state"] in FINISHED for step in steps):
        return
    try:
        if not (active := active_jobs(work.records)):
            return
        if work.is_left_to_slurm():
            raise InputError(
                f"{work.path}: is in use by SLURM jobs of an earlier run; wait for them "
                f"(natflow status), or stop them with: scancel {' '.join(active)}"
            )
        display.say(f"Cancelling {len(active)} SLURM job(s) that an earlier run left behind.")
        if not cancel_jobs(work.records, _CANCEL_SECONDS):
            raise SchedulerError("they were cancelled, but have not ended yet")
    except SchedulerError as error:
        raise InputError(
            f"{work.path}: SLURM jobs of an earlier run may still write here ({error}); try again "
            f"later, or delete {work.records} if you know that they have ended"
        ) from None


def refusal(step: str, reason: object) -> Failure:
    """Return the failure of a step whose job SLURM does not take."""
    return Failure(step, f"SLURM refused the job: {reason}")


class Poller:
    """Asks squeue about all our jobs at once, and ever less often while nothing happens."""

    def __init__(self, work: WorkFolder, display: Display) -> None:
        self._work, self._display = work, display
        self._is_answering = True
        self._asked = self._stirred = time.monotonic()

    def stir(self) -> None:
        """Note that something happened."""
        self._stirred = time.monotonic()

    def pause(self) -> dict[str, Job] | None:
        """Sleep a little, then return the jobs if it is time to ask and SLURM answers."""
        quiet_seconds = time.monotonic() - self._stirred
        time.sleep(min(2.0, 0.1 + quiet_seconds / 50))
        if time.monotonic() - self._asked < min(30.0, 2.0 + quiet_seconds / 10):
            return None
        try:
            jobs = list_jobs(self._work.records)
        except SchedulerError as error:
            if self._is_answering:
                self._display.say(f"SLURM does not answer; still waiting for the jobs. {error}")
            jobs = None
        self._is_answering, self._asked = jobs is not None, time.monotonic()
        return jobs


class SLURMPlugin(LinearPlugin):
    """Follows its jobs by their own records, and by squeue for those that end without a word."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._submitter = Submitter(context.settings, context.work)
        self._poller = Poller(context.work, context.display)
        self._jobs: dict[int, dict[str, str]] = {}
        self._gone_since: dict[int, float] = {}
        self._room = context.settings.max_jobs
        self._has_submitted = self._leaves_jobs = False

    def _runs_here(self, node: Node) -> bool:
        return bool(node.run_without_submitting) or not is_portable(node)

    def _start_backlog(self) -> None:
        while self._backlog and len(self._jobs) < self._room:
            index = self._backlog[0]
            try:
                job = self._submitter.submit([Part(self.names[index], self.procs[index])])
            except SchedulerError as error:
                if self._jobs and any(words in str(error) for words in _TRY_LATER):
                    self._room = len(self._jobs)
                    return
                failure = refusal(self.names[index], error)
                if not self._has_submitted:  # The fault is in the run's own arguments.
                    raise self._give_up(failure) from None
                self._fail(self._backlog.pop(0), failure)
                continue
            self._has_submitted = True
            self._jobs[self._backlog.pop(0)] = job
            self.pending_tasks.append((index, index))
            self._note(index, "queued", **job)
            self._poller.stir()

    def _give_up(self, failure: Failure) -> Exception:
        self.journal.fail(failure)
        return error_for(self.journal.failures)

    def _await_outcomes(self) -> None:
        listed = self._poller.pause()
        for index, job in list(self._jobs.items()):
            self._read_record(index, job)
            if index not in self._outcomes and listed is not None:
                self._check_job(index, job, listed.get(job["job"]))
            if index in self._outcomes:
                del self._jobs[index]
                self._room = self.settings.max_jobs
                self._poller.stir()

    def _read_record(self, index: int, job: dict[str, str]) -> None:
        if not (events := self.context.work.events(job["task"])):
            return
        state = events[-1]["state"]
        if state == "failed":
            self._outcomes[index] = failure_of(events[-1])
        elif state in FINISHED and self._result_is_visible(self.procs[index]):
            self._outcomes[index] = None
        elif self.journal.states[self.names[index]] == "queued":
            self._note(index, "running")

    @staticmethod
    def _result_is_visible(node: Node) -> bool:
        try:
            # A listing makes a network disk forget that a file was absent.
            os.listdir(node.output_dir())
            return node.result is not None
        except Exception:
            return False

    def _check_job(self, index: int, job: dict[str, str], listed: Job | None) -> None:
        name, log = self.names[index], Path(job["log"])
        if listed and not listed.has_ended:
            if listed.state == "PENDING" and any(word in listed.reason for word in _NEVER_STARTS):
                cancel([job["job"]])
                self._outcomes[index] = refusal(name, f"it could never start ({listed.reason})")
            return
        may_have_finished = listed is None or listed.state == "COMPLETED"
        waited = time.monotonic() - self._gone_since.setdefault(index, time.monotonic())
        if not may_have_finished or waited > _DISK_SECONDS:
            cause = cause_of_end(job["job"], listed, log)
            self._outcomes[index] = Failure(name, cause, str(log) if log.exists() else None)

    def close(self) -> None:
        is_complete = all(state in FINISHED for state in self.journal.states.values())
        if not self._submitter.count or self._leaves_jobs or is_complete:
            return
        try:
            if self.context.interrupted:
                self.context.display.say("Cancelling our SLURM jobs.")
            cancel_jobs(self.context.work.records, seconds=0)
        except SchedulerError as error:
            self.context.display.say(f"Our jobs could not be cancelled: {error}")
