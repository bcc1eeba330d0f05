"""Whatever a user hands to a Flow as a step, behind one interface, with its connections checked."""

import copy
import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from typing import Any

from nipype.interfaces.base import Interface, isdefined
from nipype.interfaces.io import DataSink
from nipype.pipeline.engine import MapNode, Node
from traits.api import TraitError

from natflow._errors import InputError
from natflow.interfaces._inputs import Input
from natflow.interfaces._node import DataSize, StepNode
from natflow.interfaces._step import unknown_name
from natflow.study._run import Run
from natflow.workflows.flow._functions import FunctionSteps, function_name, parameters_of
from natflow.workflows.flow._graph import Handle, Port, is_port_list
from natflow.workflows.flow._per_run import PerRun

OF_RUN = ("subject", "condition", "group", "tr")


def is_connection(value: Any) -> bool:
    """Tell whether a value comes from other steps."""
    is_steps = isinstance(value, list | tuple) and any(isinstance(v, Port | Handle) for v in value)
    return is_steps or isinstance(value, Port | Handle | PerRun)


class NodeStep:
    """A node, ours or Nipype's, that is copied for each place where it is used."""

    def __init__(self, node: Node, name: str | None, is_named: bool) -> None:
        self._node = node
        self.name, self.is_named = name or node.name, is_named or name is not None
        self.declared: Mapping[str, Input] = getattr(node.interface, "declared", {})
        self.takes_run = "run" in inspect.signature(getattr(node, "factory", None) or id).parameters
        self.summary = inspect.getdoc(node.interface) if self.declared else None
        self.what = type(node.interface).__name__

    def value(self, field: str) -> Any:
        """Return what an input is set to, or None."""
        value = getattr(self._node.inputs, field, None)
        return value if isdefined(value) else None

    def wants(self, field: str) -> bool:
        """Tell whether this input is one that the Flow should set."""
        return field in self.declared and self.value(field) is None

    def pooled(self) -> Mapping[str, Node]:
        """Return the nodes that must first see all the runs, by the input that they set."""
        factory = getattr(self._node, "factory", None)
        return (factory and factory.planner.ask("pooled", self._node.interface.values())) or {}

    def check(self, inputs: Mapping[str, Any]) -> None:
        """Refuse an input that the node does not have, and one that it lacks."""
        spec = self._node.inputs
        known = list(self.declared or spec.copyable_trait_names())
        takes_any = isinstance(self._node.interface, DataSink)
        for field in inputs:
            if field not in known and not takes_any and not (field == "run" and self.takes_run):
                raise unknown_name(self.name, "input", field, known)
        if "run" in inputs and self.takes_run:
            return
        for field, trait in spec.traits(mandatory=True).items():
            others = [field, *(trait.xor or ())]
            if all(inputs.get(name) is None and self.value(name) is None for name in others):
                needs = self.declared[field].needs if self.declared else trait.desc or "a value"
                raise InputError(f"{self.name}: the input '{field}' is not given; it needs {needs}")

    def make(
        self, name: str, inputs: dict[str, Any], size: DataSize | None, is_exact: bool
    ) -> tuple[Node, dict[str, Any]]:
        """Return a node of this name with its plain inputs set, and the inputs left to connect."""
        if self.takes_run and isinstance(inputs.get("run"), Run):
            own = self._node.interface.values()
            own = {
                k: own[k] for k, i in self.declared.items() if own.get(k, i.default) != i.default
            }
            node = self._node.factory(inputs.pop("run"), name=name, **own)
        else:
            node = copy.deepcopy(self._node)
            node.name = node._id = name
        for field, value in inputs.items():
            if is_connection(value):
                self._check_number(field, value)
            elif value is not None:
                self._set(node, field, value)
        if size is not None and isinstance(node, StepNode):
            # A step's limits can be held only against a size that is known.
            with nullcontext() if is_exact else suppress(InputError):
                node.fit_to(size)
        return node, {field: value for field, value in inputs.items() if is_connection(value)}

    def _set(self, node: Node, field: str, value: Any) -> None:
        try:
            node.set_input(field, value)
        except TraitError as error:
            raise InputError(f"{self.name}: the input '{field}' does not fit: {error}") from None

    def _check_number(self, field: str, value: Any) -> None:
        if not is_port_list(value) or isinstance(self._node, MapNode):
            return
        if field in self.declared:
            takes_one = self.declared[field].kind is not None and not self.declared[field].many
        else:
            trait = self._node.inputs.trait(field)
            takes_one = trait is not None and type(trait.trait_type).__name__ == "File"
        if takes_one:
            needs = self.declared[field].needs if self.declared else "one file"
            raise InputError(
                f"{self.name}: the input '{field}' needs {needs}, but got {len(value)} of them; "
                "use flow.each to run the step on each run"
            )


class FunctionStep:
    """A plain function, whose parameters are its inputs."""

    declared: Mapping[str, Input] = {}
    takes_run = False

    def __init__(self, function: Callable[..., Any], name: str | None) -> None:
        self._function, self._nodes = function, dict[tuple[str, ...], FunctionSteps]()
        self._takes, self._needs = parameters_of(function)
        self.name, self.is_named = name or function_name(function), name is not None
        self.summary, self.what = None, function_name(function)
        self.per_run: set[str] = set()

    def value(self, field: str) -> Any:
        return None

    def wants(self, field: str) -> bool:
        is_bound = field in getattr(self._function, "keywords", ())
        return field in (self._takes or self._needs) and field in OF_RUN and not is_bound

    def pooled(self) -> Mapping[str, Node]:
        return {}

    def check(self, inputs: Mapping[str, Any]) -> None:
        for field in inputs:
            if self._takes is not None and field not in self._takes:
                raise unknown_name(self.name, "input", field, self._takes)
        if missing := [field for field in self._needs if field not in inputs]:
            raise InputError(f"{self.name}: the input '{missing[0]}' is not given")

    def make(
        self, name: str, inputs: dict[str, Any], size: DataSize | None, is_exact: bool
    ) -> tuple[Node, dict[str, Any]]:
        # What a run lacks, such as a group, is None, or else the function's own default.
        lacking = {k for k in self.per_run if inputs[k] is None}
        inputs = {k: v for k, v in inputs.items() if k not in lacking or k in self._needs}
        varying = {
            k: v for k, v in inputs.items() if is_connection(v) or k in self.per_run - lacking
        }
        constants = {key: value for key, value in inputs.items() if key not in varying}
        if (key := tuple(constants)) not in self._nodes:
            self._nodes[key] = FunctionSteps(self._function, constants)
        return self._nodes[key].node(name, varying, size or DataSize(1, 300, 1000))


AnyStep = NodeStep | FunctionStep


def as_step(step: Any, name: str | None) -> AnyStep:
    """Take a node, a Nipype interface or a function; ``name`` is the user's for it, if any."""
    if hasattr(step, "planner") or (isinstance(step, type) and issubclass(step, Interface)):
        step = step()  # the brackets were left out
    if isinstance(step, Interface):
        return NodeStep(Node(step, name=type(step).__name__.lower()), name, is_named=False)
    if isinstance(step, Node):
        factory = getattr(step, "factory", None)
        default = inspect.signature(factory).parameters["name"].default if factory else None
        return NodeStep(step, name, is_named=step.name != default)
    if callable(step):
        return FunctionStep(step, name)
    raise InputError(f"a step must be a node, a Nipype interface or a function, not {step!r}")
