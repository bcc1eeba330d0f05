"""Nodes that state their memory, threads and time."""

import os
from dataclasses import dataclass
from typing import Any

from natflow.interfaces._cache import CachingNode

# Python with Nipype, numpy and scipy loaded.
_INTERPRETER_GB = 0.3


@dataclass(frozen=True)
class DataSize:
    """How much data a step reads; its memory and time are estimated from this.

    Attributes
    ----------
    runs : int
        Series that the step reads.
    volumes, features : int
        Rows and columns of the longest.
    """

    runs: int = 20
    volumes: int = 300
    features: int = 60_000

    @property
    def run_gb(self) -> float:
        """Gigabytes of one float32 series."""
        return 4e-9 * self.volumes * self.features

    @property
    def gb(self) -> float:
        """Gigabytes of all the series."""
        return self.runs * self.run_gb


TYPICAL = DataSize()


class StepNode(CachingNode):
    """A Nipype node with an estimate of its running time in ``minutes``.

    ``threads`` is the most that it can use; it also runs with fewer. Setting ``n_procs`` sets it.
    """

    minutes: float = 1.0
    threads: int = 1

    @property
    def n_procs(self) -> int:
        """The threads that the node is to run with."""
        return int(super().n_procs)

    @n_procs.setter
    def n_procs(self, value: int) -> None:
        CachingNode.n_procs.fset(self, value)
        self.threads = value


def step_node(
    interface: Any,
    name: str,
    *,
    mem_gb: float = 0.0,
    minutes: float = 0.1,
    threads: int = 1,
    small: bool = False,
) -> StepNode:
    """Return a node for ``interface``.

    ``mem_gb`` is what the step needs beyond the interpreter, ``minutes`` its expected time on one
    core, and ``threads`` the most that it can use. A ``small`` step is not worth a job of its own.
    """
    node = StepNode(
        interface,
        name=name,
        mem_gb=round(_INTERPRETER_GB + mem_gb, 2),
        # Nipype's own MultiProc refuses a node that asks for more cores than there are.
        n_procs=min(threads, os.cpu_count() or 1),
        run_without_submitting=small,
    )
    node.minutes, node.threads = minutes, threads
    return node
