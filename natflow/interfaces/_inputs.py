"""From a function's signature to Nipype's input traits, and from their values to its arguments."""

import inspect
import os
import re
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from nipype.interfaces.base import File, traits

from natflow._errors import InputError
from natflow.interfaces._kinds import (
    KINDS_BY_TYPE,
    Bounds,
    FileKind,
    MeshName,
    MisfitError,
    SeriesFile,
)
from natflow.io._blocks import SeriesStack
from natflow.spaces._mesh import BUNDLED

_SIMPLE = {bool: traits.Bool, int: traits.Int, float: traits.Float, str: traits.Str}
_WORDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Input:
    """One parameter of a step. ``hint`` is its annotation, or that of an item if it is ``many``."""

    hint: Any
    default: Any
    description: str
    many: bool
    stacked: bool

    @property
    def mandatory(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def kind(self) -> FileKind | None:
        """What its file holds, if it is a file."""
        return _extra(self.hint, FileKind) or KINDS_BY_TYPE.get(self.hint)

    @property
    def needs(self) -> str:
        """What it takes, in words."""
        one = self.kind.needs if self.kind else _in_words(self.hint)
        return f"a list, each item {one}" if self.many else one

    def convert(self, value: Any) -> Any:
        """Return a value in the form that the trait takes."""
        if self.many and self.kind and isinstance(value, str | os.PathLike):
            return [value]
        if self.many and isinstance(value, tuple | range | np.ndarray):
            return value.tolist() if isinstance(value, np.ndarray) else list(value)
        if self.hint is MeshName and value not in BUNDLED:
            return os.path.abspath(os.path.expanduser(value))
        return value

    def trait(self) -> Any:
        """Return its Nipype trait."""
        about: dict[str, Any] = {"desc": self.description}
        if self.mandatory:
            about["mandatory"] = True
        elif self.default is not None:
            about["usedefault"] = True
        default = None if self.mandatory else self.default
        if self.many:
            return traits.List(self._item_trait(None), list(default or ()), **about)
        return self._item_trait(default, **about)

    def _item_trait(self, default: Any, **about: Any) -> Any:
        hint = self.hint
        if self.kind:
            return File(exists=True, resolve=True, **about)
        if bounds := _extra(hint, Bounds):
            number = get_args(hint)[0]
            low, high = (None if x is None else number(x) for x in (bounds.low, bounds.high))
            return traits.Range(low, high, default, exclude_low=bounds.above, **about)
        if get_origin(hint) is Literal:
            return traits.Enum(default or get_args(hint)[0], get_args(hint), **about)
        if (get_origin(hint) or hint) is dict:
            return traits.Dict(**about)
        trait = _SIMPLE.get(hint, traits.Any)
        return trait(**about) if default is None else trait(default, **about)


def _extra(hint: Any, wanted: type) -> Any:
    extras = get_args(hint)[1:] if get_origin(hint) is Annotated else ()
    return next((extra for extra in extras if isinstance(extra, wanted)), None)


def _in_words(hint: Any) -> str:
    if bounds := _extra(hint, Bounds):
        low = "" if bounds.low is None else f" {'above' if bounds.above else 'from'} {bounds.low:g}"
        return _in_words(get_args(hint)[0]) + low + f" to {bounds.high or 0:g}" * bool(bounds.high)
    if get_origin(hint) is Literal:
        return "one of " + ", ".join(map(repr, get_args(hint)))
    return _WORDS.get(hint, "a dictionary")


def _without_none(hint: Any) -> Any:
    if get_origin(hint) not in (Union, types.UnionType):
        return hint
    options = [option for option in get_args(hint) if option is not type(None)]
    return options[0] if len(options) == 1 else Any


def described_parameters(docstring: str) -> dict[str, str]:
    """Return what the Parameters section of a numpydoc docstring says of each name."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\S.*\n-{3,}$|\Z)", docstring, re.M | re.S)
    entries = re.findall(
        r"^(\w[\w, ]*?)(?: :.*)?\n((?: .*\n?)+)", section[1] if section else "", re.M
    )
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def declared_inputs(function: Callable[..., Any]) -> dict[str, Input]:
    """Return a step's inputs, from its signature and its docstring."""
    hints = get_type_hints(function, include_extras=True)
    descriptions = described_parameters(inspect.getdoc(function) or "")
    inputs = {}
    for name, parameter in inspect.signature(function).parameters.items():
        hint = _without_none(hints[name])
        stacked = hint is SeriesStack
        many = stacked or get_origin(hint) in (list, Sequence)
        item = SeriesFile if stacked else get_args(hint)[0] if many else hint
        inputs[name] = Input(item, parameter.default, descriptions.get(name, ""), many, stacked)
    return inputs


class _Reader:
    """Opens a step's files, and holds them to one number of features."""

    def __init__(self, step: str) -> None:
        self._step = step
        self._first: tuple[str, int] | None = None

    def refuse(self, name: str, problem: str) -> InputError:
        return InputError(f"{self._step}: the input '{name}' {problem}")

    def open_all(self, name: str, kind: FileKind, paths: Sequence[str]) -> Iterator[Any]:
        for path in map(Path, paths):
            try:
                value = kind.open(path) if kind.suffix else path
            except MisfitError as error:
                raise self.refuse(name, f"needs {kind.needs}, but got {error}") from None
            if kind.features:
                self._agree(name, path, kind.features(value))
            yield path if kind.keeps_path else value

    def _agree(self, name: str, path: Path, features: int) -> None:
        self._first = self._first or (f"'{name}' (from {path.parent.name})", features)
        if features != self._first[1]:
            raise self.refuse(
                name,
                f"has {features:,} features (from {path.parent.name}), but needs the "
                f"{self._first[1]:,} of {self._first[0]}",
            )


def read_arguments(step: str, inputs: Mapping[str, Input], values: Mapping[str, Any]) -> Any:
    """Return the arguments of a step's function, with its files checked and opened."""
    reader, arguments = _Reader(step), {}
    for name, declared in inputs.items():
        value = values.get(name)
        if value is not None and declared.kind:
            opened = list(reader.open_all(name, declared.kind, value if declared.many else [value]))
            value = opened if declared.many else opened[0]
        if value is not None and declared.stacked:
            try:
                value = SeriesStack(value)
            except ValueError as error:
                raise reader.refuse(name, str(error)) from None
        arguments[name] = list(value) if isinstance(value, list) else value
    return arguments
