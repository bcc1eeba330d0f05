"""The numbers of summary.json, and the headline that is made of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from natflow.report._findings import ReportInputs, count, format_p, listing
from natflow.workflows.states._settings import StatesSettings


def delivered(results: ReportInputs, name: str) -> DataFrame:
    """Return one of the folder's tables."""
    return results.table(f"tables/{name}.tsv")


def metric_means(results: ReportInputs) -> DataFrame:
    """Return each metric's mean and its test, with the number of its significant windows."""
    found = delivered(results, "windows").groupby(["metric", "group"]).significant.sum()
    return delivered(results, "means").join(found, on=["metric", "group"])


def summarise(results: ReportInputs, settings: StatesSettings) -> dict[str, Any]:
    """Return what goes into summary.json."""
    plan, states = results.fact("plan"), np.load(results.path("arrays/states.npy"), mmap_mode="r")
    summary: dict[str, Any] = {
        "n_states": len(states),
        "n_windows": plan["n_windows"],
        "n_edges": int(np.count_nonzero(~np.isnan(states).all(axis=0))),
        "reference": plan["reference"],
        "groups": {name: {"n_runs": plan["groups"].count(name)} for name in plan["groups"]},
    }
    for row in metric_means(results).to_dict("records"):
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
        table = delivered(results, "metric_correlations")
        summary["regressors"] = {"n_significant": int((table.p_fwe <= settings.alpha).sum())}
    if "pls" in results and len(lvs := delivered(results, "pls_lvs")):
        scores = delivered(results, "pls_score_saliences")
        summary["pls"] = results.fact("pls") | {
            "singular_values": list(lvs.singular_value),
            "explained": list(lvs.explained),
            "p_values": list(lvs.p),
            "first_saliences": list(scores.salience[scores.lv == 1]),
        }
    return summary


def headline(settings: StatesSettings, summary: dict[str, Any]) -> Iterator[str]:
    """Yield the sentences of the headline."""
    groups = summary["groups"]
    runs = count(sum(group["n_runs"] for group in groups.values()), "run")
    yield f"The ISFC of {runs} was clustered into {summary['n_states']} states."
    test = "the uncalibrated published null" if settings.as_published else "chance"
    for name, group in groups.items():
        more = "more" if group["p_homogeneity"] <= settings.alpha else "not significantly more"
        yield (
            f"These viewers{f' in {name}' * (len(groups) > 1)} shared states {more} than by {test} "
            f"(homogeneity {group['mean_homogeneity']:.2f} against "
            f"{group['null_homogeneity']:.2f}; {format_p(group['p_homogeneity'])})."
        )
    if "comparisons" in summary:
        yield from _differences(settings, summary)
    if pls := summary.get("pls"):
        p = pls["p_values"][0]
        link = "covaried" if p <= settings.alpha else "did not covary significantly"
        yield (
            f"Across people, the sequence of states during this film {link} with the scores (first "
            f"mode, {format_p(p)})."
        )


def _differences(settings: StatesSettings, summary: dict[str, Any]) -> Iterator[str]:
    def windows(part: str, metric: str) -> dict[str, int]:
        found = {name: row[f"n_significant_{metric}"] for name, row in summary[part].items()}
        return {name: n for name, n in found.items() if n}

    tested = f"Tested over {'runs' if settings.as_published else 'people'}, for this film,"
    if differing := windows("comparisons", "dissimilarity"):
        parts = [f"{n} of {summary['n_windows']} windows ({pair})" for pair, n in differing.items()]
        yield f"{tested} the groups' states differed in {listing(parts)}."
    else:
        yield f"{tested} the groups' states did not differ significantly in any window."
    if not settings.as_published:
        for group, n in windows("groups", "idiosyncrasy").items():
            yield f"{group} was more idiosyncratic than the others in {count(n, 'window')}."
