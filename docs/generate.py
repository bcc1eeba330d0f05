"""Write the parts of the manual that come from the code: settings tables and the node reference."""

import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from benchmarks.pages import markdown_table, with_block
from natflow import nodes
from natflow._commands import TITLES, command_part
from natflow.cli._arguments import default_text
from natflow.settings import AnalysisSettings, RunSettings
from natflow.settings._base import field_type, flag

DOCS = Path(__file__).parent
_HIDDEN_TRAITS = {"num_threads", "version", "trait_added", "trait_modified"}
_FAMILIES = {
    "Loading and preparing runs": ("spaces", "series"),
    "Maps and results": ("resampling", "results"),
    "Inter-subject correlation": (
        "isc",
        "correlation",
        "connectivity",
        "decomposition",
        "clustering",
    ),
    "Partial least squares": ("pls",),
    "ISFC and states": ("isfc", "states"),
    "Alignment and affect": ("align", "affect"),
    "SVM and CNN decoding": ("decode",),
    "Preprocessing": ("preprocess",),
}


def _settings_table(name: str) -> str:
    shared = {"analysis": AnalysisSettings, "run": RunSettings}
    owner = shared.get(name) or command_part(name, "settings")
    inherited = {}
    if name in TITLES and issubclass(owner, AnalysisSettings):
        inherited = {declared.name: declared.default for declared in fields(AnalysisSettings)}
    rows = []
    for declared in fields(owner):
        if declared.name in inherited and inherited[declared.name] == declared.default:
            continue
        is_off_switch = field_type(owner, declared.name).item is bool and declared.default
        option = f"`{flag(declared.name)}`" + f", `{flag('no_' + declared.name)}`" * bool(
            is_off_switch
        )
        choices = ", ".join(f"`{choice}`" for choice in declared.metadata["choices"] or ())
        meaning = declared.metadata["help"] + f": {choices}" * bool(choices)
        rows.append([option, default_text(declared.default), meaning])
    table = markdown_table(["Option", "Default", "Meaning"], rows)
    more = "\n\nThe [settings of every analysis](study.md#settings-of-every-analysis) apply too."
    return table + more * bool(inherited)


def _trait_rows(side: str, spec: Any) -> Iterator[list[str]]:
    for name, trait in spec.class_traits().items():
        if name not in _HIDDEN_TRAITS:
            default = getattr(spec(), name) if trait.usedefault else None
            shown = "" if default in (None, "", []) else f"`{default!r}`"
            yield [side, f"`{name}`", "required" if trait.mandatory else shown, trait.desc or ""]


def _node_entry(name: str, factory: Callable[..., Any]) -> str:
    interface = factory().interface
    rows = [*_trait_rows("in", interface.input_spec), *_trait_rows("out", interface.output_spec)]
    own = [p for p in inspect.signature(factory).parameters if p not in ("name", "size", "inputs")]
    text = (inspect.getdoc(factory) or "").replace("``", "`")
    takes = f"\n\nFurther arguments: {', '.join(f'`{p}`' for p in own)}." if own else ""
    table = markdown_table(["", "Field", "Default", "Meaning"], rows)
    return f"### {name}\n\n{text}{takes}\n\n{table}"


def _family(factory: Callable[..., Any]) -> str:
    topic = factory.__module__.split(".")[2]
    return next(family for family, topics in _FAMILIES.items() if topic in topics)


def _node_reference() -> str:
    entries = defaultdict(dict)
    for name in nodes.__all__:
        if inspect.isfunction(factory := getattr(nodes, name)):
            entries[_family(factory)][name] = _node_entry(name, factory)
    families = [family for family in _FAMILIES if family in entries]
    index = [[f, ", ".join(f"[{name}](#{name})" for name in entries[f])] for f in families]
    sections = [f"## {family}\n\n" + "\n\n".join(entries[family].values()) for family in families]
    return "\n\n".join([markdown_table(["Topic", "Nodes"], index), *sections])


def generated(page: Path) -> str:
    """Return a page with its generated parts up to date."""
    text = page.read_text(encoding="utf-8")
    for name in re.findall(r"<!-- settings:(\w+) -->", text):
        text = with_block(text, f"settings:{name}", _settings_table(name))
    return with_block(text, "nodes", _node_reference()) if "<!-- nodes -->" in text else text


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(generated(path), encoding="utf-8")
