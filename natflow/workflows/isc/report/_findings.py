"""What the ISC workflow found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from natflow.report._findings import (
    Findings,
    ReportInputs,
    Section,
    Tabular,
    listing,
)
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.isc.report._bands_and_lags import describe_bands, describe_lags
from natflow.workflows.isc.report._differences import (
    describe_contrast,
    describe_groups,
    describe_overlap,
)
from natflow.workflows.isc.report._methods_text import isc_methods, isc_references, isc_warnings
from natflow.workflows.isc.report._subjects import (
    mistimed_subjects,
    subject_rows,
    subjects_section,
    timing_notices,
)
from natflow.workflows.isc.report._words import features, map_blocks, stem_of

_SHORT_RUN = 200


def describe_isc(results: ReportInputs, settings: IscSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    names = results.study["conditions"]
    conditions = {name: _condition_summary(results, name) for name in names}
    summary: dict[str, Any] = {"conditions": conditions}
    sentences = [_synchrony_sentence(results, settings, conditions)]
    sections = [_overview(results, settings, conditions)]
    sections += [_condition_section(results, settings, name) for name in names]
    # Each part adds its own keys to the summary.
    for part in (
        describe_contrast,
        describe_groups,
        describe_overlap,
        describe_bands,
        describe_lags,
    ):
        for sentence, section in part(results, settings, summary):
            sentences.append(sentence)
            sections.append(section)
    draws = min(found["null_draws"] for found in conditions.values())
    return Findings(
        " ".join(filter(None, sentences)),
        summary,
        [*sections, subjects_section(results, conditions)],
        " ".join(isc_methods(results, settings, draws)),
        isc_references(results),
        [*timing_notices(conditions), *isc_warnings(results, settings, draws)],
        list(_excluded(results, conditions)),
    )


def _condition_summary(results: ReportInputs, condition: str) -> dict[str, Any]:
    stem, subjects = stem_of(condition), subject_rows(results, condition)
    isc = results.array(f"{stem}/unthresholded")
    tested = np.isfinite(isc)
    peak = int(np.argmax(np.where(tested, isc, -np.inf)))
    bounds = [results.array(key)[peak] for key in (f"{stem}/low", f"{stem}/high") if key in results]
    return {
        "n_subjects": len(subjects),
        "max_isc": isc[peak],
        "mean_isc": isc[tested].mean() if tested.any() else np.nan,
        "n_significant": int((np.abs(results.array(f"{stem}/significant")) > 0).sum()),
        "n_features": int(tested.sum()),
        "peak_feature": peak,
        "peak_interval": bounds or None,
        "null_draws": results.json(f"{stem}/null")["draws"],
        "outliers": list(subjects.subject[subjects.outlier]),
        "mistimed": mistimed_subjects(results, condition),
    }


def _synchrony_sentence(
    results: ReportInputs, settings: IscSettings, conditions: dict[str, Any]
) -> str:
    total, level = features(results, results.study["n_features"]), f"(FDR q = {settings.fdr:g})"
    found = {name: c for name, c in conditions.items() if c["n_significant"]}
    if not found:
        return f"These subjects were not significantly in synchrony at any of {total} {level}."
    if len(conditions) > 4:
        counts = [c["n_significant"] for c in found.values()]
        return (
            f"These subjects were in synchrony in {len(found)} of {len(conditions)} conditions, at "
            f"{min(counts):,} to {max(counts):,} of {total} {level}."
        )
    parts = [
        f"{c['n_significant']:,}{f' of {total}' * (i == 0)} during {name} "
        f"(peak ISC {c['max_isc']:.2f})"
        for i, (name, c) in enumerate(found.items())
    ]
    parts += [f"none during {name}" for name in conditions if name not in found]
    return f"These subjects were in synchrony at {listing(parts)} {level}."


def _overview(results: ReportInputs, settings: IscSettings, conditions: dict[str, Any]) -> Section:
    rows = [
        {
            "condition": name,
            "subjects": found["n_subjects"],
            "mean ISC": f"{found['mean_isc']:.3f}",
            "peak ISC": f"{found['max_isc']:.3f}",
            "95% interval": " to ".join(f"{bound:.3f}" for bound in found["peak_interval"] or ()),
            "significant": found["n_significant"],
            "tested": found["n_features"],
            "null values": found["null_draws"],
        }
        for name, found in conditions.items()
    ]
    table = pd.DataFrame(rows)
    caption = "ISC is the correlation between different people's time series at the same place."
    if settings.bootstraps == 0:
        table = table.drop(columns="95% interval")
    else:
        caption += (
            " The interval is that of the mean over pairs at the peak, for other people who see "
            "this stimulus. The peak was picked for being highest, so it is optimistic."
        )
    if min(results.array(f"{stem_of(name)}/power").shape[1] for name in conditions) < _SHORT_RUN:
        caption += (
            " In runs this short, p-values of very smooth signals are slightly too small: about 6% "
            "of them fall below 0.05 by chance."
        )
    return Section("Overview", [Tabular(table, caption, max_rows=100)])


def _condition_section(results: ReportInputs, settings: IscSettings, name: str) -> Section:
    caption = f"ISC during {name}, where it is significant (FDR q = {settings.fdr:g})."
    nothing = f"Nothing is significant at an FDR of q = {settings.fdr:g}."
    return Section(f"ISC: {name}", map_blocks(results, stem_of(name), caption, nothing))


def _excluded(results: ReportInputs, conditions: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, found in conditions.items():
        if untested := results.study["n_features"] - found["n_features"]:
            yield (
                f"{features(results, untested)} of {name}",
                "fewer than two subjects have a signal",
            )
        table = subject_rows(results, name)
        partial = table[table.unusable_features > 0].sort_values(
            "unusable_features", ascending=False
        )
        for row in partial.head(20).itertuples():
            what = f"{row.subject} at {features(results, row.unusable_features)} of {name}"
            yield what, "the series is flat or has missing values; the other subjects still count"
        if len(partial) > 20:
            yield f"{len(partial) - 20} more subjects at some features of {name}", "as above"
