"""The Flow of a command, which says for itself what goes into its results and its report."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow.interfaces._chunks import chunk_count
from natflow.interfaces._node import DataSize, StepNode
from natflow.io._outputs import file_label
from natflow.settings._base import AnalysisSettings
from natflow.study._loading import Check
from natflow.study._memory import StudySource
from natflow.study._run import Run
from natflow.workflows.flow._flow import Flow
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.flow._steps import AnyStep, as_step


class CommandFlow(Flow):
    """A Flow that keeps only what is handed to ``out``, and sets no input by itself but ``runs``.

    Attributes
    ----------
    out : Delivery
        The files of the results folder, and the facts and notices of the report.
    kind : str
        Whether the prepared series lie in a "volume", on a "surface" or in "parcels".
    """

    def __init__(
        self,
        command: str,
        study: StudySource,
        output_dir: str | Path,
        settings: AnalysisSettings,
        *,
        check: Check | None = None,
        name: str,
    ) -> None:
        self._start(command, study, output_dir, settings, check, name)
        self.settings, self.out, self.kind = settings, self._out, self._loading.kind

    def _with_context(self, step: AnyStep, inputs: Mapping[str, Any]) -> dict[str, Any]:
        return dict(inputs)

    def add(self, step: Any, /, **inputs: Any) -> Handle:
        """Add one step, as `Flow.add` does."""
        return self._add(self._named(as_step(step, inputs.pop("name", None))), inputs)

    def size(self, runs: Sequence[Run] | None = None) -> DataSize:
        """Return the size of these runs, or of all, once prepared."""
        return self._loading.size(self.study.runs if runs is None else runs)

    def series(self, run: Run) -> Port:
        """Return a run's series, prepared as the settings say."""
        return self._loading.series(run)

    def subject_series(self, condition: str) -> dict[str, Port]:
        """Return each subject's series of a condition, with repeated runs joined."""
        return self._loading.subject_series(condition)

    def gather(self, name: str, ports: Sequence[Port]) -> Port:
        """Return a port that gives the ports' values as one list, for several steps to share."""
        return self.out.gather(name, ports)

    def split(self, node: StepNode, most: float, /, **inputs: Any) -> list[Handle]:
        """Add a step with ``chunk`` and ``n_chunks`` as up to ``most`` nodes, by its minutes."""
        n_chunks, handles = chunk_count(node.minutes, most), []
        for chunk in range(n_chunks):
            part = copy.deepcopy(node)
            part.minutes /= n_chunks
            name = f"{node.name}_{chunk}"
            handles.append(self.add(part, name=name, chunk=chunk, n_chunks=n_chunks, **inputs))
        return handles

    def deliver_map(
        self,
        stem: str,
        values: Port,
        space: Port | None = None,
        outside: float = 0.0,
        row: int | None = None,
    ) -> None:
        """Put a map into ``maps/`` in the input's own format, with ``outside`` beyond the mask."""
        name = "write_" + "_".join(file_label(part) for part in stem.replace("-", "_").split("_"))
        writer = nodes.write_map(name=name, stem=f"{stem}_statmap", outside=outside, row=row)
        self.out.deliver_maps(self.add(writer, values=values, space=space or self.space)["files"])

    def deliver_clusters(
        self,
        stem: str,
        stat: str,
        thresholded: Port,
        min_cluster: float,
        unthresholded: Port | None = None,
        like: Sequence[Port] = (),
        **look: Any,
    ) -> Port:
        """Drop a map's small clusters; deliver and return the rest, with its table and figures.

        ``like`` are the thresholded maps that share a colour scale and slices, this one included.
        """
        name, where = stem.replace("-", "_"), {"space": self.space, "atlas": self.atlas}
        table = nodes.cluster_table(name=f"clusters_{name}", min_cluster=min_cluster)
        clusters = self.add(table, values=thresholded, **where)
        look |= where | {"like": list(like) or None}
        brain = nodes.brain_figure(name=f"figure_{name}")
        is_plotted = self.kind == "parcels" and self.atlas is None
        grey = unthresholded if is_plotted else None
        figure = self.add(brain, values=clusters["values"], unthresholded=grey, **look)
        if unthresholded is not None:
            self.out.show(f"{stem}/unthresholded", unthresholded)
        if unthresholded is not None and not is_plotted:
            look |= {"like": list(like) or [thresholded], "signed": True}
            whole = self.add(brain, name=f"whole_{name}", values=unthresholded, **look)
            self.out.deliver(f"figures/{stem}_desc-unthresholded.png", whole["figure"])
        self.deliver_map(f"{stem}_desc-significant_stat-{stat}", clusters["values"])
        self.out.deliver(f"tables/{stem}_clusters.tsv", clusters["table"])
        self.out.deliver(f"figures/{stem}.png", figure["figure"])
        self.out.show(f"{stem}/significant", clusters["values"])
        return clusters["values"]

    def finish(self, space: Port | None = None) -> Workflow:
        """Add the report and the publishing step, and return the workflow."""
        return self._finish(space or self.space)
