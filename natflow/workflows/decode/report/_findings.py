"""What the decoding workflow found: the report's parts put together, and the summary."""

from typing import Any

import pandas as pd

from natflow.report._findings import Findings, ReportInputs
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.decode.report._decoded import Decoded
from natflow.workflows.decode.report._headline import headline
from natflow.workflows.decode.report._methods_text import REFERENCES, decode_methods
from natflow.workflows.decode.report._notices import decode_notices
from natflow.workflows.decode.report._spatial import patterns_section, svm_section, weights_section
from natflow.workflows.decode.report._temporal import cnn_section, spectra_sections, voxels_section
from natflow.workflows.decode.steps._kinds import ALL_CLASSES

_CNN_KEYS = {
    "new_excerpts": "cnn_accuracy_new_excerpts",
    "voxels": "cnn_accuracy_voxel_split",
    "shuffled": "cnn_accuracy_shuffled",
}


def describe_decode(results: ReportInputs, settings: DecodeSettings) -> Findings:
    """Return the headline, summary, sections and methods of a decoding analysis."""
    found = Decoded(results, settings)
    sections = [patterns_section(found), svm_section(found), weights_section(found)]
    if settings.cnn:
        sections += [cnn_section(found), voxels_section(found)]
    return Findings(
        " ".join(headline(found)),
        _summary(found),
        sections + spectra_sections(found),
        " ".join(decode_methods(results, settings)),
        REFERENCES,
        list(decode_notices(found)),
    )


def _by_classes(rows: pd.DataFrame, column: str = "accuracy") -> dict[str, float]:
    return dict(zip(rows.classes, rows[column], strict=True))


def _by_method(rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    return {str(method): _by_classes(own) for method, own in rows.groupby("method")}


def _summary(found: Decoded) -> dict[str, Any]:
    design, main, results = found.design, found.svm(), found.results
    pairs, baselines = main[main.classes != ALL_CLASSES], found.scores[found.scores.method != "SVM"]
    on_new = found.is_test(baselines, "new_excerpts")
    summary = {
        "classes": design["classes"],
        "n_excerpts": design["n_excerpts"],
        "held_out": design["unit"],
        "svm_accuracy": _by_classes(pairs),
        "svm_p": _by_classes(pairs, "p"),
        "svm_multiclass_accuracy": _by_classes(main).get(ALL_CLASSES),
        "svm_multiclass_p": _by_classes(main, "p").get(ALL_CLASSES),
        "baseline_accuracy": _by_method(baselines[~on_new]),
        "regions": list(dict.fromkeys(results.table("tables/regions.tsv").region)),
        "cnn_accuracy": None,
    }
    if design["groupings"]:
        summary["svm_p_these_stimuli"] = _by_classes(main, "p_these_stimuli")
        summary["svm_smallest_p"] = dict(zip(main.classes, found.smallest_p, strict=True))
    for suffix in ("", "_over_stimuli"):
        if (key := f"stable{suffix}") in results:
            counts = zip(pairs.classes, found.selected(key).sum(axis=1), strict=True)
            summary[f"n_stable_weights{suffix}"] = dict(counts)
    for test in ("new_excerpts", "shuffled"):
        if len(rows := found.svm(test)):
            summary[f"svm_accuracy_{test}"] = _by_classes(rows)
    if on_new.any():
        summary["baseline_accuracy_new_excerpts"] = _by_method(baselines[on_new])
    for test, scores in found.cnn.items():
        summary[_CNN_KEYS.get(test, "cnn_accuracy")] = scores["accuracy"]
    return summary
