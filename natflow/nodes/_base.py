"""Nodes that state their memory, threads and time."""

from dataclasses import dataclass
from typing import Any

from natflow.nodes._cache import CachingNode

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

    Its ``n_procs`` is the most threads that it can use; it also runs with fewer.
    """

    minutes: float = 1.0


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
        n_procs=threads,
        run_without_submitting=small,
    )
    node.minutes = minutes
    return node
