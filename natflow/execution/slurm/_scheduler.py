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
_ENDED = re.compile(
    "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"
)
# A user's defaults that would hide jobs from us or change what sbatch does, and, where we run in a
# job ourselves, the description of that job.
_WITHHELD = re.compile(
    r"S(QUEUE|INFO|CANCEL|ACCT|CONTROL)_|SBATCH_(ARRAY_INX|WAIT)$"
    r"|SLURM_(?!CONF|CLUSTERS$|JWT$|SACK)"
)
_SILENT = re.compile(
    "timed out|Unable to contact|Zero Bytes|Connection (refused|reset)|Communication|did not answer"
    "|Transport endpoint|standby mode|Unexpected m|Unable to establish|persistent connection"
    "|Problem talking|Broken pipe",
    re.IGNORECASE,
)
# sbatch ends every refusal by an accounting limit with this, after a line that names the limit.
_SOME_LIMIT = "job submit limit"


class SchedulerError(RuntimeError):
    """A SLURM command failed; the message is its own."""

    @property
    def is_silence(self) -> bool:
        """Whether no answer came, so that the command may or may not have taken effect."""
        return bool(_SILENT.search(str(self)))

    @property
    def is_full_queue(self) -> bool:
        """Whether the same job will be accepted once others have ended."""
        text = str(self)
        if re.search("(Max|Grp)Submit|temporarily|queue full|try again", text):
            return True
        return _SOME_LIMIT in text and not re.search(r"\b(QOS|Assoc|Max)[A-Z]\w+", text)


class Job(NamedTuple):
    """A job, or a task of an array, as squeue lists it."""

    state: str
    reason: str
    script: str = ""
    cluster: str = ""

    @property
    def has_ended(self) -> bool:
        return bool(_ENDED.fullmatch(self.state))


def require_slurm() -> None:
    """Refuse to start on a machine that cannot submit."""
    if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
        raise InputError(
            f"SLURM's {missing[0]} is not on the PATH; run on a cluster's login node, "
            "or use --plugin MultiProc"
        )


def call(program: str, *arguments: str, cluster: str = "") -> str:
    """Run one of SLURM's programs, for another cluster if one is named, and return its output."""
    try:
        done = subprocess.run(
            [program, *[f"--clusters={cluster}"] * bool(cluster), *arguments],
            env={name: value for name, value in os.environ.items() if not _WITHHELD.match(name)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C is for the runner, and must not look like a refusal.
        )
    except subprocess.TimeoutExpired:
        raise SchedulerError(f"{program} did not answer in {_COMMAND_SECONDS} s") from None
    except OSError as error:
        raise SchedulerError(f"{program} cannot be run: {error.strerror}") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise SchedulerError(said or f"{program} ended with exit code {done.returncode}")
    return os.fsdecode(done.stdout)


class Queue:
    """The jobs whose scripts lie in one folder, which also remembers their cluster."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._note = folder, folder / "clusters"

    @property
    def clusters(self) -> list[str]:
        """Where the jobs may be; an empty name stands for the cluster that we are on."""
        return self._note.read_text().split(",") if self._note.exists() else [""]

    def use(self, clusters: str) -> None:
        """Look for the jobs on these clusters from now on."""
        if clusters and clusters.split(",") != self.clusters:
            self._note.write_text(clusters)

    def submit(self, arguments: Iterable[str], script: Path) -> str:
        """Submit a script and return the job's id. Later jobs go to the same cluster."""
        where = [f"--clusters={','.join(self.clusters)}"] * any(self.clusters)
        said = call(
            "sbatch", *arguments, *where, "--parsable", f"--chdir={self.folder}", str(script)
        )
        if not (found := re.search(r"^(\d+)(?:;(\S+))?$", said, re.MULTILINE)):
            raise SchedulerError(f"sbatch gave no job id: {said.strip() or 'it printed nothing'}")
        self.use(found[2])
        return found[1]

    def jobs(self) -> dict[str, Job]:
        """Return by id the jobs that SLURM remembers, in one call."""
        options = ["--noheader", "--all", "--array", "--states=all", "--format=%i|%T|%r|%o"]
        options.append(f"--user={self.folder.stat().st_uid}")
        row = rf"^(\w+)\|(\w+)\|([^|\n]*)\|{re.escape(str(self.folder))}/([\w.-]+)"
        return {
            job_id: Job(state, reason, script, cluster)
            for cluster in self.clusters
            for job_id, state, reason, script in re.findall(
                row, call("squeue", *options, cluster=cluster), re.MULTILINE
            )
        }

    def active(self) -> dict[str, Job]:
        """Return the jobs that have not ended."""
        return {job_id: job for job_id, job in self.jobs().items() if not job.has_ended}

    def cancel(self, jobs: dict[str, Job]) -> None:
        """Ask SLURM to cancel jobs. Some may have ended, so only squeue tells the result."""
        for cluster in {job.cluster for job in jobs.values()}:
            with suppress(SchedulerError):
                call("scancel", *(i for i in jobs if jobs[i].cluster == cluster), cluster=cluster)

    def wait_for(self, jobs: dict[str, Job], seconds: float) -> bool:
        """Wait up to ``seconds``, and tell whether these jobs have ended."""
        deadline = time.monotonic() + seconds
        while (left := jobs.keys() & self.active()) and time.monotonic() < deadline:
            time.sleep(0.5)
        return not left
