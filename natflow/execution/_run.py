"""The one runner, behind ``natflow.run`` and the command line."""

import copy
import logging
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from natflow._errors import InputError
from natflow.execution._expansion import run_workflow
from natflow.execution._failure import DISK_FULL, Failure, RunError, is_disk_full
from natflow.execution._journal import Journal, WorkFolder, point_to_work, work_folder_of
from natflow.execution._lock import OUTPUT_LOCK, hold_locks
from natflow.execution._plugin import LinearPlugin, RunContext
from natflow.execution._progress import duration, open_display
from natflow.execution.local._multiproc import MultiProcPlugin
from natflow.execution.local._worker import STOP_SIGNALS
from natflow.execution.slurm._earlier import clear_earlier_jobs
from natflow.execution.slurm._graph_plugin import SLURMGraphPlugin
from natflow.execution.slurm._plugin import SLURMPlugin
from natflow.interfaces._cache import read_outputs
from natflow.io._outputs import SUMMARY, record_node_counts
from natflow.settings._run import RunSettings

_PLUGINS = {
    "Linear": LinearPlugin,
    "MultiProc": MultiProcPlugin,
    "SLURM": SLURMPlugin,
    "SLURMGraph": SLURMGraphPlugin,
}
_EXECUTION = {
    "create_report": False,
    "remove_unnecessary_outputs": False,
    "check_version": False,
}


@dataclass(frozen=True)
class RunResult:
    """What a run did.

    Attributes
    ----------
    run, cached : int
        Steps that were computed, and steps whose cached result stood.
    submitted : int
        Steps that SLURMGraph left in the queue; ``natflow status`` follows them.
    """

    run: int
    cached: int
    submitted: int = 0
    _nodes: Mapping[str, Node] = field(default_factory=dict, repr=False, compare=False)

    def outputs(self, step: str) -> dict[str, Any]:
        """Return a finished step's outputs by name. ``step`` is the name of its node."""
        found = [name for name in self._nodes if name == step or name.endswith(f".{step}")]
        if len(found) != 1:
            raise KeyError(f"{step!r} must name one step of: {', '.join(found or self._nodes)}")
        if self.submitted:
            raise RuntimeError("the jobs were only submitted; pass wait=True to get outputs")
        node = self._nodes[found[0]]
        return copy.deepcopy(read_outputs(f"{node.output_dir()}/result_{node.name}.pklz"))


@contextmanager
def _silent_nipype() -> Iterator[None]:
    loggers = [logging.getLogger(f"nipype.{name}") for name in ("workflow", "interface", "utils")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _interruptible(context: RunContext) -> Iterator[None]:
    """Treat a polite kill and a closed terminal like Ctrl-C, so that workers and jobs end too."""

    def interrupt(*_: object) -> None:
        context.interrupted = True
        raise KeyboardInterrupt

    replaced = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                replaced[number] = signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)


def _claim(stack: ExitStack, work: WorkFolder, output_dir: Path | None) -> list[int]:
    """Take the work and output folders for this run, and return the locks."""
    paths = [work.lock, *([output_dir / OUTPUT_LOCK] if output_dir else [])]
    try:
        return stack.enter_context(hold_locks(paths))
    except OSError as error:
        if is_disk_full(error):
            raise
        raise InputError(f"{error.filename}: cannot be written ({error.strerror})") from None


def _take_over(context: RunContext, workflow: str) -> None:
    """Make sure that no job of an earlier run still writes, and start this run's records."""
    work, output_dir, display = context.work, context.output_dir, context.display
    patient = context.settings.plugin.startswith("SLURM")
    clear_earlier_jobs(work, display.say, patient)
    if output_dir:
        if (earlier := work_folder_of(output_dir)).path != work.path:
            clear_earlier_jobs(earlier, display.say, patient)
        point_to_work(output_dir, work)
    work.begin(workflow, plugin=context.settings.plugin, output_dir=output_dir)


def _run(workflow: Workflow, settings: RunSettings) -> RunResult:
    started = time.monotonic()
    work = WorkFolder(Path(settings.work_dir or workflow.base_dir or "work"))
    output_dir = (
        Path(folder).absolute() if (folder := getattr(workflow, "output_dir", "")) else None
    )
    announcements = list(getattr(workflow, "announcements", ()))
    workflow = copy.copy(workflow)
    workflow.base_dir = str(work.path)
    execution = {**workflow.config.get("execution", {}), **_EXECUTION}
    workflow.config = {**workflow.config, "execution": execution}
    with ExitStack() as stack:
        locks = _claim(stack, work, output_dir)
        journal = Journal(work, "runner")
        display = open_display(journal, settings.quiet, own_thread=settings.plugin != "MultiProc")
        stack.callback(display.close)
        context = RunContext(settings, work, output_dir, journal, display, locks, announcements)
        plugin = _PLUGINS[settings.plugin](context)
        _take_over(context, workflow.name)
        stack.enter_context(_silent_nipype())
        stack.enter_context(_interruptible(context))
        stack.callback(plugin.close)
        run_workflow(workflow, plugin)
        counts = journal.counts
        submitted = len(journal.states) - counts["done"] - counts["cached"]
        result = RunResult(counts["done"], counts["cached"], submitted, plugin.nodes)
        if not result.submitted:
            if output_dir and (output_dir / SUMMARY).is_file():
                record_node_counts(output_dir, result.run, result.cached)
            took = duration(time.monotonic() - started)
            display.say(f"Steps: {result.run} run, {result.cached} cached, in {took}.")
        return result


def run(workflow: Workflow, plugin: str = "MultiProc", **settings: Any) -> RunResult:
    """Run a Nipype workflow, going on from wherever an earlier run of it stopped.

    Parameters
    ----------
    workflow : nipype.Workflow
        One of ours or your own; it is not modified.
    plugin : {"MultiProc", "Linear", "SLURM", "SLURMGraph"}
    **settings
        Fields of `natflow.settings.RunSettings`, such as ``jobs`` and ``work_dir``. The work
        folder is otherwise the workflow's ``base_dir``, or else ``work`` in the current folder.

    Raises
    ------
    InputError
        A setting or a file is wrong, or another run is using the folder.
    RunError
        Steps failed. Those that did not depend on them have finished and are cached.
    """
    known = [declared.name for declared in fields(RunSettings)]
    if unknown := [name for name in settings if name not in known]:
        raise InputError(f"{', '.join(unknown)}: not a run setting; there are {', '.join(known)}")
    try:
        return _run(workflow, RunSettings(plugin=plugin, **settings))
    except OSError as error:
        if is_disk_full(error):
            raise RunError([Failure(workflow.name, DISK_FULL)]) from None
        raise
