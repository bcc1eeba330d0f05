"""What the user has told sbatch, in arguments or in the environment."""

import math
import os
import re
import shlex
from collections.abc import Sequence

from nipype.pipeline.engine import Node

from natflow.settings._run import RunSettings

# Each option's short form and variable. Our own requests outrank the variables for them.
_OTHER_NAMES = {
    "partition": ("-p", "SBATCH_PARTITION"),
    "account": ("-A", "SBATCH_ACCOUNT"),
    "qos": ("-q", "SBATCH_QOS"),
    "clusters": ("-M", "SBATCH_CLUSTERS"),
    "cpus-per-task": ("-c", ""),
    "time": ("-t", ""),
    "dependency": ("-d", ""),
}


def user_arguments(nodes: Sequence[Node], settings: RunSettings) -> list[str]:
    """Return the run's sbatch arguments, followed by those in the nodes' ``plugin_args``."""
    named = {"--partition": settings.partition, "--account": settings.account}
    arguments = [f"{name}={value}" for name, value in named.items() if value]
    if not any(node.plugin_args.get("overwrite") for node in nodes):
        arguments += shlex.split(settings.sbatch_args)
    for text in dict.fromkeys(node.plugin_args.get("sbatch_args", "") for node in nodes):
        arguments += shlex.split(text)
    return arguments


def option(arguments: Sequence[str], name: str) -> str:
    """Return the value that sbatch will take for an option, or an empty text."""
    short, variable = _OTHER_NAMES.get(name, ("", ""))
    value = os.environ.get(variable, "")
    long = (f"--{name}", "--cluster") if name == "clusters" else (f"--{name}",)
    for argument, following in zip(arguments, [*arguments[1:], ""], strict=False):
        if argument in long or (short and argument == short):
            value = following
        elif argument.partition("=")[0] in long:
            value = argument.partition("=")[2]
        elif short and argument.startswith(short):
            value = argument.removeprefix(short)
    return value


def to_minutes(text: str) -> float:
    """Read a time in any of SLURM's forms; no time and no limit give infinity."""
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return math.inf
    parts = [int(part) for part in found[2].split(":")]
    units = (60, 1, 1 / 60) if found[1] or len(parts) == 3 else (1, 1 / 60)
    minutes = 1440 * int(found[1] or 0) + sum(n * u for n, u in zip(parts, units, strict=False))
    return math.ceil(minutes) or math.inf


def to_megabytes(text: str) -> float:
    """Read an amount of memory; none and no limit give infinity."""
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?)([KMGT]?)B?", text.upper())):
        return math.inf
    return math.ceil(float(found[1]) * 1024 ** ("KMGT".index(found[2] or "M") - 1)) or math.inf
