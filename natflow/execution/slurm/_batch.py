"""Handing jobs to sbatch: as an array where they are alike, each exactly once, however it goes."""

import math
import os
import pickle
import re
import secrets
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from nipype.pipeline.engine import Node

from natflow.execution._journal import WorkFolder
from natflow.execution.local._worker import python_command
from natflow.execution.slurm._scheduler import Queue, SchedulerError, require_slurm

_Answer = TypeVar("_Answer")
_LARGEST_ARRAY = 1000  # SLURM's default
_LONGEST_PAUSE = 30.0


@dataclass(frozen=True)
class Part:
    """A step in a job, and the unfinished steps that it needs.

    With ``share`` = (k, n) it is every nth item of a MapNode, from the kth.
    """

    step: str
    node: Node
    sources: tuple[str, ...] = ()
    share: tuple[int, int] | None = None


class Receipt(NamedTuple):
    """A submitted job: our name for it, SLURM's, and its log."""

    task: str
    job: str
    log: str


def _literal(path: Path) -> str:
    """Escape a log's path for SLURM, where % starts a pattern unless there is a backslash."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def withdraw_plans(work: WorkFolder) -> None:
    """Delete what jobs are to do, so that any that SLURM still starts ends at once."""
    for plan in work.records.glob("*.pickle"):
        plan.unlink(missing_ok=True)


class Submitter:
    """Submits the jobs of one run. While it has to wait, it keeps calling ``idle``."""

    def __init__(self, work: WorkFolder, say: Callable[[str], None], idle: Callable[[], None]):
        require_slurm()
        self.queue, self._work, self._say, self._idle = Queue(work.records), work, say, idle
        self.has_tried = False
        self._said: set[str] = set()
        self.disowned: set[str] = set()
        self._pause = 1.0
        self._array_size = 1 if "\\" in str(work.logs) else _LARGEST_ARRAY

    def say_once(self, topic: str, text: str) -> None:
        """Say something, unless this topic has been spoken of."""
        if topic not in self._said:
            self._said.add(topic)
            self._say(text)

    def _wait(self) -> None:
        self._pause = min(_LONGEST_PAUSE, 1.3 * self._pause)
        deadline = time.monotonic() + self._pause
        while time.monotonic() < deadline:
            self._idle()

    def note_silence(self, error: SchedulerError) -> None:
        """Say that SLURM is away, once for each time that it is."""
        self.say_once("silence", f"SLURM does not answer; waiting for it. ({error})")

    def patiently(self, ask: Callable[[], _Answer]) -> _Answer:
        """Return SLURM's answer to a question, however long it is silent."""
        while True:
            try:
                return ask()
            except SchedulerError as error:
                if not error.is_silence:
                    raise
                self.note_silence(error)
                self._wait()

    def note_answer(self, listed: dict[str, Any]) -> None:
        """Take squeue's answer, and cancel any job that came in after we had given it up."""
        self._said.discard("silence")
        late = {i: job for i, job in listed.items() if job.script in self.disowned}
        self.queue.cancel({job_id: job for job_id, job in late.items() if not job.has_ended})

    def submit(
        self, module: str, name: str, plans: Sequence[Any], arguments: Callable[[], list[str]]
    ) -> Iterator[Receipt]:
        """Submit a job for each plan, which the ``main`` of ``module`` carries out.

        ``arguments`` are asked for at each try, because jobs to depend on may end meanwhile.
        """
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", name)[-150:]
        waiting, size = [pickle.dumps(plan) for plan in plans], self._array_size
        while waiting:
            batch = waiting[:size]
            try:
                receipts = self._attempt(module, name, batch, arguments())
            except SchedulerError as error:
                if len(batch) > 1 and (error.is_full_queue or "array" in str(error)):
                    size = math.ceil(len(batch) / 2)
                elif error.is_full_queue:
                    self.say_once(
                        "full",
                        "SLURM takes no more of your jobs now; waiting for room. A limit of 0 jobs "
                        "never lifts; if that is yours, stop and choose another account or QOS. "
                        f"({' '.join(str(error).split())})",
                    )
                    self._wait()
                else:
                    raise
                continue
            yield from receipts
            del waiting[: len(receipts)]

    def _attempt(
        self, module: str, name: str, plans: list[bytes], arguments: Sequence[str]
    ) -> list[Receipt]:
        """Call sbatch once; return nothing if it turns out that the call was lost."""
        # The name is new for every call, so SLURM's list tells whether this one got through.
        stem, is_array = f"job-{secrets.token_hex(4)}", len(plans) > 1
        tasks = [f"{stem}_{number}" for number in range(len(plans))] if is_array else [stem]
        records, log = self._work.records, self._work.logs / f"{name}.{stem}"
        for task, plan in zip(tasks, plans, strict=True):
            (records / f"{task}.pickle").write_bytes(plan)
            # A network disk is slow to show a new file, but not to show a known file's new lines.
            (records / f"{task}.jsonl").touch()
        command = shlex.join(python_command(module, self._work.path, name, stem))
        script = records / f"{stem}.sh"
        number = '_"$SLURM_ARRAY_TASK_ID"' * is_array
        script.write_bytes(os.fsencode(f"#!/bin/sh\nexec {command}{number}\n"))
        output = f"{_literal(log)}{'_%a' * is_array}.log"
        ours = [f"--output={output}", f"--error={output}", "--open-mode=append"]
        ours += [f"--array=0-{len(plans) - 1}"] * is_array
        job, is_refused, self.has_tried = None, False, True
        try:
            job = self._send([f"--job-name={name}", *arguments, *ours], script)
        except SchedulerError:
            is_refused = True
            raise
        finally:
            if not job:
                self.disowned.add(script.name)
                for file in records.glob(f"{stem}*"):
                    # While its script is here, a later run looks for the job.
                    if file != script or is_refused:
                        file.unlink()
        if not job:
            return []
        self._pause = 1.0
        suffixes = [task.removeprefix(stem) for task in tasks]
        return [Receipt(stem + end, job + end, f"{log}{end}.log") for end in suffixes]

    def _send(self, arguments: list[str], script: Path) -> str | None:
        try:
            return self.queue.submit(arguments, script)
        except SchedulerError as error:
            if not error.is_silence:
                raise
            self.note_silence(error)
        self._wait()
        for job_id, job in self.patiently(self.queue.jobs).items():
            if job.script == script.name:
                self.queue.use(job.cluster)
                return job_id.partition("_")[0]
        return None
