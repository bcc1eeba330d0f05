"""The sections of a PLS report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from natflow.report._findings import (
    Block,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    cluster_blocks,
    count,
    feature_noun,
    format_p,
)
from natflow.workflows.pls._settings import PlsSettings, uncorrected_level
from natflow.workflows.pls.report._methods_text import threshold_text
from natflow.workflows.pls.report._verdicts import beyond_these_clips, verdict

UNIVARIATE = {"glm": "GLM on the rating", "isc": "ISC"}


def _measure(settings: PlsSettings) -> str:
    return f"correlation with {settings.behavior}" if settings.behavior else "ISC"


def _formatted(values: Any, form: str) -> list[str]:
    return ["" if np.isnan(value) else format(value, form) for value in values]


def overview(results: ReportInputs, lvs: DataFrame, settings: PlsSettings) -> Section:
    """Return the section on all LVs and their three tests."""
    link = f"correlation with {settings.behavior}" if settings.behavior else "synchrony"
    counts = results.json("counts")
    splits = count(counts["splits"], "split")
    artefacts = (
        " Whatever all subjects have at the same moments, such as head motion, counts as synchrony "
        "too."
    ) * (not settings.behavior)
    shown = DataFrame(
        {
            "LV": lvs["lv"],
            "singular value": _formatted(lvs["singular_value"], ".3f"),
            "explained": _formatted(lvs["explained"], ".1%"),
            "p": _formatted(lvs["p"], ".2g"),
            "agreement between halves": _formatted(lvs["split_half"], ".2f"),
            "its 5th percentile": _formatted(lvs["split_half_5"], ".2f"),
            "p over stretches": _formatted(lvs["stretch_p"].where(lvs["holds"]), ".2g"),
        }
    )
    blocks: list[Block] = [
        f"Each latent variable (LV) pairs a weighting of the conditions with a brain pattern of "
        f"{link}. Its p, from {counts['draws']:,} surrogate data sets, says whether it is stronger "
        f"than data with no {link} would make it. Later LVs can pass that test even if the "
        "conditions are alike, so an LV counts as a finding only if it also holds across halves "
        "of the subjects. Such a finding is about these clips. The p over stretches asks whether "
        f"it recurs throughout them, as it must if it is about their kind.{artefacts}",
        Picture(
            results.path("figures/lvs.png"),
            "Left: each LV's strength, and its share of the effect. Right: how alike its brain "
            f"pattern is in two halves of the subjects; the median of {splits}, with a line to the "
            "5th percentile. An LV holds across halves if that line stays above zero.",
        ),
        Tabular(shown),
    ]
    if "figures/unthresholded.png" in results:
        caption = "No threshold, and a scale that may be exceeded. Colour is not significance."
        blocks.append(
            Picture(results.path("figures/unthresholded.png"), caption, "All maps, whole")
        )
    if settings.factors or settings.contrast_table:
        caption = "The contrast matrix." + _uneven_weights(results.arrays("lvs")["contrasts"])
        blocks.append(Tabular(results.table("tables/contrasts.tsv"), caption))
    return Section("Latent variables", blocks)


def _uneven_weights(contrasts: np.ndarray) -> str:
    scores = contrasts @ contrasts.sum(axis=0)
    if np.ptp(scores) <= 1e-6 * np.abs(contrasts).max() ** 2:
        return ""
    ratio = " : ".join(f"{score:.2g}" for score in scores / np.abs(scores).max())
    return (
        " It weighs the conditions unequally: an effect that is the same in all of them gets "
        f"design scores in the ratio {ratio}."
    )


def _colours(lv: int, noun: str, settings: PlsSettings) -> str:
    text = (
        f"The map is positive where the conditions' {_measure(settings)}, weighted by the design "
        "scores, adds up to more than zero."
    )
    if lv > 1:
        earlier = "LV 1 leaves" if lv == 2 else "the earlier LVs leave"
        text += (
            f" The scores describe only what {earlier} unexplained, so a positive {noun} need not "
            f"have its highest {_measure(settings)} in the condition that scores highest."
        )
    return text


def _means_by_colour(results: ReportInputs, stem: str, settings: PlsSettings) -> Iterator[Tabular]:
    fit, signs = results.arrays("lvs"), np.sign(results.array(f"{stem}/significant"))
    noun = feature_noun(results.study["kind"])
    columns = {
        f"{colour} ({count(int(where.sum()), noun)})": _formatted(
            fit["means"][:, where].mean(axis=1), ".3f"
        )
        for colour, where in (("positive", signs > 0), ("negative", signs < 0))
        if where.any()
    }
    if columns:
        caption = f"Each condition's mean {_measure(settings)} in the coloured parts of the map."
        yield Tabular(DataFrame({"condition": fit["conditions"], **columns}), caption)


def _uncorrected(results: ReportInputs, stem: str, settings: PlsSettings) -> Iterator[Picture]:
    if (key := f"figures/{stem}_desc-uncorrected.png") in results:
        level, values = uncorrected_level(settings, stem), results.array(f"{stem}/uncorrected")
        tested = count(int(np.isfinite(values).sum()), feature_noun(results.study["kind"]))
        yield Picture(
            results.path(key),
            f"The same map at an uncorrected p ≤ {level:g}, for exploration only. "
            f"{np.count_nonzero(np.nan_to_num(values)):,} of {tested} pass, and chance alone would "
            f"let about {level * np.isfinite(values).sum():,.0f} through.",
        )


def lv_section(results: ReportInputs, lv: Any, settings: PlsSettings) -> Section:
    """Return the section on one judged LV. One that is no finding is not pictured."""
    stem, noun = f"lv-{lv.lv}", feature_noun(results.study["kind"])
    blocks: list[Block] = [
        f"LV {lv.lv} explains {lv.explained:.1%} ({format_p(lv.p)}). {verdict(lv, settings)}"
    ]
    if not (lv.holds or (lv.above and np.isnan(lv.split_half_5))):
        blocks.append(f"They are in the results folder, as figures/{stem}*.png and maps/{stem}_*.")
        return Section(f"LV {lv.lv}", blocks)
    caption = f"Pseudo-Z over subjects, {threshold_text(results, settings)}."
    colours = _colours(lv.lv, noun, settings)
    if settings.behavior:
        colours += f" A {noun} may also be coloured by a response that meets the ratings by chance."
    blocks += [
        Picture(
            results.path(f"figures/{stem}_scores.png"),
            "Design scores: each condition's weight, with its 95% interval from bootstrapping "
            "subjects.",
        ),
        *cluster_blocks(results, stem, caption, colours),
        *_means_by_colour(results, stem, settings),
        *_uncorrected(results, stem, settings),
    ]
    return Section(f"LV {lv.lv}", blocks)


def univariate(results: ReportInputs, settings: PlsSettings) -> Iterator[Section]:
    """Yield a section for each model that was tested feature by feature."""
    tests = {"mean": "Mean over the conditions"}
    if contrast := results.fact("contrast"):
        tests["contrast"] = f"{contrast[0]} minus {contrast[1]}"
    threshold, noun = threshold_text(results, settings), feature_noun(results.study["kind"])
    for model, title in UNIVARIATE.items():
        if f"figures/{model}-mean.png" not in results:
            continue
        intro = (
            f"Each {noun} is tested by itself, over subjects, so these maps are about these clips."
        )
        if model == "glm":
            intro += (
                " Everyone responds alike to a film, and such a response can meet the ratings by "
                "chance: even unrelated ratings often give a map. The p of the LVs and the test "
                "over stretches allow for that."
            )
        blocks: list[Block] = [intro]
        for test, what in tests.items():
            stem, p = f"{model}-{test}", results.json(f"{model}/stretch_p")[test]
            blocks += cluster_blocks(results, stem, f"{what}: t over subjects, {threshold}.")
            if len(results.table(f"tables/{stem}_clusters.tsv")):
                blocks.append(beyond_these_clips("this map as a whole", p, settings))
            blocks += _uncorrected(results, stem, settings)
        yield Section(f"Univariate {title}", blocks)
