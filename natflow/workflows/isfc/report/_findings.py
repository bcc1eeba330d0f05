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
    "is the connectivity that the stimulus drives."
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
        test["found"], place = _summary(results, test), summary
        for key in test["key"]:
            place = place.setdefault(key, {})
        # Without edges, the first seed's map stands for the whole.
        place |= {} if place else test["found"]
        if test["seed"] is not None:
            place.setdefault("seeds", {})[test["seed"]] = test["found"]
    main = [test for test in tests if test["seed"] == tests[0]["seed"]]
    methods = list(dict.fromkeys(test["methods"] for test in main))
    methods += [f"The seeds were {listing(settings.seeds)}."] * bool(settings.seeds)
    notices = [notice for test in tests for notice in test.get("notices", ())]
    return Findings(
        _headline(results, settings, main),
        summary,
        [_section(results, test, is_first=test is tests[0]) for test in tests],
        " ".join(methods),
        tests[0]["references"],
        [*notices, *[_UNSCALED] * settings.as_published],
    )


def _summary(results: ReportInputs, test: dict[str, Any]) -> dict[str, Any]:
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
    return found | {"n_also_over_stretches": test["n_also_over_stretches"]}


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
    for test in tests[len(single) :][:_MOST_IN_HEADLINE]:
        n, general = test["found"]["n_significant"], test["n_also_over_stretches"]
        within = f" in {test['key'][1]}" if test["key"][0] == "groups" else ""
        is_general = n and general is not None
        also = f", {general:,} of them also over stretches of the stimuli" if is_general else ""
        between = listing(test["names"])
        sentences.append(f"It differed between {between}{within} at {count(n, noun)}{also}.")
    stimuli = "this stimulus" if len(single) == 1 else "these stimuli"
    scope = f"The test shows what {stimuli} drove in these people"
    scope += f"; differences generalise over people, for {stimuli} only" * (tests != single)
    return " ".join([*sentences, f"{scope}."])


def _section(results: ReportInputs, test: dict[str, Any], is_first: bool) -> Section:
    stem, names, noun = test["stem"], test["names"], _noun(results, test)
    if len(names) == 1:
        what, colours = "ISFC", "Red is positive and blue is negative."
    else:
        what = "The difference in the mean ISFC of pairs of subjects"
        colours = f"Red is higher in {names[0]}, and blue in {names[1]}."
    blocks: list[Any] = [*[_INTRODUCTION] * is_first, test["finding"]]
    if test["seed"] is not None:
        blocks += cluster_blocks(results, stem, f"{what}, coloured if significant.", colours)
        return Section(f"{test['title']}, seed {test['seed']}", blocks)
    blocks.append(Picture(results.path(f"figures/{stem}.png"), f"{what} of each {noun}. {colours}"))
    if test["found"]["n_significant"]:
        caption = f"The strongest significant edges; tables/{stem}_edges.tsv has them all."
        blocks.append(Tabular(results.table(f"{stem}/strongest"), caption))
    return Section(test["title"], blocks)
