"""A PLS in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from natflow.methods.decomposition._pls_stretches import FEWEST_STRETCHES, SHORTEST_SECONDS
from natflow.report._findings import Findings, ReportInputs, count, feature_noun, format_p, listing
from natflow.workflows.pls._settings import PlsSettings
from natflow.workflows.pls.report._methods_text import methods_text, references
from natflow.workflows.pls.report._sections import UNIVARIATE, lv_section, overview, univariate
from natflow.workflows.pls.report._verdicts import judged_lvs, over_stretches

_FEW_SUBJECTS = 8


def describe_pls(results: ReportInputs, settings: PlsSettings) -> Findings:
    """Return the findings of ``natflow pls``."""
    lvs = judged_lvs(results, settings)
    mapped = [row for row in lvs.itertuples() if f"figures/lv-{row.lv}.png" in results]
    return Findings(
        headline=headline(lvs, settings),
        summary=_summary(results, lvs, settings),
        sections=[
            overview(results, lvs, settings),
            *(lv_section(results, row, settings) for row in mapped),
            *univariate(results, settings),
        ],
        methods=methods_text(results, settings),
        references=references(settings),
        notices=list(_notices(results, lvs, len(mapped), settings)),
    )


def _named(lvs: DataFrame) -> str:
    return "LV" + "s" * (len(lvs) > 1) + " " + listing([str(lv) for lv in lvs["lv"]])


def headline(lvs: DataFrame, settings: PlsSettings) -> str:
    """Say which of the judged LVs are findings, and what each generalises over."""
    kind = f"Behavioural PLS with {settings.behavior}" if settings.behavior else "Inter-subject PLS"
    first = lvs.iloc[0]
    share = f"explains {first['explained']:.1%}"
    if not first["above"]:
        return (
            f"{kind}: the first latent variable (LV) is not above chance ({format_p(first['p'])})."
        )
    text = f"{kind}: the first latent variable (LV) {share} and is above chance"
    text += f" ({format_p(first['p'])})"
    if np.isnan(first["split_half_5"]):
        return f"{text} in these subjects and clips. There are too few subjects to generalise."
    if not first["holds"]:
        text += " in these subjects, but does not hold across halves of them."
    else:
        text += "; it holds across subjects who see these clips."
    later = lvs[1:][lvs["holds"][1:]]
    if len(later):
        verb = "set" if len(later) > 1 else "sets"
        text += f" For these clips, {_named(later)} {verb} the conditions apart across subjects."
    elif len(lvs) > 1:
        text += " No later LV holds across subjects."
    compared = lvs[lvs["holds"] & lvs["compares"]]
    if len(compared) and compared["stretch_p"].isna().all():
        return f"{text} The clips are too short to test whether that holds for others."
    tested = [
        f"LV {lv.lv} {over_stretches(lv.stretch_p, settings)}" for lv in compared.itertuples()
    ]
    return text + f" Over stretches of the stimuli, {listing(tested)}." * bool(tested)


def _summary(results: ReportInputs, lvs: DataFrame, settings: PlsSettings) -> dict[str, Any]:
    fit = results.arrays("lvs")
    stems = [f"lv-{lv}" for lv in lvs["lv"]]
    stems += [f"{model}-{test}" for model in UNIVARIATE for test in ("mean", "contrast")]
    maps: dict[str, Any] = {}
    for stem in stems:
        if (key := f"tables/{stem}_clusters.tsv") in results:
            table, (model, test) = results.table(key), stem.split("-")
            maps[stem] = {"n_clusters": len(table), "n_significant": int(table["n_features"].sum())}
            if model in UNIVARIATE:
                maps[stem]["stretch_p"] = results.json(f"{model}/stretch_p")[test]
    return {
        "kind": "behavioural" if settings.behavior else "inter-subject",
        "singular_values": fit["singular"].tolist(),
        "explained": (fit["singular"] ** 2 / np.sum(fit["singular"] ** 2)).tolist(),
        "p_values": lvs["p"].tolist(),
        "split_half": lvs["split_half"].tolist(),
        "holds": lvs["holds"].tolist(),
        "stretch_p_values": lvs["stretch_p"].tolist(),
        "draws": results.json("counts")["draws"],
        "conditions": {
            name: {"n_subjects": n, "design_scores": scores.tolist()}
            for name, n, scores in zip(
                results.study["conditions"],
                results.fact("subjects"),
                fit["contrasts"] @ fit["design"],
                strict=True,
            )
        },
        "maps": maps,
    }


def _notices(
    results: ReportInputs, lvs: DataFrame, mapped: int, settings: PlsSettings
) -> Iterator[str]:
    counts, noun = results.json("counts"), feature_noun(results.study["kind"])
    if settings.as_published and settings.behavior:
        yield (
            "As published, each subject's rating is shuffled on its own. Where subjects agree in "
            "their ratings and respond alike to the film, this finds an LV even if the two are "
            "unrelated. The default null does not."
        )
    elif settings.as_published:
        yield (
            f"As published, each {noun} has surrogates of its own. They lack the data's spatial "
            "smoothness, so noise alone often gives a significant first LV. The default null "
            "holds its error rate."
        )
    if 1 / (counts["draws"] + 1) > settings.alpha:
        yield f"{counts['draws']:,} draws cannot reach p = {settings.alpha:g}; raise --draws."
    volumes, stretches = results.fact("volumes"), counts["stretches"]
    if settings.behavior and not settings.as_published and 1 / volumes > settings.alpha:
        yield f"Runs of {volumes} volumes have too few shifts to reach p = {settings.alpha:g}."
    if not stretches:
        yield (
            "Nothing was tested over stretches of the stimuli, which needs series of at least "
            f"{FEWEST_STRETCHES * SHORTEST_SECONDS:.0f} s. The results are about these clips alone."
        )
    elif 0.5 ** (stretches - 1) > settings.alpha:
        yield f"{stretches} stretches of the stimuli cannot reach p = {settings.alpha:g}."
    if (fewest := min(results.fact("subjects"))) < _FEW_SUBJECTS:
        yield f"With {fewest} subjects in a condition, bootstrap intervals and maps are rough."
    if lost := settings.bootstraps - counts["bootstraps"]:
        yield f"Left out {count(lost, 'bootstrap sample')} that emptied a condition."
    if lost := results.study["n_features"] - counts["features"]:
        yield f"Left out {count(lost, noun)} with flat or missing series in a whole condition."
    if len(unmapped := lvs[mapped:][lvs["holds"][mapped:]]):
        yield f"No map was made of {_named(unmapped)}, though found. Raise --lvs to get one."
