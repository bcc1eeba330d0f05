"""A user's plain function from arrays to arrays, as a step."""

import base64
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from nipype.interfaces.base import DynamicTraitedSpec, TraitedSpec, isdefined, traits
from nipype.interfaces.io import add_traits
from nipype.pipeline.engine import Node

from natflow._errors import InputError
from natflow.interfaces._interface import StepInputs, StepInterface
from natflow.interfaces._node import SMALL, DataSize, Needs, StepNode
from natflow.interfaces._outputs import Outputs, save_output
from natflow.interfaces._step import step
from natflow.io._outputs import file_label
from natflow.workflows.flow._fingerprint import function_fingerprint

_ARGUMENT = "arg_"


def _load(value: Any) -> Any:
    """Open the files of our steps; the arrays of several runs are stacked if they are alike."""
    if isinstance(value, dict):
        return {key: _load(item) for key, item in value.items()}
    if isinstance(value, list):
        items = [_load(item) for item in value]
        is_stack = all(isinstance(item, np.ndarray | int | float) for item in items)
        return np.array(items) if is_stack and len({*map(np.shape, items)}) == 1 else items
    if not (isinstance(value, str) and Path(value).is_absolute()):
        return value
    if value.endswith(".tsv"):
        from natflow.io._tables import read_result_table

        return read_result_table(value)
    return np.load(value)[()] if value.endswith(".npy") else value


def _save(name: str, value: Any) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, tuple):
        value = dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    if isinstance(value, dict):
        return {str(key): _save(f"{name}_{file_label(str(key))}", v) for key, v in value.items()}
    if isinstance(value, list | int | float | np.number) or type(value).__name__ == "Series":
        value = np.asarray(value)
    elif type(value).__name__ == "DataFrame":
        is_numbered = type(value.index).__name__ == "RangeIndex" and value.index.name is None
        value = value.reset_index(drop=is_numbered)
    return save_output(name, value)


class _Inputs(DynamicTraitedSpec, StepInputs):
    code = traits.Str(nohash=True, desc="the function, by value")


class _Outputs(TraitedSpec):
    out = traits.Any(desc="what the function returns")


class PlainFunction(StepInterface):
    """Calls a user's function. Its ``version`` stands for its code and all that it uses."""

    input_spec, output_spec = _Inputs, _Outputs
    described = MappingProxyType({"out": "What the function returns."})

    def _call(self, step: str) -> Outputs:
        import cloudpickle

        # The code comes from this workflow in memory, never from a user's data.
        call = cloudpickle.loads(base64.b64decode(self.inputs.code))
        arguments = {
            name.removeprefix(_ARGUMENT): _load(value)
            for name, value in self.inputs.trait_get().items()
            if name.startswith(_ARGUMENT) and isdefined(value)
        }
        if (result := call(**arguments)) is None:
            raise InputError(f"{step}: the function returns nothing; it needs to return an array")
        return {"out": _save("out", result)}


def is_function(node: Node) -> bool:
    """Tell whether a node calls a user's function."""
    return isinstance(node.interface, PlainFunction)


def function_name(function: Callable[..., Any]) -> str:
    """Return a name for the function's step."""
    name = getattr(getattr(function, "func", function), "__name__", "function")
    return re.sub(r"\W", "", name.replace("<lambda>", "function"), flags=re.ASCII) or "function"


def parameters_of(function: Callable[..., Any]) -> tuple[list[str] | None, list[str]]:
    """Return the names that a function takes, None if it takes any, and those that it needs."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # compiled, without a signature
        return None, []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    needed = [p.name for p in named if p.default is p.empty]
    return None if takes_any else [p.name for p in named], needed


def _by_name(function: Callable[..., Any], constants: dict[str, Any]) -> Callable[..., Any]:
    def call(**connected: Any) -> Any:
        arguments = constants | connected
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:
            return function(**arguments)
        first = [p.name for p in parameters if p.kind is p.POSITIONAL_ONLY and p.name in arguments]
        return function(*[arguments.pop(name) for name in first], **arguments)

    return call


class FunctionSteps:
    """Makes the nodes of one function, whose code is packed and hashed once."""

    def __init__(self, function: Callable[..., Any], constants: dict[str, Any]) -> None:
        import cloudpickle

        self._kind = function_name(function)
        try:
            self._code = base64.b64encode(cloudpickle.dumps(_by_name(function, constants))).decode()
        except Exception as error:
            raise InputError(
                f"{self._kind}: cannot be sent to a worker ({error}); let it use only its "
                "arguments, modules, arrays and other functions"
            ) from None
        self._version = function_fingerprint(function, constants)

    def node(self, name: str, arguments: Mapping[str, Any], size: DataSize) -> tuple[Node, Any]:
        """Return a node, and its inputs for these further arguments."""
        interface = PlainFunction(code=self._code)
        interface.inputs.version += f"+{self._version}"
        inputs = {_ARGUMENT + key: value for key, value in arguments.items()}
        add_traits(interface.inputs, list(inputs))
        node = StepNode(interface, name=name)
        node.kind = self._kind
        # Nothing is known of the function: allow for a few float64 copies of what it gets.
        node.state(Needs(0.3 + 8 * size.gb, 0.2 + 5 * size.gb))
        return node, inputs


@step({"value": "The value."}, needs=SMALL)
def pick(values: Any, key: str) -> Outputs:
    """Pass on one of the named values that a user's function returns."""
    if not isinstance(values, dict) or key not in values:
        has = f"it returns {', '.join(values)}" if isinstance(values, dict) else "it returns one"
        step_name = Path.cwd().name.removesuffix(f"_{file_label(key)}")
        raise InputError(f"{step_name}: has no output '{key}'; {has}")
    return {"value": values[key]}
