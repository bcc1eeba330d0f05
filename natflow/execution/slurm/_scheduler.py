"""SLURM's commands. No shell is involved, so every name and path stays text."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from natflow._errors import InputError

_COMMAND_SECONDS = 120
# fmt: off
_ENDED = (
    "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY",
    "PREEMPTED", "TIMEOUT",
)
# fmt: on
_CAUSES = {
    "CANCELLED": "was cancelled",
    "TIMEOUT": "ran out of time; raise --time-scale, or any --time in --sbatch-args",
    "OUT_OF_MEMORY": "ran out of memory; raise --memory-scale, or any --mem in --sbatch-args",
    "NODE_FAIL": "lost its compute node",
    "PREEMPTED": "was preempted",
}
# What SLURM writes to a job's log, for when squeue has forgotten the job and there is no sacct.
_LOG_MARKS = {
    "DUE TO TIME LIMIT": "TIMEOUT",
    "oom-kill": "OUT_OF_MEMORY",
    "oom_kill": "OUT_OF_MEMORY",
    "DUE TO NODE FAILURE": "NODE_FAIL",
    "DUE TO PREEMPTION": "PREEMPTED",
    " CANCELLED AT ": "CANCELLED",
}


class SchedulerError(RuntimeError):
    """A SLURM command failed; the message is its own."""


class Job(NamedTuple):
    """A job as squeue lists it."""

    state: str
    reason: str

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED


def require_slurm() -> None:
    """Refuse to start on a machine that cannot submit."""
    if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
        raise InputError(
            f"SLURM's {missing[0]} is not on the PATH; run on a cluster's login node, "
            "or use --plugin MultiProc"
        )


def _call(*command: str) -> str:
    # A user's own defaults for these commands would hide jobs from us.
    hiding = ("SQUEUE_", "SINFO_", "SCANCEL_", "SACCT_")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(hiding)}
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C is for the runner, and must not look like a refusal.
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SchedulerError(f"{command[0]} did not answer: {error}") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise SchedulerError(said or f"{command[0]} ended with exit code {done.returncode}")
    return os.fsdecode(done.stdout)


def submit(arguments: Iterable[str], script: Path) -> str:
    """Submit a script to run in its own folder, and return the job's id."""
    said = _call("sbatch", *arguments, "--parsable", f"--chdir={script.parent}", str(script))
    if found := re.search(r"^(\d+)(;\S+)?$", said, re.MULTILINE):
        return found[1]
    raise SchedulerError(f"sbatch gave no job id: {said.strip() or 'it printed nothing'}")


def list_jobs(folder: Path) -> dict[str, Job]:
    """Return by id the jobs that run in ``folder`` and that SLURM remembers, in one call."""
    owner = f"--user={folder.stat().st_uid}"
    said = _call("squeue", "--noheader", "--all", "--states=all", owner, "--format=%i|%T|%r|%Z")
    rows = (line.split("|", 3) for line in said.splitlines())
    return {row[0]: Job(row[1], row[2]) for row in rows if row[3:] == [str(folder)]}


def active_jobs(folder: Path) -> list[str]:
    """Return the ids of the jobs in ``folder`` that have not ended."""
    return [job_id for job_id, job in list_jobs(folder).items() if not job.has_ended]


def cancel(job_ids: list[str]) -> None:
    """Ask SLURM to cancel jobs. Some may have ended meanwhile, so only squeue tells the result."""
    with suppress(SchedulerError):
        _call("scancel", *job_ids)


def cancel_jobs(folder: Path, seconds: float) -> bool:
    """Cancel the jobs in ``folder``, wait up to ``seconds``, and tell whether all have ended."""
    deadline = time.monotonic() + seconds
    if active := active_jobs(folder):
        cancel(active)
    while active and (active := active_jobs(folder)) and time.monotonic() < deadline:
        time.sleep(0.5)
    return not active


def release(job_ids: list[str]) -> None:
    """Let jobs start that were submitted on hold."""
    _call("scontrol", "release", ",".join(job_ids))


class Limits(NamedTuple):
    """The most that a job can have in a partition; None where unknown or unlimited."""

    cores: int | None = None
    memory_mb: int | None = None
    minutes: int | None = None


def _minutes(text: str) -> int | None:
    if found := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):\d+", text):
        days, hours, minutes = (int(part or 0) for part in found.groups())
        return (days * 24 + hours) * 60 + minutes
    return None


def partition_limits(partition: str | None) -> Limits:
    """Return the limits of the named partitions, or of the default one."""
    try:
        said = _call("sinfo", "--noheader", "--all", "--exact", "--format=%P|%c|%m|%l")
        rows = [line.split("|") for line in said.splitlines()]
        if partition:
            rows = [row for row in rows if row[0].rstrip("*") in partition.split(",")]
        else:
            rows = [row for row in rows if row[0].endswith("*")]
        times = [_minutes(row[3]) for row in rows]
        return Limits(
            max(int(row[1]) for row in rows),
            max(int(row[2]) for row in rows),
            None if None in times else max(filter(None, times)),
        )
    except (SchedulerError, ValueError, IndexError):
        return Limits()  # sbatch will say what is wrong.


def _final_state(job_id: str, log: Path) -> str | None:
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 4096))
        tail = file.read().decode(errors="replace")
        if state := next((state for mark, state in _LOG_MARKS.items() if mark in tail), None):
            return state
    with suppress(SchedulerError, IndexError):
        return _call("sacct", "-nXP", "--format=State", f"--jobs={job_id}").split()[0]
    return None


def cause_of_end(job_id: str, job: Job | None, log: Path) -> str:
    """Return why a job ended that left no word of its own."""
    state = job.state if job and job.state != "FAILED" else _final_state(job_id, log)
    state = state or (job.state if job else None)
    if state in _CAUSES:
        return f"SLURM job {job_id} {_CAUSES[state]}"
    detail = f" in the state {state}" if state else ""
    detail += f" ({job.reason})" if job and job.reason != "None" else ""
    return f"SLURM job {job_id} ended{detail} before the step did"
