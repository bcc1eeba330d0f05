"""What the traits workflow found."""

from typing import Any

import numpy as np
import pandas as pd

from natflow.nodes.traits._trait_test import trait_methods
from natflow.report._findings import (
    Findings,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    cluster_blocks,
    count,
    feature_noun,
    listing,
)
from natflow.workflows.traits._settings import TraitsSettings

_MOST_IN_HEADLINE = 4
_COLOURS = {
    "nearest": "Red: people with more similar scores are more alike. Blue: they are less alike.",
    "mean": "Red: high scorers are more alike than low scorers. Blue: low scorers are more alike.",
    "pairs": "Red: pairs with higher values are more alike. Blue: those with lower values are.",
}


def describe_traits(results: ReportInputs, settings: TraitsSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    tests = results.fact("tests")
    found = [_summary(results, test["stem"]) for test in tests]
    conditions: dict[str, Any] = {}
    for test, own in zip(tests, found, strict=True):
        place = conditions.setdefault(test["condition"], {"scores": {}})
        place = place if test["model"] == "pairs" else place["scores"].setdefault(test["name"], {})
        place[test["model"]] = own
    rows = [test | own for test, own in zip(tests, found, strict=True)]
    sections = [_overview(rows, settings), *(_section(results, settings, row) for row in rows)]
    models = list(dict.fromkeys(test["model"] for test in tests))
    methods = trait_methods(models, settings.permutations, listing(settings.covariates))
    methods += f" The test was run on {listing(settings.scores)}." * bool(settings.scores)
    methods += f" Clusters under {settings.min_cluster:g} mm³ (mm² on a surface) were dropped." * (
        settings.min_cluster > 0
    )
    references = results.json(f"{tests[0]['stem']}/about")["references"]
    headline = _headline(results, settings, rows)
    return Findings(headline, {"conditions": conditions}, sections, methods, references)


def _summary(results: ReportInputs, stem: str) -> dict[str, Any]:
    r, p = results.array(f"{stem}/unthresholded"), results.array(f"{stem}/p")
    return {
        "n_subjects": results.json(f"{stem}/about")["n_subjects"],
        "max_r": np.fmax.reduce(r),
        "min_r": np.fmin.reduce(r),
        "peak_feature": int(np.abs(np.nan_to_num(r)).argmax()),
        "min_p": np.fmin.reduce(p),
        "n_significant": int((np.abs(results.array(f"{stem}/significant")) > 0).sum()),
    }


def _title(row: dict[str, Any]) -> str:
    model = f" ({row['model']} model)" * (row["model"] != "pairs")
    return f"{row['name']} in {row['condition']}{model}"


def _headline(results: ReportInputs, settings: TraitsSettings, rows: list[dict[str, Any]]) -> str:
    noun, names = feature_noun(results.study["kind"]), list(dict.fromkeys(r["name"] for r in rows))
    level = f"family-wise p ≤ {settings.alpha:g}" + f" in each of {len(rows)} maps" * (
        len(rows) > 1
    )
    held = f", with {listing(settings.covariates)} held constant" * bool(settings.covariates)
    hits = [f"{_title(r)} at {count(r['n_significant'], noun)}" for r in rows if r["n_significant"]]
    if len(hits) > _MOST_IN_HEADLINE:
        found = f"ISC went with the model somewhere in {len(hits)} maps"
    elif hits:
        found = f"ISC went with {listing(hits)}"
    else:
        what = " or ".join(names) if len(names) <= _MOST_IN_HEADLINE else "any of the scores"
        found = f"ISC did not go significantly with {what} at any {noun}"
    return f"{found}{held} ({level}). The test generalises over people, not over stimuli."


def _overview(rows: list[dict[str, Any]], settings: TraitsSettings) -> Section:
    columns = {
        "condition": "condition",
        "name": "score",
        "model": "model",
        "n_subjects": "subjects",
    }
    columns |= {"max_r": "highest r", "min_r": "lowest r", "min_p": "smallest p"}
    table = pd.DataFrame(rows).rename(columns=columns | {"n_significant": "significant"})
    texts = [
        "Two people's inter-subject correlation (ISC) says how alike they responded. A score is "
        "related to it in two ways. The nearest model asks whether people with similar scores "
        "respond alike, wherever on the scale they are. The mean model asks whether people at one "
        "end of the scale respond alike while those at the other end each go their own way."
    ] * bool(settings.scores)
    if len(rows) > 1:
        strict = settings.alpha / len(rows)
        n_strict = sum(row["n_significant"] > 0 and row["min_p"] <= strict for row in rows)
        texts.append(
            f"Each of the {len(rows)} maps is corrected by itself. To correct for trying them all, "
            f"ask for p ≤ {strict:.2g}; that leaves a finding in {count(n_strict, 'map')}."
        )
    shown = Tabular(table[[*columns.values(), "significant"]], "A row for each map.", len(rows))
    return Section("Overview", [*texts, shown])


def _section(results: ReportInputs, settings: TraitsSettings, row: dict[str, Any]) -> Section:
    noun, stem = feature_noun(results.study["kind"]), row["stem"]
    caption = (
        "Spearman's correlation between the pairs' ISC and the model, coloured if significant."
    )
    pairs = Picture(
        results.path(f"figures/{stem}_pairs.png"),
        f"The pairs of subjects at the {noun} with the strongest correlation. It was picked as the "
        "strongest, so it overstates the effect."
        + " The pairs are shown as they are; r holds the covariates constant."
        * bool(settings.covariates),
        "" if row["n_significant"] else f"The strongest {noun}, which is not significant",
    )
    blocks = cluster_blocks(results, stem, caption, _COLOURS[row["model"]])
    return Section(_title(row), [*blocks, pairs])
