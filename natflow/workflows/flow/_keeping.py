"""Every step of a user's Flow leaves its outputs in the results folder, with figures and tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nipype.pipeline.engine import Node

from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import AsJson, Outputs, create_array, save_output
from natflow.interfaces._step import step
from natflow.nodes.results._figures import beside_figure
from natflow.spaces._space import read_space
from natflow.workflows.flow._delivery import Delivery
from natflow.workflows.flow._graph import Port, output_names
from natflow.workflows.flow._steps import OF_RUN

# A step between others leaves its files in the cache alone if they are larger than this.
MOST_BYTES_BETWEEN = 200_000_000


class Kept(NamedTuple):
    """A user's step: its one node, or its node for each of the runs."""

    nodes: list[Node]
    runs: list[dict[str, Any]]
    per_run: bool
    what: str
    summary: str | None


def keep_all(out: Delivery, steps: Mapping[str, Kept], spaces: Sequence[Port]) -> list[Port]:
    """Add a node that gathers each step's results; return their ``{name: file}`` outputs."""
    graph, ports = out.workflow._graph, []
    is_last = {name: not any(map(graph.out_degree, s.nodes)) for name, s in steps.items()}
    ours = [kept.nodes[0] for kept in steps.values() if kept.summary and not kept.per_run]
    further = [Port(n, f) for n in ours for f in ("space", "parcels") if f in output_names(n)]
    every_space = out.gather(out.free_name("spaces"), [*spaces, *further])
    for name, kept in steps.items():
        fields = output_names(kept.nodes[0])
        described = getattr(kept.nodes[0].interface, "described", {})
        about = {
            "name": name,
            "what": kept.what,
            "summary": kept.summary,
            "settings": _settings(kept.nodes[0]),
            "runs": kept.runs,
            "per_run": kept.per_run,
            "is_last": is_last[name],
            "roles": {field: type(described.get(field)).__name__ for field in fields},
        }
        node = keep_results(name=out.free_name(f"keep_{name}"), about=about)
        values = [Port(source, field) for field in fields for source in kept.nodes]
        ports.append(out.add(node, values=values, spaces=every_space)["files"])
    out.fact("steps", list(steps))
    return ports


def _settings(node: Node) -> dict[str, Any]:
    """Return the numbers and words that were set on one of our nodes."""
    declared = getattr(node.interface, "declared", {})
    values = node.interface.values() if declared else {}
    return {
        name: values[name]
        for name, item in declared.items()
        if not item.kind and name not in OF_RUN and isinstance(values.get(name), int | float | str)
    }


def _is_file(value: Any) -> bool:
    return isinstance(value, str) and Path(value).is_absolute() and Path(value).is_file()


def _files_in(value: Any) -> list[str]:
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return [file for item in items for file in _files_in(item)]
    return [value] if _is_file(value) else []


def _saved(stem: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_saved(f"{stem}_{number}", item) for number, item in enumerate(value)]
    return save_output(stem, value)


def _by_output(about: Mapping[str, Any], values: Sequence[Any]) -> dict[str, Any]:
    """Return each output that was set: its value, or its values run by run."""
    count, outputs = len(values) // len(about["roles"]), dict[str, Any]()
    for place, field in enumerate(about["roles"]):
        # Nipype's own nodes may pass arrays and tables as they are.
        own = values[place * count : (place + 1) * count]
        own = _saved(field, list(own))
        if not all(value is not None for value in own):
            continue
        if about["summary"] is None and all(isinstance(value, dict) for value in own):
            outputs |= {key: [value.get(key) for value in own] for key in own[0]}
        else:
            outputs[field] = list(own)
    return outputs if about["per_run"] else {key: own[0] for key, own in outputs.items()}


def _stacked(name: str, values: list[Any]) -> Any:
    """Return the runs' values as one array if they are alike, and else as they are."""
    if all(isinstance(value, int | float) for value in values):
        return save_output(name, np.array(values))
    if not all(_is_file(value) and value.endswith(".npy") for value in values):
        return values
    arrays = (np.load(value, mmap_mode="r") for value in values)
    (shape, dtype), *others = {(array.shape, array.dtype) for array in arrays}
    if others:
        return values
    stack = create_array(name, (len(values), *shape), dtype)
    for row, value in enumerate(values):
        stack[row] = np.load(value, mmap_mode="r")
    return save_output(name, stack)


class _Folder:
    """Names files for the results folder, and says where a value went."""

    def __init__(self, step: str) -> None:
        self.step, self.files = step, dict[str, str]()

    def put(self, stem: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self.put(f"{stem}_{i}", item) for i, item in enumerate(value, 1)]
        if isinstance(value, dict):
            return {"items": {k: self.put(f"{stem}_{i}", value[k]) for i, k in enumerate(value, 1)}}
        if not _is_file(value):
            return {"value": value if isinstance(value, int | float | None) else str(value)}
        ending = "".join(Path(value).suffixes)
        folder = {".png": "figures/{}_", ".tsv": "tables/{}_"}.get(ending, "steps/{}/")
        self.files[name := f"{folder.format(self.step)}{stem}{ending}"] = value
        return {"file": name}


@step({"files": "The files for the results folder, by name."}, needs=Needs(0.6, 0.2))
def keep_results(about: dict[str, Any], values: Any, spaces: list[Path]) -> Outputs:
    """Gather one step's outputs, and write and draw those that are maps."""
    from natflow.io._outputs import file_label
    from natflow.workflows.flow.report._exhibits import exhibits

    folder, stored, too_large, found = _Folder(about["name"]), {}, [], {}
    for key, value in _by_output(about, values).items():
        stem = key if key.isidentifier() and key.isascii() else file_label(key)
        size = sum(Path(file).stat().st_size for file in _files_in(value))
        if size > MOST_BYTES_BETWEEN and not about["is_last"]:
            too_large.append(key)
            continue
        found[stem] = _stacked(stem, value) if about["per_run"] else value
        stored[key] = folder.put(stem, found[stem])
    folder.files |= exhibits(about, found, [read_space(path) for path in spaces])
    shown = list(folder.files)
    for name in shown:
        folder.files |= {k: str(v) for k, v in beside_figure(name, folder.files[name]).items()}
    record = {**about, "outputs": stored, "too_large": too_large, "files": shown}
    folder.files[f"steps/{about['name']}/step.json"] = save_output("step", AsJson(record))
    return {"files": folder.files}
