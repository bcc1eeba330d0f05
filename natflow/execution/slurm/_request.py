"""What a job asks for."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nipype.pipeline.engine import Node

from natflow.execution._estimates import job_minutes, states_time
from natflow.execution.slurm._limits import Limits
from natflow.execution.slurm._options import option, to_megabytes, to_minutes
from natflow.interfaces._node import StepNode
from natflow.settings._run import RunSettings

# The estimates come from one machine, and a job that outgrows its request must start again.
_TIME_MARGIN, _STARTUP_MINUTES = 4.0, 10.0
_MEMORY_MARGIN, _SPARE_GB = 1.5, 0.5
# Larger requests wait longer in the queue than they save.
_USUAL_CORES = 8


class Request(NamedTuple):
    """A job's resources; what is infinite is left to SLURM."""

    cores: float = 0
    memory_mb: float = 0
    minutes: float = 0

    def fits(self, limits: Limits) -> bool:
        """Tell whether a partition allows this much."""
        return all(
            mine <= most or math.isinf(mine) for mine, most in zip(self, limits[1:4], strict=True)
        )

    def at_least(self, other: "Request") -> "Request":
        """Return the larger of each resource."""
        return Request(*map(max, self, other))

    def arguments(self, theirs: Sequence[str]) -> Iterator[str]:
        """Yield this request as arguments that follow the user's."""
        yield f"--cpus-per-task={self.cores:.0f}"
        if math.isfinite(self.memory_mb):
            # sbatch refuses two ways to state memory at once.
            per_core = f"--mem-per-cpu={math.ceil(self.memory_mb / self.cores)}M"
            yield per_core if option(theirs, "mem-per-cpu") else f"--mem={self.memory_mb:.0f}M"
        if math.isfinite(self.minutes):
            yield f"--time={self.minutes:.0f}"


def usual_memory_mb(nodes: Sequence[Node]) -> float:
    """Return the memory for nodes that run one after another, with its margin."""
    return 1024 * (_MEMORY_MARGIN * max(node.mem_gb for node in nodes) + _SPARE_GB)


def _cores(nodes: Sequence[Node]) -> int:
    """Return the threads that the job uses on average, and at least what a stock node demands."""
    weights = [job_minutes(node) + 1e-6 for node in nodes]
    mean = sum(w * node.n_procs for w, node in zip(weights, nodes, strict=True)) / sum(weights)
    return max([round(mean), *(node.n_procs for node in nodes if not isinstance(node, StepNode))])


def _estimate(nodes: Sequence[Node], settings: RunSettings, default_minutes: float) -> Request:
    minutes = (_TIME_MARGIN * sum(map(job_minutes, nodes)) + _STARTUP_MINUTES) * settings.time_scale
    if not all(map(states_time, nodes)):
        minutes = max(minutes, default_minutes)
    return Request(
        min(_cores(nodes), settings.jobs or _USUAL_CORES),
        math.ceil(usual_memory_mb(nodes) * settings.memory_scale),
        math.ceil(minutes) if math.isfinite(minutes) else minutes,
    )


def _stated(theirs: Sequence[str], cores: float) -> dict[str, float]:
    """Return the resources that the user's arguments set."""
    stated: dict[str, float] = {}
    if (text := option(theirs, "cpus-per-task")).isdecimal():
        cores = stated["cores"] = int(text)
    for name, factor in (("mem", 1), ("mem-per-cpu", cores), ("mem-per-gpu", math.inf)):
        if text := option(theirs, name):
            stated["memory_mb"] = factor * to_megabytes(text)
    if text := option(theirs, "time"):
        stated["minutes"] = to_minutes(text)
    return stated


def make_request(
    nodes: Sequence[Node],
    settings: RunSettings,
    theirs: Sequence[str],
    partitions: Sequence[Limits],
    least: Request,
) -> tuple[Request, dict[str, str]]:
    """Return what to ask for nodes that run one after another, and a sentence on each cut.

    ``theirs`` are the user's sbatch arguments, which are never cut. ``least`` is what a killed
    job showed to be needed.
    """
    default_minutes = min(min(limits.default_minutes, limits.minutes) for limits in partitions)
    request = _estimate(nodes, settings, default_minutes)
    stated = _stated(theirs, request.cores)
    request = request._replace(**stated).at_least(least)
    if any(map(request.fits, partitions)):
        return request, {}
    needed = Request(
        1,
        1024 * max(0 if hasattr(node, "guessed_gb") else node.mem_gb for node in nodes),
        sum(map(job_minutes, nodes)),
    )
    limits = max(partitions, key=lambda p: (needed.memory_mb <= p.memory_mb, p.minutes))
    notes = {}
    for field, unit in zip(Request._fields, ("cores", "MB", "minutes"), strict=True):
        asked, most, need = (getattr(source, field) for source in (request, limits, needed))
        # Memory below the estimate is for SLURM to refuse; a time limit is worth a try.
        is_too_little = field == "memory_mb" and need > most
        if most < asked < math.inf and asked != stated.get(field) and not is_too_little:
            request = request._replace(**{field: most})
            notes[f"{field} {need > most}"] = (
                f"A job asks for {most:,.0f} {unit} and not {asked:,.0f}, because partition "
                f"{limits.partition} or the QOS allows no more."
            ) + f" It is expected to need {need:,.0f}, so it may run out." * (need > most)
    return request, notes
