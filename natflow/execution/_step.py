"""Running one node, in whichever process."""

import os
import traceback
from contextlib import suppress
from pathlib import Path

from nipype.pipeline.engine import MapNode, Node

from natflow._errors import InputError
from natflow.execution._failure import Failure, cause_of
from natflow.interfaces._cache import CachingNode
from natflow.interfaces._threads import limit_threads


def is_finished(node: Node) -> bool:
    """Fetch a node's inputs and tell whether its cached result stands."""
    digest = node._get_hashval()[1]
    if node.overwrite or (node.overwrite is None and node.interface.always_run):
        return False
    if isinstance(node, CachingNode):
        return node.is_cached()[0]
    # Nipype's own test misreads a path with brackets, and trusts a result whose files are gone.
    hash_file = Path(node.output_dir(), f"_0x{digest}.json")
    if not hash_file.exists():
        return False
    try:
        return node.result is not None
    except Exception:
        hash_file.unlink()
        return False


def is_portable(node: Node) -> bool:
    """Tell whether a new Python process could import the node's interface."""
    kind = type(node.interface)
    return kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__


def sub_nodes(node: MapNode) -> list[Node]:
    """Return the nodes that a MapNode runs, one for each item."""
    node.num_subnodes()  # fetches and checks the inputs
    return [item for _, item in node._make_nodes()]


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


def run_step(step: str, node: Node, threads: int, log: Path) -> Failure | None:
    """Run a node that is not cached, on at most ``threads`` cores."""
    try:
        if node.n_procs > threads:
            node.n_procs = threads
        with limit_threads(threads):
            node.execute() if isinstance(node, CachingNode) else node.run()
    except (Exception, SystemExit) as error:
        failure = record_failure(step, error, log, node)
        if isinstance(node, CachingNode):
            _discard_files(node)
        return failure
    return None


def _discard_files(node: Node) -> None:
    """Give back the room that a failed step took; a rerun would delete these files anyway."""
    with suppress(OSError):
        for entry in os.scandir(node.output_dir()):
            if entry.is_file():
                os.unlink(entry.path)
