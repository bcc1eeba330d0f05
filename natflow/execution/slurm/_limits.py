"""The most that a job can have, by its partitions and its quality of service (QOS)."""

import math
import os
import pwd
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from natflow.execution.slurm._options import option, to_megabytes, to_minutes
from natflow.execution.slurm._scheduler import SchedulerError, call


class Limits(NamedTuple):
    """What holds in one partition; infinite where there is no limit or it is unknown."""

    partition: str = ""
    cores: float = math.inf
    memory_mb: float = math.inf
    minutes: float = math.inf
    default_minutes: float = math.inf


def _rows(program: str, *arguments: str, cluster: str = "") -> list[list[str]]:
    lines = call(program, *arguments, cluster=cluster).splitlines()
    return [line.split("|") for line in lines if "|" in line]


def _field(text: str, name: str) -> str:
    return found[1] if (found := re.search(rf"(?:^|[ ,]){name}=([^ ,]*)", text)) else ""


def _job_qos(arguments: Sequence[str]) -> str:
    if named := option(arguments, "qos"):
        return named
    user = pwd.getpwuid(os.getuid()).pw_name
    columns = "format=DefaultAccount,Account,DefaultQOS,QOS"
    for usual, account, default, allowed in _rows(
        "sacctmgr", "-nP", "show", "user", user, "withassoc", columns
    ):
        if account == (option(arguments, "account") or usual):
            return default or ("normal" if "," in allowed else allowed)
    return "normal"


def _qualities(arguments: Sequence[str]) -> tuple[str, dict[str, list[str]]]:
    """Return the job's QOS, and each one's flags, time, and resources per job and per node."""
    with suppress(SchedulerError, KeyError, ValueError):  # Many clusters keep no accounts.
        rows = _rows(
            "sacctmgr", "-nP", "show", "qos", "format=Name,Flags,MaxWall,MaxTRES,MaxTRESPerNode"
        )
        return _job_qos(arguments), {name: rest for name, *rest in rows}
    return "", {}


def _under(limits: Limits, qualities: list[list[str]], overrides: bool) -> Limits:
    """Apply the first QOS that sets each limit."""
    times = [to_minutes(row[1]) for row in qualities]
    lifted = any("PartitionTimeLimit" in row[0] for row in qualities)
    resources = [",".join(row[2:]) for row in qualities]
    cores = [float(_field(text, "cpu") or "inf") for text in resources]
    memory = [to_megabytes(_field(text, "mem")) for text in resources]

    def first(values: list[float]) -> float:
        return next(filter(math.isfinite, values[::-1] if overrides else values), math.inf)

    return limits._replace(
        cores=min(limits.cores, first(cores)),
        memory_mb=min(limits.memory_mb, first(memory)),
        minutes=min(math.inf if lifted else limits.minutes, first(times)),
    )


def read_limits(arguments: Sequence[str], cluster: str) -> list[Limits]:
    """Return the limits in each partition that a job with these sbatch arguments may run in."""
    try:
        options = ("--noheader", "--all", "--exact", "--format=%P|%c|%m|%l|%L")
        nodes = _rows("sinfo", *options, cluster=cluster)
        details = call("scontrol", "--all", "--oneliner", "show", "partition", cluster=cluster)
    except SchedulerError as error:
        if error.is_silence:
            raise
        return [Limits()]  # sbatch will say what is wrong.
    default = next((row[0].rstrip("*") for row in nodes if row[0].endswith("*")), "")
    described = {_field(line, "PartitionName"): line for line in details.splitlines()}
    own, qualities = _qualities(arguments)
    found = []
    for name in (option(arguments, "partition") or default).split(","):
        rows, line = [row for row in nodes if row[0].rstrip("*") == name], described.get(name, "")
        limits = Limits(name)
        with suppress(ValueError, IndexError):
            most_mb = to_megabytes(_field(line, "MaxMemPerNode"))
            limits = Limits(
                name,
                max(int(row[1]) for row in rows),
                min(most_mb, max(int(row[2]) for row in rows)),
                to_minutes(rows[0][3]),
                min(to_minutes(rows[0][3]), to_minutes(rows[0][4])),
            )
        applied = [qualities[qos] for qos in (_field(line, "QoS"), own) if qos in qualities]
        found.append(_under(limits, applied, "OverPartQOS" in qualities.get(own, [""])[0]))
    return found
