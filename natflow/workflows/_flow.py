"""The frame of every analysis: a checked study in, prepared series to work on, results out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.settings._base import AnalysisSettings
from natflow.study._loading import Check, checked_study
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows._delivery import Delivery
from natflow.workflows._graph import Port
from natflow.workflows._loading import Loading


class Analysis(Delivery):
    """A workflow under construction. A run is loaded once, and only if a step asks for it."""

    def __init__(
        self,
        command: str,
        study: Study | str | Path,
        output_dir: str | Path,
        settings: AnalysisSettings,
        *,
        check: Check | None = None,
        name: str,
    ) -> None:
        self.study = study = checked_study(study, settings, check)
        self.settings = settings
        super().__init__(
            command, study.source, output_dir, settings, name=name, simulated=study.simulated
        )
        self._loading = Loading(self, study, settings)
        self._notices += [*study.notices, *self._loading.notices]
        self._excluded += study.excluded
        self._about |= {
            "conditions": study.conditions,
            "n_subjects": len(study.subjects),
            "n_runs": len(study.runs),
        }

    @property
    def space(self) -> Port:
        """The space of the prepared series."""
        return self._loading.space

    @property
    def atlas(self) -> Port | None:
        """The atlas in that space, if one was given."""
        return self._loading.atlas

    @property
    def kind(self) -> str:
        """Whether the prepared series lie in a volume, on a surface or in parcels."""
        return self._loading.kind

    def size(self, runs: Sequence[Run] | None = None) -> DataSize:
        """Return the size of these runs, or of all, once prepared."""
        return self._loading.size(self.study.runs if runs is None else runs)

    def series(self, run: Run) -> Port:
        """Return a run's series, prepared as the settings say."""
        return self._loading.series(run)

    def subject_series(self, condition: str) -> dict[str, Port]:
        """Return each subject's series of a condition, with repeated runs joined."""
        return self._loading.subject_series(condition)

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
        self._maps.append(self.add(writer, values=values, space=space or self.space)["files"])

    def deliver_clusters(
        self, stem: str, stat: str, thresholded: Port, min_cluster: float, **look: Any
    ) -> Port:
        """Drop a map's small clusters; deliver and return the rest, with its table and figure."""
        name, where = stem.replace("-", "_"), {"space": self.space, "atlas": self.atlas}
        table = nodes.cluster_table(name=f"clusters_{name}", min_cluster=min_cluster)
        clusters = self.add(table, values=thresholded, **where)
        brain = nodes.brain_figure(name=f"figure_{name}", **look)
        figure = self.add(brain, values=clusters["values"], **where)
        self.deliver_map(f"{stem}_desc-significant_stat-{stat}", clusters["values"])
        self.deliver(f"tables/{stem}_clusters.tsv", clusters["table"])
        self.deliver(f"figures/{stem}.png", figure["figure"])
        self.show(f"{stem}/significant", clusters["values"])
        return clusters["values"]

    def finish(self, space: Port | None = None) -> Workflow:
        """Add the report and the publishing step, and return the workflow."""
        return super().finish(space or self.space)
