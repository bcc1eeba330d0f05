"""Memory and time for steps that cannot state theirs, from the files that they read."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress

import networkx as nx
from nipype.interfaces.base import CommandLine
from nipype.interfaces.io import DataSink
from nipype.interfaces.utility import IdentityInterface, Merge, Select, Split
from nipype.pipeline.engine import MapNode, Node

from natflow.interfaces._cache import named_paths
from natflow.interfaces._node import _INTERPRETER_GB, StepNode
from natflow.nodes.results._publish import publish

_NIPYPE_DEFAULT_GB = 0.2
# A Python with pandas and nilearn loaded, and then a file's values, a result and a copy as float64.
_STOCK_GB, _STOCK_COPIES = 0.6, 6
# Reading and writing on a busy network disk.
_MINUTES_PER_GB = 0.3
_MOST_SMALL_GB = 0.5


def only_passes_on(node: Node) -> bool:
    """Tell whether a node hands values on without opening any file."""
    return isinstance(node.interface, IdentityInterface | Merge | Select | Split)


def _values_gb(path: str) -> float:
    """Return about the size of a file's values as float32."""
    if path.endswith((".nii", ".nii.gz", ".mgz", ".img", ".hdr")):
        import nibabel

        with suppress(Exception):
            return 4e-9 * math.prod(nibabel.load(path).shape)  # type: ignore[attr-defined]
    is_packed = path.endswith((".gz", ".gii", ".npz", ".mat"))
    return os.path.getsize(path) * (3e-9 if is_packed else 1e-9)


def fit_to_inputs(node: Node, expected_gb: Sequence[float] = ()) -> None:
    """Size a stock node, or the one that copies the results, by its files and those to come."""
    if only_passes_on(node):
        node._mem_gb = max(node.mem_gb, _INTERPRETER_GB)
        return
    if isinstance(node, StepNode) and not isinstance(node.interface, publish.Interface):
        return
    files = {path for path in named_paths(node.inputs.trait_get()) if os.path.isfile(path)}
    if isinstance(node.interface, publish.Interface | DataSink):
        gb = sum(expected_gb) + 1e-9 * sum(map(os.path.getsize, files))
        node._mem_gb, node.minutes = max(node.mem_gb, 0.4), 0.1 + _MINUTES_PER_GB * gb
        node.run_without_submitting &= gb <= _MOST_SMALL_GB
        return
    sizes = sorted([0.0, *expected_gb, *map(_values_gb, files)])
    node.input_gb, others = sizes[-1], 0 if isinstance(node, MapNode) else sum(sizes[:-1])
    node.guessed_minutes = (1.0 if isinstance(node.interface, CommandLine) else 0.1) + 2 * sum(
        sizes
    )
    if node.mem_gb in (_NIPYPE_DEFAULT_GB, getattr(node, "guessed_gb", None)):
        gb = _STOCK_GB + _STOCK_COPIES * node.input_gb + 2 * others
        node._mem_gb = node.guessed_gb = round(gb, 2)


def _handed_on(node: Node, graph: nx.DiGraph) -> list[float]:
    if only_passes_on(node):
        return [gb for source in graph.pred[node] for gb in _handed_on(source, graph)]
    return [getattr(node, "disk_gb", 0.0) or getattr(node, "input_gb", 0.0)]


def fit_to_sources(node: Node, graph: nx.DiGraph) -> None:
    """Size a node that is not ready yet by what its sources are expected to write."""
    fit_to_inputs(node, [gb for source in graph.pred[node] for gb in _handed_on(source, graph)])


def minutes_of(node: Node) -> float:
    """Return the time that a node states, or else a guess."""
    if only_passes_on(node):
        return 0.0
    return float(getattr(node, "minutes", None) or getattr(node, "guessed_minutes", 1.0))


def job_minutes(node: Node) -> float:
    """Return a node's time on a cluster, where its series cross a network: in, and out again."""
    return minutes_of(node) + 3 * _MINUTES_PER_GB * float(getattr(node, "disk_gb", 0.0))


def states_time(node: Node) -> bool:
    """Tell whether a node's time is known well enough to set a job's limit by it."""
    return hasattr(node, "minutes") or bool(node.run_without_submitting) or only_passes_on(node)
