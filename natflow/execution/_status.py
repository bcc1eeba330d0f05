"""How far the latest run in a work folder is, from its records and from SLURM."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from natflow.execution._failure import Failure
from natflow.execution._journal import FINISHED, UNDER_WAY, Event, WorkFolder, failure_of
from natflow.execution._lock import is_locked
from natflow.execution.slurm._endings import ADVICE, bars_for_ever, cause_of_end, final_state
from natflow.execution.slurm._scheduler import Job, Queue, SchedulerError


@dataclass(frozen=True)
class Status:
    """A run's ``state`` (finished, running, failed, stopped or unknown) and that of each step."""

    state: str
    plugin: str
    steps: dict[str, str]
    failures: list[Failure]
    notes: list[str]


def _judge_steps(
    work: WorkFolder, jobs: dict[str, Job] | None
) -> tuple[dict[str, str], list[Failure]]:
    """Return each step's state and the failures, given the ``jobs`` that were listed just before.

    A job that is cancelled or killed records nothing, so its steps only seem to be under way.
    """
    steps = work.steps()
    states = {name: step["state"] for name, step in steps.items()}
    failures = [failure_of(step) for step in steps.values() if step["state"] == "failed"]
    unfinished: dict[str, list[Event]] = defaultdict(list)
    for step in steps.values():
        if "job" in step and step["state"] in (*UNDER_WAY, "failed"):
            unfinished[step["job"]].append(step)
    spoilt = {step.get("stage", "") for members in unfinished.values() for step in members}
    for job_id, members in unfinished.items() if jobs is not None else ():
        job = jobs and jobs.get(job_id)
        if job and (not job.has_ended or job.state == "COMPLETED"):
            continue
        lost = [step for step in members if step["state"] in UNDER_WAY]
        states.update({step["step"]: "waiting" for step in lost})
        if lost == members and members[0].get("after") not in spoilt:
            step = next((step for step in lost if step["state"] == "running"), lost[0])
            log = Path(step["log"])
            state = final_state(Queue(work.records), job_id, job or None, log)
            cause = cause_of_end(job_id, job or None, state) + ADVICE.get(state or "", "")
            failures.append(Failure(step["step"], cause, str(log) if log.exists() else None))
            states[step["step"]] = "failed"
    return states, failures


def read_status(work: WorkFolder) -> Status | None:
    """Return the status of the latest run, or None if nothing has run here."""
    if not (about := work.about()):
        return None
    has_runner = is_locked(work.lock)
    jobs, notes = None, []
    asks_slurm = any("job" in s and s["state"] in UNDER_WAY for s in work.steps().values())
    is_complete = all(step["state"] in FINISHED for step in work.steps().values())
    asks_slurm |= work.is_left_to_slurm() and not is_complete
    if asks_slurm:
        try:
            jobs = Queue(work.records).jobs()
        except SchedulerError as error:
            notes.append(f"SLURM does not answer, so jobs may have ended unnoticed: {error}")
    steps, failures = _judge_steps(work, jobs)
    active = [job for job in (jobs or {}).values() if not job.has_ended]
    if reasons := {job.reason for job in active if job.state == "PENDING"} - {"Dependency", "None"}:
        notes.append(f"SLURM holds jobs back for: {', '.join(sorted(reasons))}")
    if any(map(bars_for_ever, active)):
        notes.append("That is a limit on each job, which no waiting lifts in that partition.")
    under_way = any(state in UNDER_WAY for state in steps.values())
    goes_on = bool(active) and work.is_left_to_slurm() and not is_complete
    if goes_on and failures:
        notes.append("Jobs that ran out of memory or time are tried again once the others end.")
    if (
        has_runner
        or goes_on
        or (under_way and jobs is not None and about["plugin"] == "SLURMGraph")
    ):
        state = "running"
    elif steps and set(steps.values()) <= set(FINISHED):
        state = "finished"
    elif under_way and asks_slurm and jobs is None:
        state = "unknown"
    else:
        state = "failed" if failures else "stopped"
        if not active:
            steps = {name: "waiting" if was in UNDER_WAY else was for name, was in steps.items()}
    return Status(state, about["plugin"], steps, failures, notes)
