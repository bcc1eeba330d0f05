"""Where and how a workflow runs. None of this changes a result."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

from natflow.settings._base import Settings, flag, setting

_SLURM_ONLY = ("partition", "account", "sbatch_args", "max_jobs", "time_scale", "memory_scale")


@dataclass(frozen=True, kw_only=True)
class RunSettings(Settings):
    """Where and how to run."""

    plugin: str = setting(
        "MultiProc",
        "run in this process, in local workers, as SLURM jobs that this process follows, "
        "or as SLURM jobs submitted all at once",
        choices=("Linear", "MultiProc", "SLURM", "SLURMGraph"),
    )
    jobs: int | None = setting(
        None,
        "most CPU cores to use, on SLURM for each job; by default all that are allotted",
        minimum=1,
        metavar="N",
    )
    memory_gb: float | None = setting(
        None,
        "memory that local steps may use together; by default nine tenths of what is allotted",
        minimum=0.1,
        metavar="GB",
    )
    work_dir: Path | None = setting(
        None, "folder for the steps' cached results; by default OUT/work", metavar="FOLDER"
    )
    quiet: bool = setting(False, "show no progress")
    partition: str | None = setting(None, "SLURM partition", metavar="NAME")
    account: str | None = setting(None, "SLURM account", metavar="NAME")
    sbatch_args: str = setting(
        "", "further sbatch arguments, as in --sbatch-args='--qos=long'", metavar="TEXT"
    )
    max_jobs: int = setting(100, "most SLURM jobs to run at once", minimum=1, metavar="N")
    time_scale: float = setting(
        1.0, "multiply each SLURM job's time limit by this", minimum=0.01, maximum=1000, metavar="X"
    )
    memory_scale: float = setting(
        1.0, "multiply each SLURM job's memory by this", minimum=0.01, maximum=1000, metavar="X"
    )
    wait: bool = setting(False, "with SLURMGraph, stay until the jobs have ended")

    def _conflicts(self) -> Iterator[str]:
        try:
            names = {word.partition("=")[0] for word in shlex.split(self.sbatch_args)}
            for name in sorted(names & {"-a", "--array", "--wrap"}):
                yield f"--sbatch-args cannot have {name}: natflow makes its own scripts and arrays"
        except ValueError as error:
            yield f"--sbatch-args cannot be split into arguments: {str(error).lower()}"
        if self.plugin.startswith("SLURM"):
            return
        for declared in fields(self):
            if declared.name in _SLURM_ONLY and getattr(self, declared.name) != declared.default:
                yield f"{flag(declared.name)} needs --plugin SLURM or --plugin SLURMGraph"
