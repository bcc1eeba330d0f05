"""The names, arguments, node fields and flags that users' programs rely on.

Run `python -m tests.public_surface` to add new ones to the list beside this file.
"""

import argparse
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

from natflow._commands import TITLES
from natflow.cli._parser import build_parser
from natflow.interfaces._recipe import draws_only

RECORD = Path(__file__).with_suffix(".txt")
PACKAGES = (
    "",
    ".datasets",
    ".execution",
    ".io",
    ".methods",
    ".nodes",
    ".settings",
    ".simulate",
    ".workflows",
)
PLUMBING = {"version", "trait_added", "trait_modified"}


def arguments(function):
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if not name.startswith("_"):
            yield f"{name}@{place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else name
            if parameter.default is parameter.empty and "VAR" not in parameter.kind.name:
                yield f"!{name}"


def parts(package, item):
    if inspect.isfunction(item) or inspect.isclass(item):
        yield from arguments(item)
    if inspect.isclass(item):
        ours = [owner for owner in item.__mro__ if owner.__module__.startswith("natflow.")]
        yield from (
            f".{name}" for owner in ours for name in vars(owner) if not name.startswith("_")
        )
    elif package == ".nodes":
        interface = item().interface
        for side, spec in (("in", interface.input_spec), ("out", interface.output_spec)):
            traits = {n: trait for n, trait in spec.class_traits().items() if n not in PLUMBING}
            yield from (f"{side}:{name}" for name in traits)
            yield from (f"!in:{name}" for name, trait in traits.items() if trait.mandatory)


def figure_steps():
    """Yield the steps that stored figures name, to be drawn again."""
    for package in ("natflow.nodes", "natflow.workflows"):
        for found in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            for name, item in vars(import_module(found.name)).items():
                is_step = hasattr(item, "planner") and item.__module__ == found.name
                if is_step and draws_only(item.Interface.described):
                    yield f"figure:{found.name}.{name}", item.Interface


def current():
    """Return each public name's parts; those that a caller must give are marked by a !."""
    surface = {}
    for package in PACKAGES:
        module = import_module(f"natflow{package}")
        for name in module.__all__:
            surface[f"natflow{package}.{name}"] = set(parts(package, getattr(module, name)))
    for name, interface in figure_steps():
        required = (f"!{field}" for field, item in interface.declared.items() if item.mandatory)
        surface[name] = {*interface.declared, *required}
    for command in (*TITLES, "check", "demo", "status"):
        actions = build_parser([command])._actions
        parser = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices[
            command
        ]
        surface[f"natflow:{command}"] = set(parser._option_string_actions)
    return surface


def recorded():
    return {name: set(rest) for name, *rest in map(str.split, RECORD.read_text().splitlines())}


if __name__ == "__main__":
    old, new = recorded(), current()
    lines = [
        [name, *sorted(old.get(name, set()) | new.get(name, set()))] for name in sorted(old | new)
    ]
    RECORD.write_text("".join(" ".join(line) + "\n" for line in lines))
