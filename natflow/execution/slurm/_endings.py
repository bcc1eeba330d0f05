"""Why a job ended without a word, or will never start."""

import re
from contextlib import suppress
from pathlib import Path

from natflow.execution.slurm._scheduler import Job, Queue, SchedulerError, call

OUT_OF_MEMORY, OUT_OF_TIME = "OUT_OF_MEMORY", "TIMEOUT"
ACCIDENTS = ("NODE_FAIL", "BOOT_FAIL", "PREEMPTED")
_CAUSES = {
    "CANCELLED": "was cancelled",
    OUT_OF_TIME: "ran out of time",
    OUT_OF_MEMORY: "ran out of memory",
    "NODE_FAIL": "lost its compute node",
    "PREEMPTED": "was preempted",
}
ADVICE = {
    OUT_OF_TIME: "; raise --time-scale, or any --time in --sbatch-args",
    OUT_OF_MEMORY: "; raise --memory-scale, or any --mem in --sbatch-args",
}
# What SLURM writes to a job's log. Without control groups, only this tells of a memory kill.
_LOG_MARKS = {
    r"oom.kill|[Ee]xceeded (job |step )?(virtual )?memory limit": OUT_OF_MEMORY,
    "DUE TO TIME LIMIT": OUT_OF_TIME,
    "DUE TO NODE FAILURE": "NODE_FAIL",
    "DUE TO PREEMPTION": "PREEMPTED",
    " CANCELLED AT ": "CANCELLED",
}
# Limits on a single job, which no waiting lifts.
_NEVER = re.compile(
    r"Partition(TimeLimit|Config|NodeLimit)|MaxMemPerLimit|Per(Job|Node)|QOSMin|BadConstraints"
    r"|(QOS|Account)NotAllowed"
)


def bars_for_ever(job: Job) -> bool:
    """Tell whether a job waits for something that will not change, in at least one partition."""
    return job.state == "PENDING" and bool(_NEVER.search(job.reason))


def final_state(queue: Queue, job_id: str, job: Job | None, log: Path) -> str | None:
    """Return how a job ended: by squeue if that is telling, else by its log, else by sacct."""
    if job and job.state not in ("FAILED", "CANCELLED"):
        return job.state
    with suppress(OSError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 4096))
        tail = file.read().decode(errors="replace")
        for mark, state in _LOG_MARKS.items():
            if re.search(mark, tail):
                return state
    if job:
        return job.state
    with suppress(SchedulerError, IndexError):
        options = ("-nXP", "--format=State", f"--jobs={job_id}")
        return call("sacct", *options, cluster=queue.clusters[0]).split()[0]
    return None


def cause_of_end(job_id: str, job: Job | None, state: str | None) -> str:
    """Return in words what became of a job."""
    if state in _CAUSES:
        return f"SLURM job {job_id} {_CAUSES[state]}"
    detail = f" in the state {state}" if state else ""
    detail += f" ({job.reason})" if job and job.reason != "None" else ""
    return f"SLURM job {job_id} ended{detail} before the step did"
