"""What the ISFC workflow found."""

from typing import Any

import numpy as np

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
from natflow.workflows.isfc._settings import IsfcSettings

_INTRODUCTION = (
    "Inter-subject functional correlation (ISFC) correlates one person's region with another "
    "region in other people. Their spontaneous activity and noise are unrelated, so what is left "
    "is the connectivity that the stimulus drives. Whatever else all subjects have at the same "
    "moments, such as head motion, passes the test too."
)
_UNSCALED = (
    "--as-published tests ISFC without dividing it by its standard error. Edges between a region "
    "that follows the stimulus and one that does not are then found far too often."
)
_MOST_IN_HEADLINE = 4


def describe_isfc(results: ReportInputs, settings: IsfcSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    tests = [test | results.json(f"{test['stem']}/about") for test in results.fact("tests")]
    summary: dict[str, Any] = {}
    for test in tests:
        test["found"], place = _summary(results, test, settings.alpha), summary
        for key in test["key"]:
            place = place.setdefault(key, {})
        # Without edges, the first seed's map stands for the whole.
        place |= {} if place else test["found"]
        if test["seed"] is not None:
            place.setdefault("seeds", {})[test["seed"]] = test["found"]
    main = [test for test in tests if test["seed"] == tests[0]["seed"]]
    methods = list(dict.fromkeys(test["methods"] for test in main))
    methods += [f"The seeds were {listing(settings.seeds)}."] * bool(settings.seeds)
    if settings.seeds and (size := _smallest_cluster(results, settings)):
        methods.append(f"Clusters smaller than {size} were dropped.")
    notices = [notice for test in tests for notice in test.get("notices", ())]
    return Findings(
        _headline(results, settings, main),
        summary,
        [_section(results, settings, test, is_first=test is tests[0]) for test in tests],
        " ".join(methods),
        tests[0]["references"],
        [*notices, *[_UNSCALED] * settings.as_published],
    )


def _smallest_cluster(results: ReportInputs, settings: IsfcSettings) -> str:
    """Return --min-cluster with its unit, or nothing where it drops nothing."""
    unit = {"volume": "mm³", "surface": "mm²"}.get(results.study["kind"])
    return f"{settings.min_cluster:g} {unit}" if settings.min_cluster and unit else ""


def _summary(results: ReportInputs, test: dict[str, Any], alpha: float) -> dict[str, Any]:
    values, kept = (results.array(f"{test['stem']}/{k}") for k in ("unthresholded", "significant"))
    signs = int((kept > 0).sum()), int((kept < 0).sum())
    found = {
        "n_subjects": test["n_subjects"],
        "n_tested": int(np.isfinite(values).sum()),
        "n_significant": sum(signs),
    }
    if len(test["names"]) == 1:
        return found | {"max_isfc": np.fmax.reduce(values), "n_negative": signs[1]}
    found |= {"names": test["names"], "n_higher_in_first": signs[0], "n_higher_in_second": signs[1]}
    n_general, key = test["n_also_over_stretches"], f"{test['stem']}/p_stretches"
    if n_general and key in results:  # The step counted before small clusters were dropped.
        n_general = int(((np.abs(kept) > 0) & (results.array(key) <= alpha)).sum())
    return found | {"n_also_over_stretches": n_general}


def _also_over_stretches(found: dict[str, Any]) -> str:
    if not found["n_significant"] or (n := found.get("n_also_over_stretches")) is None:
        return ""
    return f", {n:,} of them also over stretches of the stimuli"


def _noun(results: ReportInputs, test: dict[str, Any]) -> str:
    return "edge" if test["seed"] is None else feature_noun(results.study["kind"])


def _headline(results: ReportInputs, settings: IsfcSettings, tests: list[dict[str, Any]]) -> str:
    noun, seed = _noun(results, tests[0]), tests[0]["seed"]
    single = [test for test in tests if len(test["names"]) == 1]
    parts = [
        f"{t['found']['n_significant']:,} of {count(t['found']['n_tested'], noun)} in {t['title']}"
        for t in single
    ]
    where = listing(parts)
    if len(single) > _MOST_IN_HEADLINE:
        n_found = sum(test["found"]["n_significant"] > 0 for test in single)
        where = f"some {noun} in {n_found} of {len(single)} conditions"
    sentences = [
        f"ISFC{f' with {seed}' * (seed is not None)} was significant at {where} (family-wise p ≤ "
        f"{settings.alpha:g})."
    ]
    differences = sorted(tests[len(single) :], key=lambda test: -test["found"]["n_significant"])
    for test in differences[:_MOST_IN_HEADLINE]:
        n, also = test["found"]["n_significant"], _also_over_stretches(test["found"])
        within = f" in {test['key'][1]}" if test["key"][0] == "groups" else ""
        between = listing(test["names"])
        sentences.append(f"It differed between {between}{within} at {count(n, noun)}{also}.")
    if n_more := len(differences[_MOST_IN_HEADLINE:]):
        sentences.append(f"The report has {count(n_more, 'more comparison')} below.")
    stimuli = "this stimulus" if len(single) == 1 else "these stimuli"
    scope = f"The test shows what {stimuli} drove in these people"
    scope += f"; differences generalise over people, for {stimuli} only" * (tests != single)
    return " ".join([*sentences, f"{scope}."])


def _section(
    results: ReportInputs, settings: IsfcSettings, test: dict[str, Any], is_first: bool
) -> Section:
    stem, names, noun = test["stem"], test["names"], _noun(results, test)
    if len(names) == 1:
        what, colours = "ISFC", "Red is positive and blue is negative."
    else:
        what = "The difference in the mean ISFC of pairs of subjects"
        colours = f"Red is higher in {names[0]}, and blue in {names[1]}."
    blocks: list[Any] = [*[_INTRODUCTION] * is_first, test["finding"]]
    if test["seed"] is not None:
        if size := _smallest_cluster(results, settings):
            left = count(test["found"]["n_significant"], noun) + _also_over_stretches(test["found"])
            blocks[-1] += f" Dropping the clusters smaller than {size} leaves {left}."
        blocks += cluster_blocks(results, stem, f"{what}, coloured if significant.", colours)
        return Section(f"{test['title']}, seed {test['seed']}", blocks)
    blocks.append(Picture(results.path(f"figures/{stem}.png"), f"{what} of each {noun}. {colours}"))
    if test["found"]["n_significant"]:
        caption = f"The strongest significant edges; tables/{stem}_edges.tsv has them all."
        blocks.append(Tabular(results.table(f"{stem}/strongest"), caption))
    return Section(test["title"], blocks)
