"""A flat Nipype workflow, built by naming each node's inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from nipype.interfaces.utility import Merge
from nipype.pipeline.engine import Node, Workflow

from natflow.interfaces._node import step_node


class Port(NamedTuple):
    """One output of a node."""

    node: Node
    field: str


class Handle:
    """A node in a graph; ``handle["field"]`` is one of its outputs."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __getitem__(self, field: str) -> Port:
        return Port(self.node, field)


class _FlatWorkflow(Workflow):
    """A workflow without sub-workflows, whose checks take constant time for each new node."""

    output_dir: str
    announcements: list[str]

    def __init__(self, name: str, base_dir: str | None = None) -> None:
        super().__init__(name=name, base_dir=base_dir)
        self._names: set[str] = set()
        # For a plain Workflow.run(), which would poll every two seconds and pickle its crashes.
        self.config["execution"].update(poll_sleep_duration=0.05, crashfile_format="txt")

    def _check_nodes(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if node.name in self._names:
                raise OSError(f'Duplicate node name "{node.name}" found.')
            self._names.add(node.name)

    def remove_nodes(self, nodes: Sequence[Node]) -> None:
        super().remove_nodes(nodes)
        self._names.difference_update(node.name for node in nodes)


class Graph:
    """Collects nodes and edges into ``workflow``."""

    def __init__(self, name: str, base_dir: str | None = None) -> None:
        self.workflow = _FlatWorkflow(name, base_dir)

    def add(self, node: Node, /, **inputs: Any) -> Handle:
        """Add a node. An input is a Port, a list of Ports, a plain value, or None to leave it."""
        self.workflow.add_nodes([node])
        for field, source in inputs.items():
            if _is_port_list(source):
                source = self.gather(f"{node.name}_{field}", source)
            if isinstance(source, Port):
                self.workflow.connect(source.node, source.field, node, field)
            elif source is not None:
                setattr(node.inputs, field, source)
        return Handle(node)

    def gather(self, name: str, ports: Sequence[Port]) -> Port:
        """Return a port that gives the ports' values as one list."""
        merge = step_node(Merge(len(ports), no_flatten=True), name, small=True)
        edges = [(node, merge, [(field, f"in{i}")]) for i, (node, field) in enumerate(ports, 1)]
        self.workflow.connect(edges)
        return Port(merge, "out")


def _is_port_list(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and not isinstance(value, Port)
    return is_list and len(value) > 0 and isinstance(value[0], Port)
