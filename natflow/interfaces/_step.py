"""``@step``: the one place where a step is declared. docs/architecture.md has an example."""

import difflib
import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Any, ParamSpec, Protocol, cast, overload

from natflow._errors import InputError
from natflow.interfaces._interface import StepInterface, interface_class
from natflow.interfaces._node import Needs, StepNode
from natflow.interfaces._outputs import Outputs

_Inputs = ParamSpec("_Inputs")


class Factory(Protocol[_Inputs]):
    """Returns a step's node. Editors show the first form; any input may be left to connect."""

    Interface: type[StepInterface]

    @overload
    def __call__(self, *args: _Inputs.args, **inputs: _Inputs.kwargs) -> StepNode: ...
    @overload
    def __call__(self, **inputs: Any) -> StepNode: ...


class _Required:
    def __repr__(self) -> str:
        return "<required>"


def unknown_name(owner: str, what: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for an input or output that a step does not have."""
    known = [item for item in known if item not in ("version", "num_threads", "companions")]
    guess = "".join(
        f"did you mean '{item}'? " for item in difflib.get_close_matches(name, known, 1)
    )
    listed = f"{'Its' if guess else 'its'} {what}s are {', '.join(known)}"
    return InputError(f"{owner}: has no {what} '{name}'; {guess}{listed}")


def _parameters(hook: Any) -> Mapping[str, Parameter]:
    return inspect.signature(hook).parameters if callable(hook) else {}


class Planner:
    """What a step works out before it runs, by hooks that name the values they want."""

    def __init__(self, **hooks: Any) -> None:
        self._hooks = hooks
        self._wanted = {name: _parameters(hook) for name, hook in hooks.items()}

    def arguments(self, inputs: Iterable[str]) -> dict[str, Any]:
        """Return the parameters of ``needs`` that are no inputs, with their defaults."""
        return {n: p.default for n, p in self._wanted["needs"].items() if n not in inputs}

    def ask(self, name: str, values: Mapping[str, Any]) -> Any:
        """Call a hook; a value that is not known yet is the hook's default, or else None."""
        if not callable(hook := self._hooks[name]):
            return hook
        fallbacks = {
            key: None if parameter.default is Parameter.empty else parameter.default
            for key, parameter in self._wanted[name].items()
        }
        return hook(**{key: values.get(key, fallback) for key, fallback in fallbacks.items()})


def _signature(interface: type[StepInterface], own: Mapping[str, Any]) -> inspect.Signature:
    defaults = {n: _Required() if i.mandatory else i.default for n, i in interface.declared.items()}
    named = [
        Parameter(n, Parameter.KEYWORD_ONLY, default=d) for n, d in (defaults | {**own}).items()
    ]
    return inspect.Signature([*named, Parameter("inputs", Parameter.VAR_KEYWORD)])


def _help(function: Callable[..., Any], outputs: Mapping[str, str]) -> str:
    entries = [f"{name}\n{textwrap.indent(text, '    ')}" for name, text in outputs.items()]
    return "\n".join([inspect.getdoc(function) or "", "", "Outputs", "-------", *entries])


def step(
    outputs: Mapping[str, str],
    *,
    needs: Needs | Callable[..., Needs] | None = None,
    name: str | None = None,
    file_names: Mapping[str, str] | None = None,
    companions: Callable[..., Iterable[Path]] | None = None,
    pooled: Callable[..., Mapping[str, StepNode]] | None = None,
    redo: Callable[[Any], bool] | None = None,
) -> Callable[[Callable[_Inputs, Outputs]], Factory[_Inputs]]:
    """Turn a function from inputs to ``{output: value}`` into a factory of nodes.

    Annotations say what each input takes (see ``_kinds``), and values are saved by their type
    (see ``_outputs``). A step with an output named ``*figure`` runs in the figures' style.

    Parameters
    ----------
    outputs
        What each output holds. The first is the one that a Flow passes on.
    needs
        Memory, time and threads, or a function of any inputs that returns them. Its other
        parameters, such as ``size``, become arguments of the factory.
    name
        The node's default name, if not the function's.
    file_names
        The stems of outputs' files, where they are not the outputs' own names.
    companions
        Returns, from any inputs, further files that the step reads, so that they are hashed.
    pooled
        Returns, from any inputs, ``{input: node}``: nodes that ``Flow.each`` runs on all the runs
        first, to set that input.
    redo
        Tells from the input traits whether a cached result must be made again.
    """

    def declare(function: Callable[_Inputs, Outputs]) -> Factory[_Inputs]:
        interface = interface_class(function, outputs, companions is not None, redo)
        interface.file_names = file_names or {}
        planner = Planner(needs=needs or Needs(), companions=companions, pooled=pooled)
        own = {"name": name or function.__name__.lstrip("_")}
        own |= planner.arguments(interface.declared)
        known = interface.input_spec.class_editable_traits()

        @functools.wraps(function)
        def factory(**given: Any) -> StepNode:
            given = {key: value for key, value in given.items() if value is not None}
            arguments = {key: given.pop(key) for key in own if key in given}
            node = StepNode(interface(), name=arguments.pop("name", own["name"]))
            for key, value in given.items():
                if key not in known:
                    raise unknown_name(node.name, "input", key, interface.declared)
                node.set_input(key, value)
            if files := planner.ask("companions", node.interface.values() | arguments):
                node.set_input("companions", list(dict.fromkeys(map(str, files))))
            node.plan(factory, arguments)
            return node

        factory.__doc__ = _help(function, outputs)
        vars(factory).update(
            Interface=interface, planner=planner, __signature__=_signature(interface, own)
        )
        return cast(Factory[_Inputs], factory)

    return declare


def takes_run(
    argument: str, inputs_of: Callable[..., Mapping[str, Any]]
) -> Callable[[Factory[Any]], Callable[..., StepNode]]:
    """Let a factory's first argument be a study's run, from which ``inputs_of`` sets inputs.

    ``inputs_of`` also gets the inputs that are given, which win over its own.
    """

    def extend(factory: Any) -> Callable[..., StepNode]:
        @functools.wraps(factory)
        def with_run(*first: Any, **given: Any) -> StepNode:
            (run,) = first or (given.pop(argument, None),)
            given = {key: value for key, value in given.items() if value is not None}
            node = factory(**{**inputs_of(run, **given), **given} if run else given)
            node.factory = with_run
            return node

        others = [p for name, p in _parameters(factory).items() if name != argument]
        first = Parameter(argument, Parameter.POSITIONAL_OR_KEYWORD, default=None)
        vars(with_run).update(__signature__=inspect.Signature([first, *others]))
        return with_run

    return extend
