"""What the ISC workflow found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from natflow.io._outputs import file_label
from natflow.report._findings import (
    Findings,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    cluster_blocks,
    count,
    feature_noun,
    format_p,
    listing,
)
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.isc.report._methods_text import isc_methods, isc_references, isc_warnings


def describe_isc(results: ReportInputs, settings: IscSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    names = results.study["conditions"]
    conditions = {name: _condition_summary(results, name) for name in names}
    summary: dict[str, Any] = {"conditions": conditions}
    sentences = [_synchrony_sentence(results, settings, conditions)]
    sections = [_overview(results, conditions)]
    sections += [_condition_section(results, settings, name, conditions[name]) for name in names]
    differences = []
    if settings.contrast:
        summary["contrast"] = _difference_summary(results, "contrast", settings.contrast)
        differences.append(("contrast", "", summary["contrast"]))
    for name in (name for name in names if f"groups/{name}" in results):
        found = _difference_summary(results, f"groups/{name}", results.fact("groups"))
        summary.setdefault("groups", {})[name] = found
        differences.append((f"groups/{name}", name, found))
    for key, within, found in differences:
        sentences.append(_difference_sentence(results, settings, within, found))
        sections.append(_difference_section(results, key, within, found, sentences[-1]))
    if "overlap" in results:
        summary["overlap"] = {"conditions": results.fact("overlap"), **results.json("overlap")}
        sections.append(_overlap_section(results, summary["overlap"]))
    draws = min(found["null_draws"] for found in conditions.values())
    return Findings(
        " ".join(sentences),
        summary,
        [*sections, _subjects_section(results, conditions)],
        " ".join(isc_methods(results, settings, draws)),
        isc_references(results),
        list(isc_warnings(results, settings, draws)),
        list(_excluded(results, conditions)),
    )


def _stem(condition: str) -> str:
    return f"condition-{file_label(condition)}"


def _features(results: ReportInputs, n: int) -> str:
    return count(n, feature_noun(results.study["kind"]))


def _subjects(results: ReportInputs, condition: str) -> pd.DataFrame:
    return results.table(f"tables/{_stem(condition)}_subjects.tsv")


def _condition_summary(results: ReportInputs, condition: str) -> dict[str, Any]:
    stem, subjects = _stem(condition), _subjects(results, condition)
    isc = results.array(f"{stem}/isc")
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
    }


def _difference_summary(results: ReportInputs, key: str, names: Any) -> dict[str, Any]:
    fact = results.fact(key)
    kept = results.array(f"{fact['stem']}/significant")
    higher = [int((kept > 0).sum()), int((kept < 0).sum())]
    return {
        "names": list(names),
        "n_subjects": fact["n_subjects"],
        "n_significant": sum(higher),
        "n_higher_in_first": higher[0],
        "n_higher_in_second": higher[1],
    }


def _synchrony_sentence(
    results: ReportInputs, settings: IscSettings, conditions: dict[str, Any]
) -> str:
    total, level = _features(results, results.study["n_features"]), f"(FDR q = {settings.fdr:g})"
    found = {name: c for name, c in conditions.items() if c["n_significant"]}
    if not found:
        return f"Subjects were not significantly in synchrony at any of {total} {level}."
    if len(conditions) > 4:
        counts = [c["n_significant"] for c in found.values()]
        return (
            f"Subjects were in synchrony in {len(found)} of {len(conditions)} conditions, at "
            f"{min(counts):,} to {max(counts):,} of {total} {level}."
        )
    parts = [
        f"{c['n_significant']:,}{f' of {total}' * (i == 0)} during {name} "
        f"(peak ISC {c['max_isc']:.2f})"
        for i, (name, c) in enumerate(found.items())
    ]
    parts += [f"none during {name}" for name in conditions if name not in found]
    return f"Subjects were in synchrony at {listing(parts)}, with an FDR of {settings.fdr:g}."


def _difference_sentence(
    results: ReportInputs, settings: IscSettings, within: str, found: dict[str, Any]
) -> str:
    first, second = found["names"]
    test = "uncalibrated published test" if settings.as_published and not within else "family-wise"
    lead, level = f"During {within}, " if within else "", f"({test} p ≤ {settings.alpha:g})"
    if not found["n_significant"]:
        return f"{lead}ISC did not differ significantly between {first} and {second} {level}."
    higher = ((first, found["n_higher_in_first"]), (second, found["n_higher_in_second"]))
    parts = [f"in {name} at {_features(results, n)}" for name, n in higher if n]
    if len(parts) == 1:
        parts = [parts[0].replace(" at ", f" than in {second if higher[0][1] else first} at ", 1)]
    return f"{lead}ISC was higher {listing(parts)} {level}."


def _overview(results: ReportInputs, conditions: dict[str, Any]) -> Section:
    rows = [
        {
            "condition": name,
            "subjects": found["n_subjects"],
            "mean ISC": found["mean_isc"],
            "peak ISC": found["max_isc"],
            "95% interval": " to ".join(f"{bound:.3f}" for bound in found["peak_interval"] or ()),
            "significant": found["n_significant"],
            "of": found["n_features"],
        }
        for name, found in conditions.items()
    ]
    caption = (
        "The interval is that of the mean pairwise ISC at the peak, over subjects; it does not "
        "allow for the peak having been picked."
    )
    return Section("Overview", [Tabular(pd.DataFrame(rows), caption, max_rows=100)])


def _condition_section(
    results: ReportInputs, settings: IscSettings, name: str, found: dict[str, Any]
) -> Section:
    if not found["n_significant"]:
        return Section(f"ISC: {name}", [f"Nothing is significant at q = {settings.fdr:g}."])
    caption = f"ISC where it is significant at q = {settings.fdr:g}."
    return Section(f"ISC: {name}", cluster_blocks(results, _stem(name), caption))


def _difference_section(
    results: ReportInputs, key: str, within: str, found: dict[str, Any], sentence: str
) -> Section:
    first, second = found["names"]
    n = found["n_subjects"]
    who = (
        f"{n[0]} and {n[1]} subjects." if within else f"{count(n, 'subject')} have both conditions."
    )
    caption = f"Mean pairwise ISC in {first} minus that in {second}, where it is significant."
    maps = (
        cluster_blocks(results, results.fact(key)["stem"], caption)
        if found["n_significant"]
        else []
    )
    return Section(
        f"{first} against {second}" + f": {within}" * bool(within), [f"{sentence} {who}", *maps]
    )


def _overlap_section(results: ReportInputs, overlap: dict[str, Any]) -> Section:
    (first, second), n = overlap["conditions"], max(overlap["n_features"], 1)
    text = (
        f"Of {_features(results, n)}, {overlap['first'] / n:.1%} are significant in {first}, "
        f"{overlap['second'] / n:.1%} in {second} and {overlap['both'] / n:.1%} in both."
    )
    if overlap["chi_squared"] is not None:
        text += (
            f" The two shares give χ²(1) = {overlap['chi_squared']:.1f}, {format_p(overlap['p'])}; "
            "this only describes them, because neighbouring features are not independent."
        )
    picture = Picture(
        results.path("figures/overlap.png"), "Where each condition's ISC is significant."
    )
    return Section("Overlap", [text, picture] if overlap["first"] or overlap["second"] else [text])


def _subjects_section(results: ReportInputs, conditions: dict[str, Any]) -> Section:
    flagged = [
        f"{listing(c['outliers'])} in {name}" for name, c in conditions.items() if c["outliers"]
    ]
    text = "No subject stands out from the others."
    if flagged:
        text = (
            f"Outliers: {'; '.join(flagged)}. They stay in the analysis. A low value can mean "
            "sleep, motion, poor registration or a run that starts at another moment."
        )
    columns = {}
    for name in conditions:
        table = _subjects(results, name).set_index("subject")
        columns[name] = table.isc.map("{:.3f}".format) + table.outlier.map(
            {True: " outlier", False: ""}
        )
    values = pd.DataFrame(columns).reset_index(names="subject", allow_duplicates=True)
    caption = (
        "Each subject's correlation with the mean of the others, averaged over the map. Lines are "
        "medians; rings mark subjects more than 3.5 robust SDs from them."
    )
    picture = Picture(results.path("figures/subjects.png"), caption)
    return Section(
        "Subjects", [text, picture, Tabular(values, "The same values; tables/ has them all.", 40)]
    )


def _excluded(results: ReportInputs, conditions: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, found in conditions.items():
        if untested := results.study["n_features"] - found["n_features"]:
            yield (
                f"{_features(results, untested)} of {name}",
                "fewer than two subjects have a signal",
            )
        table = _subjects(results, name)
        partial = table[table.unusable_features > 0].sort_values(
            "unusable_features", ascending=False
        )
        for row in partial.head(20).itertuples():
            what = f"{row.subject} at {_features(results, row.unusable_features)} of {name}"
            yield what, "the series is flat or has missing values; the other subjects still count"
        if len(partial) > 20:
            yield f"{len(partial) - 20} more subjects at some features of {name}", "as above"
