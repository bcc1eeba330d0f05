"""Following jobs by their own records, and by squeue for those that end without a word."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from natflow.execution._failure import Failure
from natflow.execution._journal import FINISHED, Event, WorkFolder, failure_of
from natflow.execution.slurm._batch import Receipt, Submitter
from natflow.execution.slurm._endings import bars_for_ever, final_state
from natflow.execution.slurm._job import ENDED
from natflow.execution.slurm._limits import Limits
from natflow.execution.slurm._request import Request
from natflow.execution.slurm._scheduler import Job, SchedulerError

# A network disk can take this long to show what another host wrote.
_DISK_SECONDS = 90.0
_USUAL_REASONS = ("None", "Dependency", "Priority", "Resources", "BeginTime", "Prolog")
NEVER_STARTS, BLOCKED = "never starts", "blocked"


@dataclass
class Task:
    """A submitted job.

    Attributes
    ----------
    left : dict
        The steps that have not finished, in order, each with its result file.
    stage, after : str
        The job's stage, and the one that it waits for.
    state : str or None
        How it ended: a state of SLURM's, ENDED, NEVER_STARTS or BLOCKED.
    """

    receipt: Receipt
    left: dict[str, Path | None]
    request: Request
    partitions: list[Limits]
    stage: str
    after: str | None
    failures: list[Failure] = field(default_factory=list)
    running: str | None = None
    listed: Job | None = None
    state: str | None = None
    events_read: int = 0
    doubted_since: float | None = None


def _is_visible(file: Path | None) -> bool:
    with suppress(OSError):
        # A listing makes a network disk forget that a file was absent.
        return file is None or file.name in os.listdir(file.parent)
    return False


class Follower:
    """Asks squeue about all our jobs at once, and ever less often while nothing happens.

    Attributes
    ----------
    spoilt : set
        The stages in which a job left steps unfinished.
    """

    def __init__(self, work: WorkFolder, submitter: Submitter) -> None:
        self._work, self._submitter = work, submitter
        self.tasks: list[Task] = []
        self.spoilt: set[str] = set()
        self._asked = self._stirred = time.monotonic()

    def add(self, task: Task) -> None:
        """Follow a job."""
        self.tasks.append(task)
        self._stirred = time.monotonic()

    def _listing(self, at_once: bool) -> dict[str, Job] | None:
        quiet_seconds = time.monotonic() - self._stirred
        if not at_once:
            time.sleep(min(2.0, 0.1 + quiet_seconds / 50))
            is_due = time.monotonic() - self._asked > min(30.0, 2.0 + quiet_seconds / 10)
            if not (is_due and self.tasks):
                return None
        try:
            self._submitter.note_answer(listed := self._submitter.queue.jobs())
            return listed
        except SchedulerError as error:
            self._submitter.note_silence(error)
            return None
        finally:
            self._asked = time.monotonic()

    def news(self, at_once: bool = False) -> Iterator[Event | Task]:
        """Sleep a little, then yield what steps have started or finished, and each ended job."""
        listed = self._listing(at_once)
        for task in list(self.tasks):
            yield from self._read(task)
            if listed is not None:
                task.listed = listed.get(task.receipt.job)
            if not task.left or (listed is not None and self._has_ended(task)):
                self.tasks.remove(task)
                self._stirred = time.monotonic()
                if task.left:
                    self.spoilt.add(task.stage)
                    yield task

    def _read(self, task: Task) -> Iterator[Event]:
        for event in self._work.events(task.receipt.task)[task.events_read :]:
            step, state = event["step"], event["state"]
            if state in FINISHED and not _is_visible(task.left.get(step)):
                return
            task.events_read += 1
            self._stirred = time.monotonic()
            task.running = step if state == "running" else None
            if state == ENDED:
                task.state = ENDED
            elif state == "failed":  # It is passed on with the job, which may explain it.
                task.failures.append(failure_of(event))
            elif step in task.left:
                if state in FINISHED:
                    del task.left[step]
                yield event

    def _has_ended(self, task: Task) -> bool:
        job = task.listed
        if job and not job.has_ended:
            return self._is_hopeless(task, job)
        if not task.events_read and task.after in self.spoilt:
            task.state = BLOCKED
            return True
        if not task.events_read and any(other.stage == task.after for other in self.tasks):
            return False  # Whether it is to blame shows when that stage has ended.
        state = final_state(self._submitter.queue, task.receipt.job, job, Path(task.receipt.log))
        if task.state != ENDED and state in (None, "COMPLETED"):
            task.doubted_since = task.doubted_since or time.time()
            if time.time() - task.doubted_since < _DISK_SECONDS:
                return False
        task.state = ENDED if task.state == ENDED and state in (None, "FAILED") else state
        return True

    def _is_hopeless(self, task: Task, job: Job) -> bool:
        """Cancel a job that can never start, and say why any other is held back."""
        # SLURM shows the reason in one partition only, so another may merely be busy.
        has_choice = len(task.partitions) > 1 and any(map(task.request.fits, task.partitions))
        if bars_for_ever(job) and not has_choice:
            self._submitter.queue.cancel({task.receipt.job: job})
            task.state = NEVER_STARTS
            return True
        if job.state == "PENDING" and not job.reason.startswith(_USUAL_REASONS):
            text = f"SLURM holds job {task.receipt.job} back for: {job.reason}; waiting."
            self._submitter.say_once(job.reason, text)
        return False
