"""Running one node, in whichever process."""

import os
import time
import traceback
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

from nipype.pipeline.engine import Node

from natflow._errors import InputError
from natflow._progress import reporting_to
from natflow.execution import _stock
from natflow.execution._estimates import only_passes_on
from natflow.execution._failure import Failure, cause_of
from natflow.execution._memory import PeakMemory
from natflow.interfaces._cache import CachingNode
from natflow.interfaces._interface import StepInterface
from natflow.interfaces._threads import limit_threads


class Outcome(NamedTuple):
    """How a step ended, and its ``seconds``, ``peak_gb`` and ``asked_gb`` for the journal."""

    failure: Failure | None
    cost: dict[str, Any]


def is_finished(node: Node) -> bool:
    """Fetch a node's inputs and tell whether its cached result stands."""
    is_cached = node.is_cached()[0] if isinstance(node, CachingNode) else _stock.is_cached(node)
    is_forced = node.overwrite or (node.overwrite is None and node.interface.always_run)
    return is_cached and not is_forced


def is_portable(node: Node) -> bool:
    """Tell whether a new Python process could import the node's interface."""
    kind = type(node.interface)
    return kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__


def record_failure(step: str, error: BaseException, log: Path, node: Node) -> Failure:
    """Add the traceback and the node's inputs to the step's log."""
    problems = error.problems if isinstance(error, InputError) else ()
    try:
        with log.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(f"Step: {step}\nFolder: {node.output_dir()}\nInputs:{node.inputs}\n")
            file.writelines(traceback.format_exception(error))
    except OSError:
        return Failure(step, cause_of(error), None, problems)
    return Failure(step, cause_of(error), str(log), problems)


def run_step(step: str, node: Node, threads: int, log: Path, progress: Path) -> Outcome:
    """Run a node that is not cached, on at most ``threads`` cores."""
    started, memory, failure = time.monotonic(), PeakMemory(), None
    try:
        if node.n_procs > threads:
            node.n_procs = threads
        # Our own steps limit their threads themselves.
        is_limited = isinstance(node.interface, StepInterface) or only_passes_on(node)
        with nullcontext() if is_limited else limit_threads(threads), reporting_to(progress):
            node.execute() if isinstance(node, CachingNode) else _stock.execute(node)
    except (Exception, SystemExit) as error:
        failure = record_failure(step, error, log, node)
        if isinstance(node, CachingNode):
            _discard_files(node)
    seconds = round(time.monotonic() - started, 3)
    return Outcome(failure, {"seconds": seconds, "peak_gb": memory.gb(), "asked_gb": node.mem_gb})


def _discard_files(node: Node) -> None:
    """Give back the room that a failed step took; a rerun would delete these files anyway."""
    with suppress(OSError):
        for entry in os.scandir(node.output_dir()):
            if entry.is_file():
                os.unlink(entry.path)
