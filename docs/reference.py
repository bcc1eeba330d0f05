"""The reference of nodes and of the Python API, from signatures and docstrings."""

import doctest
import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from benchmarks.pages import markdown_table
from natflow import nodes
from natflow._commands import TITLES

PACKAGES = ("", ".methods", ".workflows", ".datasets", ".io", ".settings", ".simulate")
_TOPICS = {
    "connectivity": "Connectivity",
    "correlation": "Inter-subject correlation",
    "resampling": "Tests and thresholds",
    "decomposition": "Decomposition and clustering",
    "clustering": "Decomposition and clustering",
    "alignment": "Alignment",
    "traits": "Traits and dynamics",
    "dynamics": "Traits and dynamics",
    "series": "Series",
    "spaces": "Spaces and maps",
}


def _factories() -> dict[str, Any]:
    found = {name: getattr(nodes, name) for name in nodes.__all__}
    return {name: item for name, item in found.items() if inspect.isfunction(item)}


def example_of(item: Any) -> str:
    """Return the code of a docstring's examples."""
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(item) or "")
    return "".join(example.source for example in examples)


def general_nodes() -> dict[str, Any]:
    """Return the nodes that are of use outside any command: those with an example."""
    return {name: factory for name, factory in _factories().items() if example_of(factory)}


def _prose(item: Any) -> str:
    """Return a docstring up to its first section, as Markdown."""
    text = re.split(r"\n\n\w[\w ]*\n-{3,}\n", inspect.getdoc(item) or "")[0]
    return text.replace("``", "`")


def _summary(item: Any) -> str:
    return " ".join(_prose(item).partition("\n\n")[0].split())


def _rows(interface: Any) -> Iterator[list[str]]:
    for name, item in interface.declared.items():
        shown = "" if item.default in (None, "", ()) else f"`{item.default!r}`"
        if name != "num_threads":
            yield ["in", f"`{name}`", "required" if item.mandatory else shown, item.description]
    for name, text in interface.described.items():
        yield ["out", f"`{name}`", "", text]


def _entry(name: str, factory: Any) -> str:
    rows = [[cell.replace("``", "`") for cell in row] for row in _rows(factory.Interface)]
    table = markdown_table(["", "Name", "Default", "Meaning"], rows)
    return f"### {name}\n\n{_prose(factory)}\n\n```python\n{example_of(factory)}```\n\n{table}"


def _general_reference() -> str:
    entries: dict[str, dict[str, str]] = {topic: {} for topic in _TOPICS.values()}
    for name, factory in general_nodes().items():
        entries[_TOPICS[factory.__module__.split(".")[2]]][name] = _entry(name, factory)
    index = [[t, ", ".join(f"[{name}](#{name})" for name in own)] for t, own in entries.items()]
    sections = [f"## {topic}\n\n" + "\n\n".join(own.values()) for topic, own in entries.items()]
    return "\n\n".join([markdown_table(["Topic", "Nodes"], index), *sections])


def _other_nodes() -> str:
    rows, general = defaultdict(list), general_nodes()
    for name, factory in _factories().items():
        if name not in general:
            layer, owner = factory.__module__.split(".")[1:3]
            title = TITLES[owner] if layer == "workflows" else "Parts that the commands share"
            rows[title].append([f"`{name}`", _summary(factory)])
    tables = {title: markdown_table(["Node", "Does"], own) for title, own in sorted(rows.items())}
    return "\n\n".join(f"### {title}\n\n{table}" for title, table in tables.items())


def api_objects() -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each public package's name, with its functions and classes."""
    for package in PACKAGES:
        module = import_module(f"natflow{package}")
        found = {name: getattr(module, name) for name in module.__all__}
        yield module.__name__, {name: item for name, item in found.items() if callable(item)}


def _api_index() -> str:
    return "\n\n".join(
        f"## {package}\n\n"
        + markdown_table(["Name", "Is"], [[f"`{n}`", _summary(i)] for n, i in objects.items()])
        for package, objects in api_objects()
    )


BLOCKS: dict[str, Callable[[], str]] = {
    "nodes": _general_reference,
    "other-nodes": _other_nodes,
    "api": _api_index,
}
