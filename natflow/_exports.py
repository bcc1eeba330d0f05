"""Public names that are imported when first used, so that start-up stays quick."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def _homes(package: str) -> dict[str, str]:
    """Return the module of each name in a package's stub; ``import *`` adds another package's."""
    stub = Path(__file__).parents[1].joinpath(*package.split("."), "__init__.pyi")
    homes: dict[str, str] = {}
    for statement in ast.parse(stub.read_bytes()).body:
        if isinstance(statement, ast.ImportFrom):
            module = statement.module or package
            for alias in statement.names:
                homes |= _homes(module) if alias.name == "*" else {alias.name: module}
    return homes


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return a package's ``__getattr__``, ``__dir__`` and ``__all__``, from its ``.pyi`` file.

    A name may live anywhere in natflow, so code can move while its import path stays.
    """
    homes = _homes(package)

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}", name=name)
        if homes[name] == package:
            return import_module(f"{package}.{name}")
        value = getattr(import_module(homes[name]), name)
        setattr(sys.modules[package], name, value)
        return value

    return load, lambda: sorted(homes), sorted(homes)
