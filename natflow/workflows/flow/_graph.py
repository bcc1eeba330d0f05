"""A flat Nipype workflow, built by naming each node's inputs."""

from collections.abc import Sequence
from itertools import chain, count
from typing import Any, NamedTuple

from nipype.interfaces.base import isdefined
from nipype.interfaces.utility import Merge
from nipype.pipeline.engine import Node, Workflow

from natflow._errors import InputError
from natflow.interfaces._node import step_node
from natflow.interfaces._step import unknown_name
from natflow.io._outputs import file_label
from natflow.workflows.flow._functions import is_function, pick


class _Gather(Merge):
    """Nipype's Merge, except that an output which is not set keeps its place, as None."""

    def _list_outputs(self) -> dict[str, Any]:
        values = (getattr(self.inputs, f"in{i + 1}") for i in range(self._numinputs))
        return {"out": [value if isdefined(value) else None for value in values]}


class Port(NamedTuple):
    """One output of a node."""

    node: Node
    field: str


class Handle:
    """A step in a workflow. ``step["name"]`` is one of its outputs; by itself it is the first."""

    def __init__(self, node: Node, graph: "Graph") -> None:
        self._node, self._graph = node, graph

    def __getitem__(self, field: str) -> Port:
        if field in (known := output_names(self._node)):
            return Port(self._node, field)
        if is_function(self._node):
            return self._graph.part_of(self._node, field)
        raise unknown_name(self._node.name, "output", field, known)

    def __repr__(self) -> str:
        return f"<step {self._node.name}: {', '.join(output_names(self._node))}>"


def output_names(node: Node) -> list[str]:
    """Return a node's outputs, in the order in which they were declared."""
    described = getattr(node.interface, "described", None)
    return list(described or node.interface._outputs().copyable_trait_names())


def as_port(source: Port | Handle) -> Port:
    """Return the output that a step stands for."""
    if isinstance(source, Port):
        return source
    node = source._node
    names = output_names(node)
    if len(names) > 1 and not hasattr(node.interface, "described"):
        raise InputError(
            f"{node.name}: has several outputs, so name one, as in step[{names[0]!r}]; they are "
            f"{', '.join(names)}"
        )
    return Port(node, names[0])


class _FlatWorkflow(Workflow):
    """A workflow without sub-workflows, whose checks take constant time for each new node."""

    output_dir: str
    announcements: list[str]

    def __init__(self, name: str, base_dir: str | None = None) -> None:
        super().__init__(name=name, base_dir=base_dir)
        self.steps: dict[str, Node] = {}
        # For a plain Workflow.run(), which would poll every two seconds and pickle its crashes.
        self.config["execution"].update(poll_sleep_duration=0.05, crashfile_format="txt")

    def _check_nodes(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if node.name in self.steps:
                raise OSError(f'Duplicate node name "{node.name}" found.')
            self.steps[node.name] = node

    def remove_nodes(self, nodes: Sequence[Node]) -> None:
        super().remove_nodes(nodes)
        for node in nodes:
            self.steps.pop(node.name, None)


class Graph:
    """Collects nodes and edges into ``workflow``."""

    def __init__(self, name: str, base_dir: str | None = None) -> None:
        self.workflow = _FlatWorkflow(name, base_dir)

    def add(self, node: Node, /, **inputs: Any) -> Handle:
        """Add a node. An input is a Port, a list of Ports, a plain value, or None to leave it."""
        self.workflow.add_nodes([node])
        return self.connect(Handle(node, self), **inputs)

    def connect(self, step: Handle, /, **inputs: Any) -> Handle:
        """Give a node further inputs, as `add` takes them."""
        node = step._node
        for field, source in inputs.items():
            if is_port_list(source):
                source = self.gather(f"{node.name}_{field}", source)
            if isinstance(source, Port):
                self.workflow.connect(source.node, source.field, node, field)
            elif source is not None:
                node.set_input(field, source)
        return step

    def gather(self, name: str, ports: Sequence[Port]) -> Port:
        """Return a port that gives the ports' values as one list."""
        merge = step_node(_Gather(len(ports)), name, mem_gb=0.2, small=True)
        edges = [(node, merge, [(field, f"in{i}")]) for i, (node, field) in enumerate(ports, 1)]
        self.workflow.connect(edges)
        return Port(merge, "out")

    def free_name(self, name: str) -> str:
        """Return the name, with a number if a node has it already."""
        names = chain([name], (f"{name}_{number}" for number in count(2)))
        return next(option for option in names if option not in self.workflow.steps)

    def part_of(self, function: Node, key: str) -> Port:
        """Return one of the named values that a user's function returns."""
        name = f"{function.name}_{file_label(key)}"
        if name not in self.workflow.steps:
            self.add(pick(name=name, key=key), values=Port(function, "out"))
        return Port(self.workflow.steps[name], "value")

    def remove(self, start: int, stop: int) -> None:
        """Take out a stretch of the nodes, counted in the order in which they were added."""
        self.workflow.remove_nodes(list(self.workflow.steps.values())[start:stop])


def is_port_list(value: Any) -> bool:
    """Tell whether a value is a list of outputs."""
    is_list = isinstance(value, list | tuple) and not isinstance(value, Port)
    return is_list and len(value) > 0 and isinstance(value[0], Port)
