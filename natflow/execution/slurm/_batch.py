"""Turning steps into a SLURM job: what to ask for, and the script."""

import math
import os
import pickle
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from nipype.pipeline.engine import Node

from natflow.execution._journal import WorkFolder
from natflow.execution.local._worker import python_command
from natflow.execution.slurm._scheduler import Limits, partition_limits, require_slurm, submit
from natflow.settings._run import RunSettings

# The estimates come from one machine, and a job that outgrows its request is lost.
_TIME_MARGIN, _STARTUP_MINUTES = 4.0, 10.0
_MEMORY_MARGIN, _SPARE_GB = 1.5, 0.5
# Larger requests wait longer in the queue than they save.
_USUAL_CORES = 8


@dataclass(frozen=True)
class Part:
    """A step in a job. With ``share`` = (k, n) it is every nth item of a MapNode, from the kth."""

    step: str
    node: Node
    share: tuple[int, int] | None = None


def _option(arguments: Sequence[str], *names: str) -> str | None:
    """Return the last value that sbatch arguments give to an option."""
    value = None
    for argument, following in zip(arguments, [*arguments[1:], ""], strict=False):
        for name in names:
            prefix = f"{name}=" if name.startswith("--") else name
            if argument == name:
                value = following
            elif argument.startswith(prefix):
                value = argument.removeprefix(prefix)
    return value


def _literal(path: Path) -> str:
    """Escape a log's path for SLURM, where % starts a pattern unless there is a backslash."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


def resource_arguments(nodes: Sequence[Node], settings: RunSettings, limits: Limits) -> list[str]:
    """Return the cores, memory and time for nodes that run one after another."""
    cores = min(max(node.n_procs for node in nodes), settings.jobs or _USUAL_CORES)
    needed_mb = 1024 * max(node.mem_gb for node in nodes)
    memory_mb = (_MEMORY_MARGIN * needed_mb + 1024 * _SPARE_GB) * settings.memory_scale
    # A partition's limit may eat our margin; a need beyond it is for SLURM to refuse.
    if limits.memory_mb and needed_mb <= limits.memory_mb:
        memory_mb = min(memory_mb, limits.memory_mb)
    arguments = [
        f"--cpus-per-task={min(cores, limits.cores or cores)}",
        f"--mem={math.ceil(memory_mb)}M",
    ]
    # Nipype's own nodes state no time, so they get the partition's default.
    if all(hasattr(node, "minutes") or node.run_without_submitting for node in nodes):
        expected = sum(getattr(node, "minutes", 0.0) for node in nodes)
        minutes = math.ceil((_TIME_MARGIN * expected + _STARTUP_MINUTES) * settings.time_scale)
        arguments.append(f"--time={min(minutes, limits.minutes or minutes)}")
    return arguments


def user_arguments(nodes: Sequence[Node], settings: RunSettings) -> list[str]:
    """Return the run's sbatch arguments, followed by those in the nodes' ``plugin_args``."""
    named = {"--partition": settings.partition, "--account": settings.account}
    arguments = [f"{name}={value}" for name, value in named.items() if value]
    if not any(node.plugin_args.get("overwrite") for node in nodes):
        arguments += shlex.split(settings.sbatch_args)
    for node in nodes:
        arguments += shlex.split(node.plugin_args.get("sbatch_args", ""))
    return arguments


class Submitter:
    """Submits the jobs of one run, as ``job-1``, ``job-2`` and so on in its records folder."""

    def __init__(self, settings: RunSettings, work: WorkFolder) -> None:
        require_slurm()
        self._settings, self._work = settings, work
        self._limits: dict[str | None, Limits] = {}
        self.count = 0

    def _arguments(self, nodes: Sequence[Node], after: Sequence[str]) -> list[str]:
        theirs = user_arguments(nodes, self._settings)
        partition = _option(theirs, "--partition", "-p")
        if partition not in self._limits:
            self._limits[partition] = partition_limits(partition)
        ours = resource_arguments(nodes, self._settings, self._limits[partition])
        if _option(theirs, "--mem-per-cpu", "--mem-per-gpu"):  # sbatch refuses these with --mem
            ours = [argument for argument in ours if not argument.startswith("--mem=")]
        # The last of two values counts, so theirs override ours.
        arguments = ["--nodes=1", "--ntasks=1", *ours, *theirs]
        if conditions := [*filter(None, [_option(theirs, "--dependency", "-d")]), *after]:
            arguments += [f"--dependency={','.join(conditions)}", "--kill-on-invalid-dep=yes"]
        return arguments

    def submit(
        self, parts: Sequence[Part], after: Sequence[str] = (), hold: bool = False
    ) -> dict[str, str]:
        """Submit steps to run in order, and return the ``task``, ``job`` and ``log`` to record."""
        self.count += 1
        task = f"job-{self.count}"
        main = next((part for part in parts if not part.node.run_without_submitting), parts[0])
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", main.step)[-150:]
        log = self._work.logs / f"{name}.{task}.log"
        (self._work.records / f"{task}.pickle").write_bytes(pickle.dumps(list(parts)))
        command = python_command("natflow.execution.slurm._job", self._work.path, task, log)
        script = self._work.records / f"{task}.sh"
        script.write_bytes(os.fsencode(f"#!/bin/sh\nexec {shlex.join(command)}\n"))
        # A network disk is slow to show a new file, but not to show a known file's new lines.
        (self._work.records / f"{task}.jsonl").touch()
        arguments = [
            f"--job-name={name}",
            *self._arguments([part.node for part in parts], after),
            *(f"--output={_literal(log)}", f"--error={_literal(log)}", "--open-mode=append"),
            *["--hold"] * hold,
        ]
        return {"task": task, "job": submit(arguments, script), "log": str(log)}
