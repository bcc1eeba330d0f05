"""What runs inside a SLURM job."""

import faulthandler
import gc
import logging
import os
import pickle
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import MapNode, Node

from natflow._errors import InputError
from natflow.execution._journal import FINISHED, Journal, WorkFolder
from natflow.execution._step import is_finished, record_failure, run_step
from natflow.execution._stock import items_of
from natflow.execution.local._machine import allotted_cores
from natflow.execution.slurm._batch import Part
from natflow.io._outputs import record_node_counts

# The last line of a job's record, under its own name, if nothing cut the job short.
ENDED = "ended"


def _nodes_to_run(part: Part) -> Iterator[Node]:
    items = items_of(part.node) if isinstance(part.node, MapNode) else []
    nodes = items[part.share[0] :: part.share[1]] if part.share else [*items, part.node]
    return (node for node in nodes if not is_finished(node))


def _run_part(part: Part, journal: Journal, log: Path) -> None:
    cost, progress = None, journal.work.progress(part.step)
    try:
        for node in _nodes_to_run(part):
            journal.record(part.step, "running")
            threads = min(node.n_procs, allotted_cores())
            failure, cost = run_step(part.step, node, threads, log, progress)
            if failure:
                return journal.fail(failure)
            if cost["seconds"] > 1:  # Only a long step can leave much garbage.
                gc.collect()
    except Exception as error:
        return journal.fail(record_failure(part.step, error, log, part.node))
    journal.record(part.step, "done" if cost else "cached", **cost or {})


def record_counts(work: WorkFolder) -> bool:
    """Tell whether all steps have finished, and if so note their numbers as the runner would."""
    counts = Counter(step["state"] for step in work.steps().values())
    if not set(counts) <= set(FINISHED):
        return False
    if (about := work.about()) and about["output_dir"]:
        with suppress(InputError, OSError):
            record_node_counts(about["output_dir"], counts["done"], counts["cached"])
    return True


def open_plan(work: WorkFolder, task: str) -> Any:
    """Return what a job is to do, or end the job if that was withdrawn."""
    faulthandler.enable()
    logging.disable(logging.INFO)
    try:
        plan = (work.records / f"{task}.pickle").read_bytes()
    except FileNotFoundError:
        sys.exit(
            f"{work.records} has no plan for {task}: its run was stopped, or is not visible here"
        )
    os.chdir(work.path)
    return pickle.loads(plan)


def main(work_dir: str, name: str, task: str) -> None:
    """Run those of a job's steps whose sources have finished; exit with 1 unless that is all."""
    work = WorkFolder(Path(work_dir))
    parts, journal = open_plan(work, task), Journal(work, task)
    # A source that failed may have left an outdated result, which must not be used.
    finished = {step for step, known in work.steps().items() if known["state"] in FINISHED}
    for part in parts:
        if part.step not in finished and finished.issuperset(part.sources):
            _run_part(part, journal, work.logs / f"{name}.{task}.log")
            if journal.states[part.step] in FINISHED:
                finished.add(part.step)
    if work.is_left_to_slurm():
        record_counts(work)
    journal.record(task, ENDED)
    if not finished.issuperset(part.step for part in parts):
        sys.exit(1)
