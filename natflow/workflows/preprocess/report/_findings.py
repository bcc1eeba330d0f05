"""Preprocessing in words: what was done, and which subjects and runs deserve a look."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from natflow.report._findings import Findings, Picture, ReportInputs, Section, Tabular, count
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess.report._methods_text import describe_methods

_MOST_PICTURES = 20
_POOR_FIT, _MUCH_MOTION, _LITTLE_SIGNAL = 0.5, 0.3, 0.85
# Each column's heading and format.
_SUBJECT_COLUMNS = {
    "template_r": ("r with the template", ".2f"),
    "brain_ml": ("brain mask (ml)", ",.0f"),
}
_RUN_COLUMNS = {
    "n_volumes": ("volumes", ",d"),
    "mean_fd": ("mean FD (mm)", ".2f"),
    "max_fd": ("max FD (mm)", ".2f"),
    "moved_share": ("FD over 0.5 mm", ".0%"),
    "tsnr": ("tSNR", ".0f"),
    "signal_share": ("with signal", ".0%"),
}


def describe_preprocess(results: ReportInputs, settings: PreprocessSettings) -> Findings:
    """Return the report's content."""
    subjects = {name: results.json(f"quality/{name}") for name in results.fact("subjects")}
    runs = {
        name: run | results.json(f"quality/{name}") for name, run in results.fact("runs").items()
    }
    mean_fd = sum(run["mean_fd"] for run in runs.values()) / len(runs)
    methods, references = describe_methods(settings, list(runs.values()))
    return Findings(
        headline=(
            f"{count(len(runs), 'run')} of {count(len(subjects), 'subject')} "
            f"{'is' if len(runs) == 1 else 'are'} in MNI space at {settings.voxel_size:g} mm. "
            f"Mean framewise displacement is {mean_fd:.2f} mm."
        ),
        summary={"engine": settings.engine, "subjects": subjects, "runs": runs},
        sections=[_anatomy(results, subjects), _runs(results, runs)],
        methods=methods,
        references=references,
        notices=list(_doubts(subjects, runs)),
    )


def _table(noun: str, rows: dict[str, Any], columns: dict[str, Any], caption: str = "") -> Tabular:
    cells = {
        heading: ["" if row[key] is None else format(row[key], form) for row in rows.values()]
        for key, (heading, form) in columns.items()
    }
    return Tabular(pd.DataFrame({noun: list(rows), **cells}), caption, max_rows=1000)


def _shown(rows: dict[str, Any], badness: Any, noun: str) -> tuple[list[str], list[str]]:
    """Return the names whose figures fit in the report, and a remark if some do not."""
    if len(rows) <= _MOST_PICTURES:
        return list(rows), []
    worst = sorted(rows, key=lambda name: badness(rows[name]), reverse=True)[:_MOST_PICTURES]
    return worst, [f"Shown are the {_MOST_PICTURES} {noun}; all figures are in sub-*/figures/."]


def _anatomy(results: ReportInputs, subjects: dict[str, Any]) -> Section:
    names, remark = _shown(subjects, lambda row: -row["template_r"], "that fit worst")
    return Section(
        "Anatomy",
        [
            "Each T1w image is shown in MNI space. The blue line should follow the brain's edge "
            "and the orange one the white matter; the template's outlines fit only roughly.",
            _table("subject", subjects, _SUBJECT_COLUMNS),
            *remark,
            *(Picture(results.path(f"anatomy/{name}"), name) for name in names),
        ],
    )


def _runs(results: ReportInputs, runs: dict[str, Any]) -> Section:
    names, remark = _shown(runs, lambda row: row["mean_fd"], "that moved most")
    captions = {
        "coregistration": "the mean BOLD image in MNI space",
        "motion": "head motion, FD with its limit (dashed), and a carpet plot of z-scored voxels",
    }
    return Section(
        "Runs",
        [
            "White matter is darker than cortex in BOLD images, so the orange line should lie on "
            "that step. Stripes in a carpet plot that coincide with FD are artefacts of motion. "
            "Carpets and temporal SNR are taken after motion correction and before cleaning.",
            _table(
                "run",
                runs,
                _RUN_COLUMNS,
                "FD is framewise displacement, and tSNR the brain's median temporal SNR. The "
                "last column is the share of the imaged brain that has signal.",
            ),
            *remark,
            *(
                Picture(results.path(f"{kind}/{name}"), f"{name}: {caption}")
                for name in names
                for kind, caption in captions.items()
            ),
        ],
    )


def _doubts(subjects: dict[str, Any], runs: dict[str, Any]) -> Iterator[str]:
    for name, subject in subjects.items():
        if subject["template_r"] < _POOR_FIT:
            yield (
                f"{name} fits the template poorly (r = {subject['template_r']:.2f}); look at the "
                "overlay before using this subject."
            )
    for name, run in runs.items():
        if run["moved_share"] > _MUCH_MOTION:
            yield f"{name} moved over 0.5 mm in {run['moved_share']:.0%} of its volumes."
        if run["signal_share"] < _LITTLE_SIGNAL:
            yield (
                f"{name} has signal in only {run['signal_share']:.0%} of the brain within its "
                "field of view; its registration may have failed, so look at the overlay."
            )
        if unsteady := run["unsteady_volumes"]:
            yield (
                f"{name} starts with {count(unsteady, 'bright volume')}, as before the steady "
                "state; consider raising --drop-volumes."
            )
        for region in run["empty_regions"]:
            yield f"{name} has no voxel for the confound {region}, which is therefore absent."
