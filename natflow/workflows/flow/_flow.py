"""The builder of a workflow: a study in, steps in between, a results folder out."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nipype.pipeline.engine import Workflow

from natflow._errors import InputError
from natflow.interfaces._kinds import RunLabels, Score
from natflow.interfaces._node import DataSize
from natflow.interfaces._step import unknown_name
from natflow.nodes.results._report import ARTEFACTS
from natflow.settings._base import AnalysisSettings
from natflow.study._loading import Check, checked_study
from natflow.study._memory import StudySource, on_disk
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.flow._arguments import check_selections, plain_input, plain_score
from natflow.workflows.flow._delivery import Delivery
from natflow.workflows.flow._graph import Handle, Port, as_port
from natflow.workflows.flow._keeping import Kept, keep_all
from natflow.workflows.flow._loading import Loading
from natflow.workflows.flow._per_run import PerRun, matched, run_labels
from natflow.workflows.flow._steps import OF_RUN, AnyStep, FunctionStep, as_step

if TYPE_CHECKING:
    from natflow.results._results import Results

_OWN_NAMES = ("report", "publish", "outputnode", "define_space", "load_atlas")


class Flow:
    """Assemble a workflow from natflow's nodes, Nipype's, and plain functions.

    Parameters
    ----------
    study : path, Study, DataFrame or dict
        A study table, a BIDS folder, a data frame with the table's columns, or
        ``{condition: subjects x time x features}``.
    output_dir : path
        Gets the report and the results; the cache is its ``work`` folder.
    settings : AnalysisSettings, optional
        How to read and prepare the runs.
    name : str
        The name of the Nipype workflow.
    **options
        Any of those settings, such as ``mask``, ``atlas``, ``parcellate``, ``denoise`` and
        ``detrend``.

    Examples
    --------
    >>> flow = natflow.Flow("runs.tsv", "out", detrend=2)
    >>> edges = flow.each(nodes.correlation_matrix(), series=flow.runs)
    >>> flow.add(nodes.permutation_test(), first=edges.of("film"), second=edges.of("rest"))
    >>> flow.run()["permutation_test"].p
    """

    def __init__(
        self,
        study: StudySource,
        output_dir: str | Path,
        settings: AnalysisSettings | None = None,
        *,
        name: str = "flow",
        **options: Any,
    ) -> None:
        known = [field.name for field in fields(AnalysisSettings)]
        for option in options.keys() - known:
            raise unknown_name("Flow", "setting", option, known)
        given = {key: getattr(settings, key) for key in known} if settings else {}
        self._start("flow", study, output_dir, AnalysisSettings(**given | options), None, name)

    def _start(
        self,
        command: str,
        study: StudySource,
        output_dir: str | Path,
        settings: AnalysisSettings,
        check: Check | None,
        name: str,
    ) -> None:
        self._inputs = Path(output_dir).expanduser().absolute() / "work" / "from_memory"
        self._study = checked_study(on_disk(study, self._inputs), settings, check)
        self._settings = settings
        self._out = Delivery(
            command,
            self._study.source,
            output_dir,
            settings,
            name=name,
            simulated=self._study.simulated,
        )
        self._out.describe_study(self._study)
        self._loading = Loading(self._out, self._study, settings)
        for notice in self._loading.notices:
            self._out.notice(notice)
        self._kept: dict[str, Kept] = {}
        self._fitted: dict[Any, frozenset[Run]] = {}
        self._unfinished: int | None = None

    @property
    def study(self) -> Study:
        """The checked study."""
        return self._study

    @property
    def runs(self) -> PerRun:
        """Each run's time x feature series, prepared as the settings say.

        A run is read only if a step uses it.
        """
        runs = tuple(sorted(self._study.runs, key=lambda run: run._row or 0))
        return PerRun(runs, self._series, self._loading.size, _is_exact=True)

    @property
    def space(self) -> Port:
        """Where the features of the runs lie. A step that needs it gets it by itself."""
        return self._loading.space

    @property
    def atlas(self) -> Port | None:
        """The atlas in that space, if one was given. A step that takes it gets it by itself."""
        return self._loading.atlas

    def each(self, step: Any, /, *, name: str | None = None, **inputs: Any) -> PerRun:
        """Run a step on each run by itself.

        Parameters
        ----------
        step : node, Nipype interface or function
            A function gets arrays, and returns an array or a dictionary of them.
        name : str, optional
            The step's name in the results.
        **inputs
            ``flow.runs``, what an earlier ``each`` returned, an output of ``add``, or a plain
            value. A run's ``subject``, ``condition``, ``group`` and ``tr`` go to a step that needs
            them.
        """
        self._reopen()
        made = self._named(as_step(step, name))
        mapped = {key: value for key, value in inputs.items() if isinstance(value, PerRun)}
        if not mapped:
            raise InputError(
                f"{made.name}: flow.each needs an input with a value for each run, such as "
                "flow.runs; use flow.add for a single step"
            )
        own = [field for field in OF_RUN if field not in inputs and made.wants(field)]
        shared = {k: v for k, v in self._with_context(made, inputs).items() if k not in mapped}
        made.check(dict.fromkeys([*own, *made.pooled()], True) | shared | mapped)
        for field, node in made.pooled().items():
            if field not in inputs and made.value(field) is None:
                shared[field] = self._add(self._named(as_step(node, None)), {**mapped})
        if isinstance(made, FunctionStep):
            made.per_run = set(own)
        first, handles = next(iter(mapped.values())), {}
        for run, sources in matched(made.name, mapped).items():
            given = {key: self._of(mapped[key], sources[key], made, key) for key in mapped}
            given |= shared | {field: getattr(run, field) for field in own}
            place = self._out.free_name(f"{made.name}_{run.label}")
            handles[run] = self._place(made, place, given, first._size([run]), first._is_exact)
        fitted = self._fitted_on(inputs)
        self._fitted |= {handle._node: fitted for handle in handles.values()}
        result = PerRun(tuple(handles), handles.__getitem__, first._size, _fitted=fitted)
        self._keep(made, list(handles.values()), run_labels(result), per_run=True)
        return result

    def add(self, step: Any, /, *, name: str | None = None, **inputs: Any) -> Handle:
        """Add one step, which may take all the runs at once.

        Parameters
        ----------
        step : node, Nipype interface or function
            A function gets the runs' arrays stacked, or as a list if their shapes differ.
        name : str, optional
            The step's name in the results.
        **inputs
            ``flow.runs``, what ``each`` returned, an output of ``add``, an array or a plain value.
        """
        self._reopen()
        made = self._named(as_step(step, name))
        handle = self._add(made, inputs)
        given = [value for value in inputs.values() if isinstance(value, PerRun)]
        self._keep(made, [handle], run_labels(given[0]) if given else [], per_run=False)
        return handle

    def joined(self, series: PerRun) -> PerRun:
        """Return a series for each subject and condition: their runs, z-scored and end to end."""
        self._reopen()
        parts = defaultdict(list)
        for run in sorted(series.runs, key=self._study.runs.index):
            parts[run.subject, run.condition].append(run)
        groups = {runs[0]: runs for runs in parts.values()}
        ports = {
            first: self._loading.join(runs, lambda run: as_port(series._source(run)))
            for first, runs in groups.items()
        }

        def size(firsts: Sequence[Run]) -> DataSize:
            longest = max(sum(run.n_volumes for run in groups[first]) for first in firsts)
            return replace(series._size(firsts), volumes=longest)

        runs = tuple(run for run in series.runs if run in groups)
        fitted = frozenset(run for run in runs if series._fitted.intersection(groups[run]))
        return PerRun(runs, ports.__getitem__, size, series._is_exact, fitted)

    @property
    def workflow(self) -> Workflow:
        """The Nipype workflow, with the steps that write the report and the results folder."""
        if self._unfinished is None:
            if not self._kept:
                raise InputError("the flow has no steps; add some with flow.each or flow.add")
            space, spaces = self.space, self._loading.spaces
            self._unfinished = len(self._out.workflow.steps)
            self._finish(space, keep_all(self._out, self._kept, spaces))
            self._finished = len(self._out.workflow.steps)
        return self._out.workflow

    def run(self, plugin: str = "MultiProc", **settings: Any) -> "Results":
        """Run the steps that are not cached, wait for them, and open the results.

        Parameters
        ----------
        plugin : {"MultiProc", "Linear", "SLURM", "SLURMGraph"}
        **settings
            Those of `natflow.run`, such as ``jobs`` and ``partition``.
        """
        from natflow.execution._run import run
        from natflow.results._results import load_results

        waiting = {"wait": True} if plugin == "SLURMGraph" else {}
        run(self.workflow, plugin, **settings | waiting)
        return load_results(self._out.output_dir)

    def _finish(self, space: Port, described: Sequence[Port] = ()) -> Workflow:
        if (artefacts := self._loading.close()) is not None:
            self._out.show(ARTEFACTS, artefacts)
        return self._out.finish(space, described)

    def _reopen(self) -> None:
        """Take the report's steps off again, so that more can be added after a run."""
        if self._unfinished is not None:
            self._out.remove(self._unfinished, self._finished)
            self._unfinished = None

    def _series(self, run: Run) -> Port:
        if not self._loading.has(run):
            self._reopen()
        return self._loading.series(run)

    def _named(self, step: AnyStep) -> AnyStep:
        if not re.fullmatch(r"[A-Za-z0-9_]+", step.name):
            raise InputError(f"{step.name!r}: a step's name may have letters, digits and _ only")
        taken = {*self._kept, *self._out.workflow.steps, *_OWN_NAMES}
        if step.is_named and step.name in taken:
            raise InputError(f"{step.name}: another step has this name; choose another")
        base, number = step.name, 1
        while step.name in taken:
            step.name = f"{base}_{(number := number + 1)}"
        return step

    def _with_context(self, step: AnyStep, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Add the space, atlas and seed where a step takes them and was not given them."""
        given = dict(inputs)
        for field in ("space", "atlas"):
            if field not in given and step.wants(field):
                given[field] = getattr(self, field)
        if "seed" in step.declared and not step.value("seed"):
            given.setdefault("seed", self._settings.seed)
        for field, declared in step.declared.items():
            if declared.hint is Score:
                given[field] = plain_score(step, given.get(field, step.value(field)), self._study)
        return given

    def _add(self, step: AnyStep, inputs: Mapping[str, Any]) -> Handle:
        given = self._with_context(step, inputs)
        whole = {key: value for key, value in given.items() if isinstance(value, PerRun)}
        if "runs" in step.declared and step.declared["runs"].hint == RunLabels:
            given.setdefault("runs", {key: run_labels(value) for key, value in whole.items()})
        trs = {run.tr for value in whole.values() for run in value.runs}
        if step.wants("tr") and len(trs) == 1:
            given.setdefault("tr", *trs)
        step.check(given)
        check_selections(step, given)
        first = next(iter(whole.values()), None)
        size, is_exact = (first._size(first.runs), first._is_exact) if first else (None, False)
        handle = self._place(step, step.name, given, size, is_exact)
        fits = getattr(handle._node.interface, "described", {}).keys() & {"model", "rotations"}
        own = [run for value in whole.values() for run in value.runs] if fits else []
        self._fitted[handle._node] = self._fitted_on(inputs).union(own)
        return handle

    def _fitted_on(self, inputs: Mapping[str, Any]) -> frozenset[Run]:
        """Return the runs that any alignment behind these inputs was fitted on."""
        found: frozenset[Run] = frozenset()
        for value in inputs.values():
            if isinstance(value, PerRun):
                found |= value._fitted
            elif isinstance(value, Port | Handle):
                node = value.node if isinstance(value, Port) else value._node
                found |= self._fitted.get(node, frozenset())
        return found

    @staticmethod
    def _of(values: PerRun, run: Run, step: AnyStep, field: str) -> Any:
        return run if field == "run" and step.takes_run else values._source(run)

    def _place(
        self, step: AnyStep, name: str, inputs: dict[str, Any], size: DataSize | None, exact: bool
    ) -> Handle:
        plain = {key: plain_input(step, key, value, self._inputs) for key, value in inputs.items()}
        node, connections = step.make(name, plain, size, exact)
        return self._out.add(node, **connections)

    def _keep(self, step: AnyStep, handles: list[Handle], runs: Any, per_run: bool) -> None:
        nodes = [handle._node for handle in handles]
        self._kept[step.name] = Kept(nodes, runs, per_run, step.what, step.summary)
