"""A version for the code that a step runs, worked out from the source files that it imports.

Imports are found in the text, so those inside functions count and nothing has to be loaded.
Installed libraries count by their version.
"""

import hashlib
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any, NamedTuple

from natflow._commands import _PARTS
from natflow._exports import _homes

_ROOT = Path(__file__).parents[1]
_LOADED = time.time_ns()
_FROM = re.compile(r"from +([\w.]+) +import\b\s*(\([^)]*\)|(?:\\\n|[^\n;])*)")
_IMPORT = re.compile(r"(?:^|[:;])[ \t]*import +([\w., ]+)", re.MULTILINE)
_BY_NAME = re.compile(r'command_part\((\w+), "(\w+)"\)')
_stub = cache(_homes)


class _Source(NamedTuple):
    digest: str
    imports: frozenset[str]
    looked_up: list[tuple[str, str]]


def _sha1(data: bytes) -> str:
    return hashlib.sha1(data).hexdigest()


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "natflow"


def _home(package: str) -> Path | None:
    """Return the folder or the file of a top-level module, without importing it."""
    if package == "natflow":
        return _ROOT
    if package in sys.stdlib_module_names:
        return None
    if file := getattr(sys.modules.get(package), "__file__", None):
        return Path(file).parent if Path(file).stem == "__init__" else Path(file)
    with suppress(ImportError, ValueError):
        if spec := find_spec(package):
            place = next(iter(spec.submodule_search_locations or ()), spec.origin)
            return Path(place) if place else None
    return None


def _file(module: str) -> Path | None:
    package, *inner = module.split(".")
    if (home := _home(package)) is None:
        return None
    base = os.path.join(home, *inner)
    options = (os.path.join(base, "__init__.py"), f"{base}.py", base)
    return next(map(Path, filter(os.path.isfile, options)), None)


@cache
def _library_version(package: str) -> str | None:
    """Return what changes when an installed library is upgraded; None if it is not one."""
    home = None if package == "natflow" else _home(package)
    if home is None or not {"site-packages", "dist-packages"} & set(home.parts):
        return None
    prefix = f"{package.lower()}-"
    if listed := [name for name in os.listdir(home.parent) if name.lower().startswith(prefix)]:
        return " ".join(sorted(listed))
    file = _file(package)  # Its distribution has another name, as scikit-learn's has.
    return _sha1(file.read_bytes()) if file else package


def _imported(text: str, package: str) -> Iterator[str]:
    """Yield the modules that a text imports; ``from a import b`` gives ``a`` and ``a.b``."""
    for listed in _IMPORT.findall(text):
        for name in (words[0] for part in listed.split(",") if (words := part.split())):
            if name != "natflow":
                yield name
            if _is_ours(name):
                yield from _exported(name)
    for source, listed in _FROM.findall(text):
        with suppress(ImportError, ValueError):
            yield (source := resolve_name(source, package))
            for name in re.findall(r"(?<!as )\b\w+|\*", re.sub(r"#.*", "", listed)):
                yield from _exported(source, name)


@cache
def _has_stub(package: str) -> bool:
    return _is_ours(package) and _ROOT.joinpath(*package.split(".")[1:], "__init__.pyi").exists()


def _exported(package: str, name: str = "*") -> Iterator[str]:
    """Yield the modules behind a name. Our packages import theirs lazily, as their stubs say."""
    if not _has_stub(package):
        yield f"{package}.{name}"
        return
    homes = _stub(package)
    for each in homes if name == "*" else [name]:
        if (home := homes.get(each, package)) == package:
            yield from _exported(f"{package}.{each}")
            yield f"{package}.{each}"
        else:
            yield home


def _data_files(folder: Path) -> Iterator[Path]:
    """Yield what lies beside a module and is no Python: templates, styles, scripts, tables."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "__")) or path.name.endswith((".py", ".pyi", "~")):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not any(path.rglob("*.py")):
            yield from _data_files(path)


@cache
def _read(module: str, path: Path, *stamp: int) -> _Source:
    data = path.read_bytes()
    text = data.decode(errors="replace")
    if _is_ours(module) and ("__file__" in text or "importlib.resources" in text):
        data += b"".join(file.read_bytes() for file in _data_files(path.parent))
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    return _Source(_sha1(data), frozenset(_imported(text, package)), _BY_NAME.findall(text))


def _source(module: str) -> _Source | None:
    if version := _library_version(module.partition(".")[0]):
        return _Source(version, frozenset(), [])
    if (path := _file(module)) is None:
        return None
    status = path.stat()
    source = _read(module, path, status.st_mtime_ns, status.st_size)
    if _LOADED < status.st_mtime_ns <= time.time_ns() and module in sys.modules:
        # It was edited under this process, which may still run the old code. So what is computed
        # now counts only here, and only until the module is reloaded.
        return source._replace(digest=f"{source.digest}{_LOADED}{id(sys.modules[module].__spec__)}")
    return source


_our_source = cache(_source)


def _sources(modules: Iterable[str]) -> dict[str, _Source]:
    found: dict[str, _Source] = {}
    seen, waiting, styles = set(), list(modules), list[str]()
    while waiting:
        module = waiting.pop()
        if _library_version(package := module.partition(".")[0]):
            module = package
        if module not in seen and (
            source := (_our_source if _is_ours(module) else _source)(module)
        ):
            found[module] = source
            for name in source.imports:
                # The frame styles and saves figures, which is nothing to a step that draws none.
                is_style = module.startswith("natflow.interfaces.") and ".report." in name
                (styles if is_style else waiting).append(name)
        seen.add(module)
        if not waiting and "matplotlib" in found:
            waiting, styles = styles, []
    return found


def _version(modules: Iterable[str]) -> str:
    digests = sorted((name, source.digest) for name, source in _sources(modules).items())
    return _sha1(repr(digests).encode())[:16]


@cache
def _our_version(module: str) -> str:
    return _version([module])


def code_version(module: str) -> str:
    """Return a text that changes with any code which a step of this module can run."""
    return _our_version(module) if _is_ours(module) else _version([module])


def version_of_imports(text: str) -> str:
    """Return a text that changes with any code which this source text imports."""
    return _version(_imported(text, ""))


def versions_of_parts(module: str, inputs: Mapping[str, Any]) -> list[str]:
    """Return the versions of what a step looks up by ``command_part(one of its inputs, ...)``."""
    source = _our_source(module) if _is_ours(module) else None
    return [
        code_version(f"natflow.workflows.{inputs[name]}.{_PARTS[part][0]}")
        for name, part in (source.looked_up if source else ())
        if name in inputs
    ]
