"""A graph that ends in a results folder with a report."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import networkx as nx
from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow

from natflow.io._json import to_json
from natflow.io._outputs import check_inputs_survive, check_output_folder
from natflow.io._settings_file import settings_to_toml
from natflow.nodes.results._figures import figure_files
from natflow.nodes.results._publish import publish
from natflow.nodes.results._report import REPORT_FILES, write_report
from natflow.settings._base import Settings
from natflow.study._study import Study
from natflow.workflows.flow._graph import Graph, Port

_PLUMBING = ("Pick", "KeepResults", "FigureFiles")


class Delivery(Graph):
    """Collects what goes to the results folder and what the report says."""

    def __init__(
        self,
        command: str,
        source: str | Path,
        output_dir: str | Path,
        settings: Settings,
        *,
        name: str,
        simulated: bool = False,
    ) -> None:
        self.output_dir = Path(os.path.abspath(os.path.expanduser(output_dir)))
        source = Path(os.path.abspath(source))
        check_output_folder(self.output_dir, REPORT_FILES)
        given = [getattr(settings, field.name) for field in fields(settings)]
        check_inputs_survive(self.output_dir, [p for p in (source, *given) if isinstance(p, Path)])
        super().__init__(name, str(self.output_dir / "work"))
        self.workflow.output_dir = str(self.output_dir)
        self.workflow.announcements = []
        self._command = command
        self._settings_text = settings_to_toml(command, source, settings)
        self._about: dict[str, Any] = {"source": source.name, "simulated": simulated}
        self._delivered: dict[str, Port] = {}
        self._shown: dict[str, Port] = {}
        self._maps: list[Port] = []
        self._named_files: list[Port] = []
        self._facts: dict[str, Any] = {}
        self._notices: list[str] = []
        self._excluded: list[tuple[str, str]] = []

    def deliver(self, name: str, port: Port) -> None:
        """Put a file into the results folder under ``name``, and give it to the report."""
        self._delivered[name] = self._shown[name] = port

    def port(self, name: str) -> Port:
        """Return what was delivered or shown under this name."""
        return self._shown[name]

    def deliver_files(self, port: Port) -> None:
        """Put the files of a ``{name: file}`` output into the results folder."""
        self._named_files.append(port)

    def deliver_maps(self, port: Port) -> None:
        """Put the files of a ``write_map`` node into ``maps/``."""
        self._maps.append(port)

    def describe_study(self, study: Study) -> None:
        """Tell the report the study's size, and what there is to know about how it was read."""
        self._notices += study.notices
        self._excluded += study.excluded
        self._about |= {
            "conditions": study.conditions,
            "n_subjects": len(study.subjects),
            "n_runs": len(study.runs),
            "preparation": study.preparation,
        }

    def show(self, key: str, port: Port) -> None:
        """Give a file to the report alone."""
        self._shown[key] = port

    def fact(self, key: str, value: Any) -> None:
        """Give the report a value that is known before anything runs."""
        self._facts[key] = value

    def notice(self, text: str) -> None:
        """Say something at the top of the report."""
        self._notices.append(text)

    def exclude(self, what: str, why: str) -> None:
        """List something in the report as left out."""
        self._excluded.append((what, why))

    def announce(self, text: str) -> None:
        """Say something before the run starts."""
        self.workflow.announcements.append(text)

    def finish(self, space: Port | None = None, described: Sequence[Port] = ()) -> Workflow:
        """Add the report and the publishing step, and return the workflow.

        ``described`` are further ``{name: file}`` outputs, for both the report and the folder.
        """
        check_output_folder(self.output_dir, self._delivered)
        about = {
            "study": self._about,
            "facts": self._facts,
            "notices": self._notices,
            "excluded": self._excluded,
            "graph": _outline(self.workflow._graph),
        }
        report = self.add(
            write_report(command=self._command, settings=self._settings_text, about=to_json(about)),
            names=list(self._shown),
            files=list(self._shown.values()),
            named_files=list(described),
            space=space,
        )
        drawn = {name: port for name, port in self._delivered.items() if name.endswith(".png")}
        if drawn:
            listed = self.add(figure_files(names=list(drawn)), figures=list(drawn.values()))
            described = [*described, listed["files"]]
        published = self.add(
            publish(output_dir=str(self.output_dir)),
            names=list(self._delivered),
            files=list(self._delivered.values()),
            maps=self._maps,
            named_files=[*self._named_files, *described, report["files"]],
        )
        outputnode = Node(IdentityInterface(["output_dir"]), name="outputnode")
        self.add(outputnode, output_dir=published["output_dir"])
        return self.workflow


def rough_duration(seconds: float) -> str:
    """Return an estimated time for an announcement, no more exactly than it is known."""
    if seconds < 90:
        return f"{max(10, round(seconds, -1)):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"


def _outline(graph: nx.DiGraph) -> dict[str, Any]:
    """Return the graph with its plumbing removed and parallel steps of one kind as one box."""
    depth: dict[Node, int] = {}
    stands_for: dict[Node, set[tuple[int, str]]] = {}
    counts: Counter[tuple[int, str]] = Counter()
    edges = set()
    for node in nx.topological_sort(graph):
        parents = set().union(*(stands_for[parent] for parent in graph.pred[node]))
        depth[node] = max((depth[parent] for parent in graph.pred[node]), default=0)
        stands_for[node] = parents
        kind = getattr(node, "kind", type(node.interface).__name__)
        if kind not in _PLUMBING and not isinstance(node.interface, Merge | IdentityInterface):
            depth[node] += 1
            box = (depth[node], kind)
            stands_for[node] = {box}
            counts[box] += 1
            edges |= {(parent, box) for parent in parents}
    index = {box: i for i, box in enumerate(sorted(counts))}
    labels = [
        re.sub(r"(?<=[a-z])(?=[A-Z])", " ", box[1]).lower()
        + f" ({counts[box]})" * (counts[box] > 1)
        for box in index
    ]
    return {"labels": labels, "edges": sorted([index[a], index[b]] for a, b in edges)}
