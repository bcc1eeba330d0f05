"""Inter-subject and behavioural PLS (Lin et al., 2021, figure 1)."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nipype.pipeline.engine import Workflow

from natflow import nodes
from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.methods.decomposition._pls_conditions import WIDEST_BLOCK
from natflow.methods.decomposition._pls_nulls import DRAWS_PER_SURROGATE
from natflow.methods.decomposition._pls_stretches import stretch_count
from natflow.study._checks import unequal_lengths
from natflow.study._memory import StudySource
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._delivery import rough_duration
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.pls._design import check_pls, comparison, contrast_matrix
from natflow.workflows.pls._maps import add_thresholded, add_unthresholded
from natflow.workflows.pls._settings import (
    PlsSettings,
    draw_count,
)

__all__ = ["check_pls", "init_pls_wf"]


class _Runs(NamedTuple):
    """What the steps that read series are given: connected ``ports`` and plain ``labels``."""

    ports: dict[str, Any]
    labels: dict[str, Any]

    @property
    def rated(self) -> bool:
        return "ratings" in self.ports


def init_pls_wf(
    study: StudySource,
    output_dir: str | Path,
    settings: PlsSettings | None = None,
    *,
    name: str = "pls",
) -> Workflow:
    """Build the workflow of ``natflow pls``.

    Parameters
    ----------
    study : Study or path
    output_dir : path
        Receives the report, tables, maps and figures.
    settings : PlsSettings, optional
        With ``behavior`` the PLS is behavioural, and otherwise inter-subject.

    Raises
    ------
    InputError
        With every problem of the study, its ratings and its contrasts.
    """
    settings = settings or PlsSettings()
    flow = CommandFlow("pls", study, output_dir, settings, check=check_pls, name=name)
    conditions = flow.study.conditions
    contrasts = contrast_matrix(flow.study, settings)
    for column in contrasts.ignored:
        flow.out.exclude(f"the contrast table's column {column!r}", "holds no numbers")

    by_condition = {each: _condition_runs(flow, each, settings) for each in conditions}
    means = [_add_mean(flow, *item) for item in by_condition.items()]
    svd = flow.add(
        nodes.pls_svd(
            name="svd",
            conditions=conditions,
            contrasts=contrasts.matrix.tolist(),
            contrast_names=contrasts.names,
        ),
        means=means,
    )
    runs = _join(flow, "runs", list(by_condition.values()))
    inference = flow.add(
        nodes.pls_inference(name="inference", as_published=settings.as_published),
        lvs=svd["lvs"],
        nulls=_add_null(flow, runs, settings),
        samples=_add_bootstrap(flow, runs, svd["lvs"], settings),
    )
    n_maps = min(settings.lvs, int(np.linalg.matrix_rank(contrasts.matrix)), flow.size().features)
    maps = {f"LV {lv}": _add_lv(flow, inference, lv, settings) for lv in range(1, n_maps + 1)}
    univariate = _add_univariate(flow, "glm" if runs.rated else "isc", runs, settings)
    if runs.rated and not any(unequal_lengths(flow.study)):
        unrated = [_condition_runs(flow, each, PlsSettings()) for each in conditions]
        univariate |= _add_univariate(flow, "isc", _join(flow, "unrated", unrated), settings)
    if flow.kind == "surface":
        add_unthresholded(flow, maps | univariate)
    _deliver_overview(flow, svd, inference)
    return flow.finish()


def _condition_runs(flow: CommandFlow, condition: str, settings: PlsSettings) -> _Runs:
    """A series per subject or, with ratings, per run."""
    if settings.behavior is None:
        series = flow.subject_series(condition)
        ports, subjects = {"series": list(series.values())}, list(series)
    else:
        runs = flow.study.runs_of(condition)
        readers = [nodes.load_ratings(r, column=settings.behavior, hrf=settings.hrf) for r in runs]
        ports = {
            "series": [flow.series(run) for run in runs],
            "ratings": [flow.add(reader)["ratings"] for reader in readers],
        }
        subjects = [run.subject for run in runs]
    return _Runs(ports, {"subjects": subjects, "conditions": [condition] * len(subjects)})


def _join(flow: CommandFlow, name: str, parts: list[_Runs]) -> _Runs:
    ports = {
        field: flow.gather(f"{name}_{field}", [p for part in parts for p in part.ports[field]])
        for field in parts[0].ports
    }
    labels = {field: [x for part in parts for x in part.labels[field]] for field in parts[0].labels}
    return _Runs(ports, labels)


def _add_mean(flow: CommandFlow, condition: str, runs: _Runs) -> Port:
    label, size = file_label(condition), flow.size(flow.study.runs_of(condition))
    step = nodes.pls_condition_mean(name=f"mean_{label}", size=size, **runs.labels)
    mean = flow.add(step, **runs.ports)["mean"]
    flow.deliver_map(f"condition-{label}_stat-{'r' if runs.rated else 'isc'}", mean)
    return mean


def _size(flow: CommandFlow, runs: _Runs) -> DataSize:
    """The size of the series that the steps get, at their mean length."""
    n_series = len(runs.labels["subjects"])
    volumes = sum(run.n_volumes for run in flow.study.runs) // n_series
    return DataSize(n_series, volumes, flow.size().features)


def _stretches(flow: CommandFlow, runs: _Runs) -> int:
    """Into how many stretches the shortest series can be cut."""
    volumes: Counter[object] = Counter()
    for run in flow.study.runs:
        volumes[run if runs.rated else (run.subject, run.condition)] += run.n_volumes
    tr = min((run.tr for run in flow.study.runs if run.tr), default=None)
    return stretch_count(min(volumes.values()), tr)


def _add_null(flow: CommandFlow, runs: _Runs, settings: PlsSettings) -> list[Port]:
    size, published, draws = _size(flow, runs), settings.as_published, draw_count(settings)
    step = nodes.pls_null(
        name="null",
        size=size,
        rated=runs.rated,
        draws=draws,
        seed=settings.seed,
        as_published=published,
        **runs.labels,
    )
    most = draws / DRAWS_PER_SURROGATE if published else size.features / WIDEST_BLOCK
    chunks, seconds = flow.split(step, most, **runs.ports), 60 * step.minutes
    if published or seconds > 600:
        n = len(chunks)
        flow.out.announce(
            f"The {'AAFT' if published else 'shift'} null of {draws:,} draws will take "
            f"about {rough_duration(seconds)} on one core."
            + f" It runs as {n} chunks of about {rough_duration(seconds / n)}, which --jobs or "
            "--plugin SLURM run side by side." * (n > 1)
        )
    return [chunk["null"] for chunk in chunks]


def _add_bootstrap(flow: CommandFlow, runs: _Runs, lvs: Port, settings: PlsSettings) -> list[Port]:
    size = _size(flow, runs)
    step = nodes.pls_bootstrap(
        name="bootstrap",
        size=size,
        rated=runs.rated,
        bootstraps=settings.bootstraps,
        splits=settings.splits,
        stretches=_stretches(flow, runs),
        seed=settings.seed,
        **runs.labels,
    )
    chunks = flow.split(step, size.features / WIDEST_BLOCK, lvs=lvs, **runs.ports)
    return [chunk["samples"] for chunk in chunks]


def _add_lv(flow: CommandFlow, inference: Handle, lv: int, settings: PlsSettings) -> Port:
    maps = flow.add(nodes.pls_brain_lv(name=f"lv_{lv}", lv=lv), brain_lvs=inference["brain_lvs"])
    flow.deliver_map(f"lv-{lv}_stat-salience", maps["salience"])
    add_thresholded(flow, f"lv-{lv}", maps["pseudo_z"], maps["p"], settings, label="pseudo-Z")
    scores = flow.add(
        nodes.pls_score_figure(name=f"scores_{lv}", lv=lv), design_scores=inference["design_scores"]
    )
    flow.out.deliver(f"figures/lv-{lv}_scores.png", scores["figure"])
    return maps["pseudo_z"]


def _add_univariate(
    flow: CommandFlow, model: str, runs: _Runs, settings: PlsSettings
) -> dict[str, Port]:
    contrast = comparison(flow.study, settings)
    flow.out.fact("contrast", contrast and contrast.names)
    step = nodes.pls_univariate(
        name=model,
        size=_size(flow, runs),
        weights=contrast and contrast.weights,
        stretches=_stretches(flow, runs),
        **runs.labels,
    )
    maps = flow.add(step, **runs.ports)
    flow.out.show(f"{model}/stretch_p", maps["stretch_p"])
    tests = ("mean", "contrast") if contrast else ("mean",)
    for test in tests:
        stem = f"{model}-{test}"
        flow.deliver_map(f"{stem}_stat-effect", maps[f"{test}_effect"])
        add_thresholded(flow, stem, maps[f"{test}_t"], maps[f"{test}_p"], settings, label="t")
    return {f"{model.upper()} {test}": maps[f"{test}_t"] for test in tests}


def _deliver_overview(flow: CommandFlow, svd: Handle, inference: Handle) -> None:
    figure = flow.add(nodes.pls_lv_figure(name="lv_figure"), lv_table=inference["lv_table"])
    flow.out.deliver("figures/lvs.png", figure["figure"])
    flow.out.deliver("tables/lvs.tsv", inference["lv_table"])
    flow.out.deliver("tables/design_scores.tsv", inference["design_scores"])
    flow.out.deliver("tables/design_lvs.tsv", svd["design_lvs"])
    flow.out.deliver("tables/contrasts.tsv", svd["contrasts"])
    flow.out.show("lvs", svd["lvs"])
    flow.out.show("counts", inference["counts"])
    study = flow.study
    seen = {each: {run.subject for run in study.runs_of(each)} for each in study.conditions}
    flow.out.fact("subjects", [len(subjects) for subjects in seen.values()])
    flow.out.fact("volumes", max(run.n_volumes for run in study.runs))
    if len(study.groups) > 1:
        flow.out.notice(
            f"The groups ({', '.join(study.groups)}) are pooled. To compare them, give each "
            "group's runs a condition of their own."
        )
