"""What runs inside a SLURM job."""

import faulthandler
import logging
import os
import pickle
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from nipype.pipeline.engine import Node

from natflow._errors import InputError
from natflow.execution._failure import Failure
from natflow.execution._journal import FINISHED, Journal, WorkFolder
from natflow.execution._step import is_finished, record_failure, run_step, sub_nodes
from natflow.execution.local._machine import allotted_cores
from natflow.execution.slurm._batch import Part
from natflow.io._outputs import record_node_counts


def _nodes_to_run(part: Part) -> Iterator[Node]:
    if part.share is None:
        nodes = [part.node]
    else:
        nodes = sub_nodes(part.node)[part.share[0] :: part.share[1]]
    return (node for node in nodes if not is_finished(node))


def _run_part(part: Part, journal: Journal, log: Path) -> Failure | None:
    state = "cached"
    try:
        for node in _nodes_to_run(part):
            journal.record(part.step, "running")
            if failure := run_step(part.step, node, min(node.n_procs, allotted_cores()), log):
                return failure
            state = "done"
    except Exception as error:
        return record_failure(part.step, error, log, part.node)
    journal.record(part.step, state)
    return None


def _record_counts(work: WorkFolder) -> None:
    """Do what the runner would, if it left the jobs to themselves and this is the last."""
    if work.is_left_to_slurm() and (about := work.about()) and about["output_dir"]:
        counts = Counter(step["state"] for step in work.steps().values())
        if set(counts) <= set(FINISHED):
            with suppress(InputError, OSError):
                record_node_counts(about["output_dir"], counts["done"], counts["cached"])


def main(work_dir: str, task: str, log: str) -> None:
    """Run a job's steps in order, and end with exit code 1 at the first that fails."""
    faulthandler.enable()
    logging.disable(logging.INFO)
    work = WorkFolder(Path(work_dir))
    journal = Journal(work, task)
    os.chdir(work.path)
    for part in pickle.loads((work.records / f"{task}.pickle").read_bytes()):
        if failure := _run_part(part, journal, Path(log)):
            journal.fail(failure)
            sys.exit(1)
    _record_counts(work)
