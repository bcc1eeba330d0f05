"""A hash of a user's function that changes whenever its result could."""

import dis
import functools
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from natflow.interfaces._code import version_of_imports
from natflow.interfaces._hashing import describe_input

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


@functools.cache
def _natflow_version() -> str:
    return version_of_imports("import natflow")


def _is_library(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(_LIBRARIES) or "site-packages" in file


def _code_parts(code: CodeType, names: set[str]) -> Iterator[Any]:
    """Yield what compiled source does, without line numbers or comments; gather its names."""
    names.update(code.co_names)
    yield code.co_code, code.co_names, code.co_varnames, code.co_argcount
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant, names)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)


class _Walk:
    """Describes a value, and goes into the functions, classes and modules that are the user's."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}

    def parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, dict):
            value = list(value.items())
        if isinstance(value, list | tuple):
            yield len(value)
            for item in value:
                yield from self.parts(item)
        elif isinstance(value, functools.partial):
            yield from self.parts([value.func, value.args, value.keywords])
        elif isinstance(value, MethodType):
            yield from self.parts([value.__func__, value.__self__])
        elif isinstance(value, staticmethod | classmethod | property):
            yield from self.parts(getattr(value, "__func__", None) or getattr(value, "fget", None))
        elif isinstance(value, ModuleType | FunctionType | type):
            yield getattr(value, "__qualname__", value.__name__)
            if self._seen.get(id(value)) is None:
                self._seen[id(value)] = value
                yield from self._definition(value)
        elif isinstance(value, str | os.PathLike):
            yield describe_input(value)  # a file counts by its content
        elif callable(value) and hasattr(value, "__wrapped__"):
            yield from self.parts(value.__wrapped__)
        else:
            yield from self._data(value)

    def _definition(self, value: Any) -> Iterator[Any]:
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        if module is not None and module.__name__.partition(".")[0] == "natflow":
            yield _natflow_version()
        elif _is_library(module):
            assert module is not None
            package = sys.modules.get(module.__name__.partition(".")[0])
            yield module.__name__, str(getattr(package, "__version__", ""))
            if isinstance(value, FunctionType) and "<locals>" in value.__qualname__:
                yield from self.parts(_enclosed(value))
        elif isinstance(value, ModuleType):
            if file := getattr(value, "__file__", None):
                yield hashlib.sha1(Path(file).read_bytes()).hexdigest()
            imported = filter(None, map(inspect.getmodule, list(vars(value).values())))
            yield from self.parts([item for item in imported if not _is_library(item)])
        elif isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if callable(v) or k[0] != "_"}
            yield from self.parts([value.__bases__, members])
        else:
            names: set[str] = set()
            yield from _code_parts(value.__code__, names)
            used = {name: value.__globals__[name] for name in sorted(names & {*value.__globals__})}
            yield from self.parts(
                [value.__defaults__, value.__kwdefaults__, _enclosed(value), used]
            )
            yield version_of_imports("\n".join(_imports(value.__code__)))

    def _data(self, value: Any) -> Iterator[Any]:
        import joblib

        if not _is_library(sys.modules.get(type(value).__module__)):
            yield from self.parts(type(value))
        try:
            yield joblib.hash(value)
        except Exception:
            yield repr(value)


def _imports(code: CodeType) -> Iterator[str]:
    """Yield the import statements inside a function."""
    module = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME" and instruction.argval:
            yield f"import {(module := instruction.argval)}"
        elif instruction.opname == "IMPORT_FROM" and module:
            yield f"from {module} import {instruction.argval}"
    for constant in code.co_consts:
        yield from _imports(constant) if isinstance(constant, CodeType) else ()


def _enclosed(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            values.append(cell.cell_contents)
    return values


def function_fingerprint(function: Callable[..., Any], constants: dict[str, Any]) -> str:
    """Hash a function's code, its constant arguments, and the values and helpers that it uses.

    Libraries count by their name and version, and natflow by its code.
    """
    parts = list(_Walk().parts([function, dict(sorted(constants.items()))]))
    return hashlib.sha1(repr(parts).encode()).hexdigest()
