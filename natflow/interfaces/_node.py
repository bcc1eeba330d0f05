"""Nodes that state their memory, threads and time."""

import os
import reprlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nipype.interfaces.base import isdefined
from traits.api import TraitError

from natflow._errors import InputError
from natflow.interfaces._cache import CachingNode

# Python with Nipype, numpy, scipy and pandas loaded.
_INTERPRETER_GB = 0.4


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


@dataclass(frozen=True)
class Needs:
    """What a step takes.

    ``gb`` is its memory beyond the interpreter's, ``minutes`` its time on one core (of all chunks
    together), and ``threads`` the most that it can use. A ``small`` step is not worth a job.
    ``disk_gb`` is what it writes, where that is worth counting, and ``perhaps_gb`` what it may
    write besides, depending on the data.
    """

    gb: float = 0.0
    minutes: float = 0.1
    threads: int = 1
    small: bool = False
    disk_gb: float = 0.0
    perhaps_gb: float = 0.0


SMALL = Needs(small=True)


class StepNode(CachingNode):
    """A Nipype node with an estimate of its running time in ``minutes``.

    ``threads`` is the most that it can use; it also runs with fewer. Setting ``n_procs`` sets it.
    """

    minutes: float = 1.0
    threads: int = 1
    disk_gb: float = 0.0
    perhaps_gb: float = 0.0
    factory: Any = None
    _stated: tuple[float, ...] = ()

    @property
    def n_procs(self) -> int:
        """The threads that the node is to run with."""
        return int(super().n_procs)

    @n_procs.setter
    def n_procs(self, value: int) -> None:
        CachingNode.n_procs.fset(self, value)
        self.threads = value

    def state(self, needs: Needs) -> None:
        """Set the node's memory, threads and time."""
        self._mem_gb = round(_INTERPRETER_GB + needs.gb, 2)
        # Nipype's own MultiProc refuses a node that asks for more cores than there are.
        self.n_procs = min(needs.threads, os.cpu_count() or 1)
        self.minutes, self.threads = needs.minutes, needs.threads
        self.run_without_submitting, self.disk_gb = needs.small, needs.disk_gb
        self.perhaps_gb = needs.perhaps_gb
        self._stated = (self._mem_gb, self.minutes, self.threads)

    def plan(self, factory: Any, arguments: dict[str, Any]) -> None:
        """Estimate what the node needs, from its inputs and its factory's other arguments."""
        self.factory, self._arguments = factory, arguments
        values = self.interface.values()
        needs = factory.planner.ask("needs", values | arguments)
        self.state(replace(needs, minutes=needs.minutes / values.get("n_chunks", 1)))

    def fit_to(self, size: DataSize) -> None:
        """Estimate again for data of this size, unless a size or the needs were set by hand."""
        if self.factory and self._stated == (self._mem_gb, self.minutes, self.threads):
            self.plan(self.factory, {"size": size} | self._arguments)

    def set_input(self, parameter: str, val: Any) -> None:
        """Set an input; a value that does not suit it is refused in words."""
        declared = getattr(self.interface, "declared", {}).get(parameter)
        val = declared.convert(val) if declared and isdefined(val) else val
        try:
            super().set_input(parameter, val)
        except TraitError:
            if declared is None:
                raise
            raise InputError(
                f"{self.name}: the input '{parameter}' needs {declared.needs}, but got "
                f"{_in_brief(val, declared)}"
            ) from None


def _in_brief(value: Any, declared: Any) -> str:
    if isinstance(value, np.ndarray):
        return "an array in memory; hand it to flow.add, or save it as a .npy file"
    items = value if isinstance(value, list) else [value]
    if isinstance(value, list) != declared.many:
        return f"a list of {len(items)}" if isinstance(value, list) else "a single one"
    if declared.kind:
        absent = (i for i in items if not (isinstance(i, str | os.PathLike) and os.path.isfile(i)))
        return f"{str(next(absent, value))[:300]}, which is no file"
    return reprlib.repr(value)


def step_node(
    interface: Any,
    name: str,
    *,
    mem_gb: float = 0.0,
    minutes: float = 0.1,
    threads: int = 1,
    small: bool = False,
) -> StepNode:
    """Return a node for one of Nipype's own interfaces; the arguments are those of `Needs`."""
    node = StepNode(interface, name=name)
    node.state(Needs(mem_gb, minutes, threads, small))
    return node
