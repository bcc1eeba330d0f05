"""From a study's files to prepared series, free of drift and of a start-up transient."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.nodes.series._artefacts import find_artefacts, remove_artefacts
from natflow.nodes.series._cleaning import join_runs
from natflow.nodes.series._preparation import prepare_run
from natflow.nodes.spaces._loading import define_space, load_atlas
from natflow.nodes.spaces._spatial import smoothing_kernel, surface_projection
from natflow.settings._base import AnalysisSettings
from natflow.spaces._atlas_files import read_atlas_file
from natflow.spaces._definition import outline_space, signal_voxels
from natflow.spaces._layouts import mesh_space, restrict
from natflow.spaces._space import Space
from natflow.study._run import Run
from natflow.study._space_notices import space_notices
from natflow.study._study import Study
from natflow.workflows.flow._graph import Graph, Handle, Port


def _size(runs: Sequence[Run], features: int) -> DataSize:
    return DataSize(len(runs), max((run.n_volumes for run in runs), default=0), features)


def _estimate_space(run: Run, settings: AnalysisSettings) -> Space:
    """Return about the space that the runs will have, from the first of them."""
    is_volume = run.info.kind == "volume"
    mask = settings.mask or (run.mask if is_volume else None)
    space = outline_space(run.path, run.info, mask, settings.surface)
    if mask is None and is_volume and (signal := signal_voxels(run.path, space)).any():
        return restrict(space, signal.ravel())
    return space


class Loading:
    """Adds to a graph the nodes that prepare a run, when that run is first asked for.

    Attributes
    ----------
    kind : str
        "volume", "surface" or "parcels", once prepared.
    notices : list of str
        What a user should know about how the runs were placed.
    """

    def __init__(self, graph: Graph, study: Study, settings: AnalysisSettings) -> None:
        self._graph, self._study, self._settings = graph, study, settings
        self._series: dict[Run, Port] = {}
        self._profiles: dict[Run, Port] = {}
        self._joined: dict[tuple[Port, ...], Port] = {}
        self._loaded = _estimate_space(study.runs[0], settings)
        self._is_projected = bool(settings.surface) and self._loaded.kind == "volume"
        self._is_parcellated = settings.parcellate and self._loaded.kind != "parcels"
        self._fine = mesh_space(str(settings.surface)) if self._is_projected else self._loaded
        self.kind = "parcels" if settings.parcellate else self._fine.kind
        self.notices = list(space_notices(study.runs, self._loaded, settings))

    @property
    def space(self) -> Port:
        """The space of the prepared series."""
        if self.kind == "parcels" and self._settings.atlas is not None:
            return self._atlas["parcels"]
        return self._fine_space

    @property
    def atlas(self) -> Port | None:
        """The atlas in that space, if one was given."""
        if self._settings.atlas is None:
            return None
        return self._atlas["parcel_atlas" if self.kind == "parcels" else "atlas"]

    @property
    def spaces(self) -> list[Port]:
        """The spaces that a map may lie in: that of the series, and that of the atlas's regions."""
        return [self.space, *([self._atlas["parcels"]] if self._settings.atlas else [])]

    def size(self, runs: Sequence[Run]) -> DataSize:
        """Return about the size of these runs once prepared."""
        return _size(runs, self._n_regions if self._is_parcellated else self._fine.n_features)

    def series(self, run: Run) -> Port:
        """Return a run's prepared series."""
        if run not in self._series:
            prepared = self._prepare(run)
            self._profiles[run] = prepared["profile"]
            self._series[run] = self._settle(run, prepared["series"])
        return self._series[run]

    def has(self, run: Run) -> bool:
        """Tell whether a run's steps have been added."""
        return run in self._series

    def close(self) -> Port | None:
        """Give the search for artefacts the runs that were asked for, and return what it says."""
        if not self._profiles:
            return None
        runs = sorted(self._profiles, key=lambda run: run._row or 0)
        seconds = [run.n_volumes * run.tr for run in runs if run.tr]
        self._graph.connect(
            self._artefacts,
            profiles=[self._profiles[run] for run in runs],
            conditions=[run.condition for run in runs],
            seconds=float(np.median(seconds)) if seconds else None,
        )
        return self._artefacts["about"]

    def subject_series(self, condition: str) -> dict[str, Port]:
        """Return each subject's series of a condition; repeated runs are z-scored and joined."""
        by_subject: dict[str, tuple[Run, ...]] = {}
        for run in self._study.runs_of(condition):
            by_subject[run.subject] = (*by_subject.get(run.subject, ()), run)
        return {subject: self.join(runs, self.series) for subject, runs in by_subject.items()}

    def join(self, runs: Sequence[Run], series: Callable[[Run], Port]) -> Port:
        """Return one subject's series of a condition, z-scored and joined if there are several."""
        parts = tuple(map(series, runs))
        if len(parts) == 1:
            return parts[0]
        if parts not in self._joined:
            subject = file_label(runs[0].subject.removeprefix("sub-"))
            name = f"join_runs_{subject}_{file_label(runs[0].condition)}"
            node = join_runs(name=self._graph.free_name(name), size=self.size(runs))
            self._joined[parts] = self._graph.add(node, series=parts)["series"]
        return self._joined[parts]

    def _cleaning(self, run: Run) -> dict[str, Any]:
        settings = self._settings
        return {
            "confounds": run.confounds if settings.denoise or settings.scrub else None,
            "denoise": settings.denoise,
            "high_pass": settings.high_pass,
            "tr": run.tr,
        }

    def _prepare(self, run: Run) -> Handle:
        settings = self._settings
        node = prepare_run(
            run,
            name=f"prepare_{run.label}",
            size=_size([run], self._loaded.n_features),
            prepared=self.size([run]),
            despike=settings.despike,
            detrend=settings._trend,
            scrub=settings.scrub,
            startup=settings.startup,
            in_turn=bool(settings.scrub) and settings.as_published,
            fwhm=settings.smooth,
            **self._cleaning(run),
        )
        return self._graph.add(
            node,
            space=self._loaded_space,
            projection=self._projection["projection"] if self._is_projected else None,
            projected_space=self._projection["space"] if self._is_projected else None,
            kernel=self._kernel if settings.smooth else None,
            atlas=self._atlas["atlas"] if self._is_parcellated else None,
        )

    def _settle(self, run: Run, series: Port) -> Port:
        """Remove what the search for artefacts finds, unless the settings leave it no choice."""
        settings = self._settings
        if settings.detrend is not None and settings.startup is not None:
            return series
        node = remove_artefacts(
            name=f"settle_{run.label}",
            size=self.size([run]),
            condition=run.condition,
            detrend=settings._trend,
            startup=settings.startup,
            start=run.start,
            **self._cleaning(run),
        )
        return self._graph.add(node, series=series, found=self._artefacts["found"])["series"]

    @cached_property
    def _artefacts(self) -> Handle:
        settings = self._settings
        return self._graph.add(find_artefacts(detrend=settings.detrend, startup=settings.startup))

    @cached_property
    def _loaded_space(self) -> Port:
        surface = None if self._is_projected else self._settings.surface
        node = define_space(self._study.runs, mask=self._settings.mask, surface=surface)
        return self._graph.add(node)["space"]

    @cached_property
    def _projection(self) -> Handle:
        node = surface_projection(surface=self._settings.surface)
        return self._graph.add(node, space=self._loaded_space)

    @property
    def _fine_space(self) -> Port:
        """The space before any parcellation."""
        return self._projection["space"] if self._is_projected else self._loaded_space

    @cached_property
    def _kernel(self) -> Port | None:
        if not len(self._fine.vertices):
            return None
        size = _size(self._study.runs[:1], self._fine.n_features)
        node = smoothing_kernel(size=size, fwhm=self._settings.smooth)
        return self._graph.add(node, space=self._fine_space)["kernel"]

    @cached_property
    def _atlas(self) -> Handle:
        node = load_atlas(path=self._settings.atlas, labels=self._settings.atlas_labels)
        return self._graph.add(node, space=self._fine_space)

    @cached_property
    def _n_regions(self) -> int:
        assert self._settings.atlas is not None
        return len(read_atlas_file(self._settings.atlas, self._settings.atlas_labels).names)
