"""The jobs that an earlier run left in a work folder."""

import time
from collections.abc import Callable

from natflow._errors import InputError
from natflow.execution._journal import FINISHED, WorkFolder
from natflow.execution.slurm._scheduler import Job, Queue, SchedulerError

_CANCEL_SECONDS = 120.0


def _active_jobs(queue: Queue, say: Callable[[str], None], patient: bool) -> dict[str, Job]:
    has_said = False
    while True:
        try:
            return queue.active()
        except SchedulerError as error:
            if not (patient and error.is_silence):
                raise
            if not has_said:
                say(f"SLURM does not answer; waiting for it. ({error})")
            has_said = True
            time.sleep(5)


def clear_earlier_jobs(work: WorkFolder, say: Callable[[str], None], patient: bool = False) -> None:
    """Refuse a folder where submitted jobs still run, and cancel those of a killed runner."""
    if not work.about() or not any(work.records.glob("job-*.sh")):
        return
    queue, is_left = Queue(work.records), work.is_left_to_slurm()
    is_complete = all(step["state"] in FINISHED for step in work.steps().values())
    if is_complete and not is_left:
        return
    try:
        if not (active := _active_jobs(queue, say, patient and not is_complete)):
            return
        if is_complete:  # Only the follow-up job can be waiting, and it has nothing to do.
            waiting = {job_id: job for job_id, job in active.items() if job.state == "PENDING"}
            queue.cancel(waiting)
            queue.wait_for(active, _CANCEL_SECONDS)
            return
        if is_left:
            where = "".join(f"--clusters={name} " for name in queue.clusters if name)
            arrays = dict.fromkeys(job_id.partition("_")[0] for job_id in active)
            raise InputError(
                f"{work.path}: is in use by SLURM jobs of an earlier run; wait for them "
                f"(natflow status), or stop them with: scancel {where}{' '.join(arrays)}"
            )
        say(f"Cancelling {len(active)} SLURM job(s) that an earlier run left behind.")
        queue.cancel(active)
        if not queue.wait_for(active, _CANCEL_SECONDS):
            raise SchedulerError("they were cancelled, but have not ended yet")
    except SchedulerError as error:
        if not is_complete:
            raise InputError(
                f"{work.path}: SLURM jobs of an earlier run may still write here ({error}); try "
                f"again later, or delete {work.records} if you know that they have ended"
            ) from None
