"""The cores and memory that this process may use: its allocation, not the whole machine."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield our control group and its parents, in either version of the layout."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                relative = Path(group.lstrip("/"))
                for part in (relative, *relative.parents):
                    yield _CGROUP_ROOT / controllers / part


def _numbers(*files: Path) -> list[int]:
    """Return the numbers in these files, or none if a file is absent or states no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def allotted_cores() -> int:
    """Return the cores that affinity, control groups and a SLURM allocation leave us."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    limits.append(_variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE"))
    for folder in _cgroup_folders("cpu"):
        old_style = (folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if quota := _numbers(folder / "cpu.max") or _numbers(*old_style):
            limits.append(math.ceil(quota[0] / quota[1]))
    return min((limit for limit in limits if limit), default=1)


def allotted_memory_gb() -> float:
    """Return the memory that the machine, control groups and a SLURM allocation leave us."""
    per_core = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    limits = [psutil.virtual_memory().total, (_variable("SLURM_MEM_PER_NODE") or per_core) * 2**20]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") or _numbers(folder / "memory.limit_in_bytes")
    return min(limit for limit in limits if limit) / 1e9
