"""What the states workflow found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from natflow.report._findings import (
    Findings,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    count,
    format_p,
    listing,
)
from natflow.workflows.states._settings import StatesSettings
from natflow.workflows.states.report._methods_text import (
    states_methods,
    states_references,
    states_warnings,
)

Block = str | Picture | Tabular


def describe_states(results: ReportInputs, settings: StatesSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    summary = _summary(results, settings)
    sections = [
        Section("States along the film", list(_timeline(results, summary))),
        Section("Homogeneity, idiosyncrasy and dissimilarity", list(_metrics(results, settings))),
        Section("Key edges", list(_key_edges(results, settings))),
        Section("Links to the film", list(_film_links(results, settings))),
        Section("Links to symptoms", list(_symptom_links(results, settings, summary))),
        Section("Choice of edges and of the number of states", list(_choices(results, summary))),
    ]
    return Findings(
        " ".join(_headline(settings, summary)),
        summary,
        [section for section in sections if section.blocks],
        " ".join(states_methods(results, settings, summary)),
        states_references(results),
        list(states_warnings(results, settings)),
        list(_left_out(results, summary)),
    )


def _table(results: ReportInputs, name: str) -> DataFrame:
    return results.table(f"tables/{name}.tsv")


def _picture(results: ReportInputs, name: str, caption: str) -> Picture:
    return Picture(results.path(f"figures/{name}.png"), caption)


def _means(results: ReportInputs) -> DataFrame:
    found = _table(results, "windows").groupby(["metric", "group"]).significant.sum()
    return _table(results, "means").join(found, on=["metric", "group"])


def _summary(results: ReportInputs, settings: StatesSettings) -> dict[str, Any]:
    plan, states = results.fact("plan"), np.load(results.path("arrays/states.npy"), mmap_mode="r")
    summary: dict[str, Any] = {
        "n_states": len(states),
        "n_windows": plan["n_windows"],
        "n_edges": int(np.count_nonzero(~np.isnan(states).all(axis=0))),
        "reference": plan["reference"],
        "groups": {name: {"n_runs": plan["groups"].count(name)} for name in plan["groups"]},
    }
    for row in _means(results).to_dict("records"):
        metric = row["metric"]
        part = summary.setdefault("comparisons" if metric == "dissimilarity" else "groups", {})
        part.setdefault(row["group"], {}).update(
            {
                f"mean_{metric}": row["mean"],
                f"null_{metric}": row["null_mean"],
                f"p_{metric}": row["p"],
                f"n_significant_{metric}": row["significant"],
            }
        )
    if "tables/metric_correlations.tsv" in results:
        table = _table(results, "metric_correlations")
        summary["regressors"] = {"n_significant": int((table.p_fwe <= settings.alpha).sum())}
    if "pls" in results and len(lvs := _table(results, "pls_lvs")):
        scores = _table(results, "pls_score_saliences")
        summary["pls"] = results.fact("pls") | {
            "singular_values": list(lvs.singular_value),
            "explained": list(lvs.explained),
            "p_values": list(lvs.p),
            "first_saliences": list(scores.salience[scores.lv == 1]),
        }
    return summary


def _headline(settings: StatesSettings, summary: dict[str, Any]) -> Iterator[str]:
    groups = summary["groups"]
    runs = count(sum(group["n_runs"] for group in groups.values()), "run")
    yield f"The ISFC of {runs} was clustered into {summary['n_states']} states."
    test = "the uncalibrated published null" if settings.as_published else "chance"
    for name, group in groups.items():
        above = "above" if group["p_homogeneity"] <= settings.alpha else "not significantly above"
        yield (
            f"Mean homogeneity{f' in {name}' * (len(groups) > 1)} was "
            f"{group['mean_homogeneity']:.2f}, {above} {test} ({group['null_homogeneity']:.2f}; "
            f"{format_p(group['p_homogeneity'])})."
        )
    for name, pair in summary.get("comparisons", {}).items():
        windows = f"{pair['n_significant_dissimilarity']} of {summary['n_windows']} windows"
        yield f"States differed between groups ({name}) in {windows}."
    if pls := summary.get("pls"):
        p = pls["p_values"][0]
        link = "covaried" if p <= settings.alpha else "did not covary significantly"
        yield f"The sequences of states {link} with the scores (first mode, {format_p(p)})."


def _timeline(results: ReportInputs, summary: dict[str, Any]) -> Iterator[Block]:
    yield _picture(
        results,
        "timeline",
        "The state of each run (columns) in each window (rows), one colour per state; white is "
        "no state. Beside them, the significant windows (sig.) and any regressors, delayed.",
    )
    shown = "The 30 commonest states" if summary["n_states"] > 30 else "The states"
    yield _picture(
        results,
        "transitions",
        f"{shown}, numbered along the film and sized by how often they occur. Arrows are the "
        "commonest changes from one to another.",
    )


def _metrics(results: ReportInputs, settings: StatesSettings) -> Iterator[Block]:
    yield (
        "Homogeneity is the largest share of a group's runs in one state, and idiosyncrasy the "
        "number of different states over the number of runs. Dissimilarity is the share of the "
        "smaller group's runs that cannot be paired with a run of the other in the same state."
    )
    names = {
        "tested": "mean tested",
        "null_mean": "null mean",
        "significant": "significant windows",
    }
    table = _means(results).drop(columns=["tested"] * settings.as_published).rename(columns=names)
    caption = "Means over windows; p is one-sided and uncorrected."
    if not settings.as_published:
        caption += (
            " Shifted series get a quick fit of the states. The mean tested is the smaller of the "
            "study's own and that of its quick fit."
        )
    yield Tabular(table, caption)
    yield _picture(
        results,
        "null",
        "Each dot is a window. Grey squares are the combinations that the null reaches, darker "
        "where it does so more often.",
    )
    rule = (
        "outside the null"
        if settings.as_published
        else f"significant at an FDR of {settings.fdr:g}"
    )
    yield _picture(results, "courses", f"Bands hold the middle 95% of the null; dots are {rule}.")


def _key_edges(results: ReportInputs, settings: StatesSettings) -> Iterator[Block]:
    yield _picture(
        results,
        "key_edges",
        "Over the states expressed where each metric peaks, significant or not: the edges' mean, "
        f"SD or between-group t. Regions are sized by their degree in the top "
        f"{settings.edge_share:.0%} of edges, and the 40 strongest are drawn, red if positive. "
        "Without an atlas in MNI space (--atlas), regions lie in order on a ring, clockwise from "
        "the top.",
    )


def _family(settings: StatesSettings) -> str:
    how = "Bonferroni" if settings.as_published else "family-wise"
    return f"A star marks {how} p ≤ {settings.alpha:g}."


def _film_links(results: ReportInputs, settings: StatesSettings) -> Iterator[Block]:
    if "tables/metric_correlations.tsv" in results:
        caption = f"Correlations of the metrics with the regressors, delayed by {settings.lag:g} s."
        yield _picture(results, "metric_correlations", f"{caption} {_family(settings)}")


def _symptom_links(
    results: ReportInputs, settings: StatesSettings, summary: dict[str, Any]
) -> Iterator[Block]:
    if not (pls := summary.get("pls")):
        return
    yield (
        f"PLS of the states' expression over time with {listing(pls['scores'])}, in "
        f"{count(pls['n_subjects'], 'person', 'people')} ({pls['group']})."
    )
    names = {"lv": "mode", "singular_value": "singular value"}
    yield Tabular(_table(results, "pls_lvs").rename(columns=names), "p is by permutation.")
    yield _picture(
        results,
        "pls",
        "The first mode. People who express the red cells and not the blue ones are high on the "
        "red scores and low on the blue. Lines are 95% bootstrap intervals. The latent weights "
        "are fitted to each other, so their correlation is no evidence; the p above is.",
    )
    order = "with the largest saliences"
    if "tables/salience_correlations.tsv" in results:
        order = "whose saliences follow a regressor most closely"
        caption = "Correlations of states' salience courses with the regressors."
        yield _picture(results, "salience_correlations", f"{caption} {_family(settings)}")
    yield _picture(results, "states", f"Up to ten states {order}, drawn like the key edges.")


def _choices(results: ReportInputs, summary: dict[str, Any]) -> Iterator[Block]:
    if "figures/selection.png" in results:
        kept = f"{summary['n_edges']:,} edges were kept"
        yield _picture(results, "selection", f"{kept}, at the threshold that keeps the fewest.")
    if "figures/consensus.png" in results:
        yield _picture(
            results,
            "consensus",
            "The proportion of ambiguously clustered pairs (PAC). It falls furthest below its "
            f"trend at {summary['n_states']} states.",
        )


def _left_out(results: ReportInputs, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "pls" in results and "pls" not in summary:
        yield "PLS with symptom scores", "everyone passes through the same states; raise --k"
    table = _table(results, "states")
    for (subject, run), rows in table[table.state.isna()].groupby(["subject", "run"], sort=False):
        what = f"{count(len(rows), 'window')} of {subject}, run {run}"
        yield what, "most regions are flat or have missing values there"
