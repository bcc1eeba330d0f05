"""The ISC workflow's methods text, and warnings about its tests."""

import math
from collections.abc import Iterator

from natflow.report._findings import ReportInputs, feature_noun
from natflow.report._methods import FDR_REFERENCE
from natflow.workflows.isc._settings import IscSettings

_HERBEC = (
    "Herbec A, Kauppi J-P, Jola C, Tohka J, Pollick FE (2015). Differences in fMRI intersubject "
    "correlation while viewing unedited and edited videos of dance performance. Cortex 71:341-348."
)
_ZPF = (
    "Raghunathan TE, Rosenthal R, Rubin DB (1996). Comparing correlated but nonoverlapping "
    "correlations. Psychological Methods 1:178-183."
)


def uses_zpf(results: ReportInputs) -> bool:
    """Tell whether there is a contrast between conditions of one length."""
    return "contrast" in results and len(set(results.fact("contrast")["volumes"])) == 1


def isc_references(results: ReportInputs) -> list[str]:
    """Return the works that the methods text cites."""
    return [_HERBEC, FDR_REFERENCE, *[_ZPF] * uses_zpf(results)]


def isc_methods(results: ReportInputs, settings: IscSettings, draws: int) -> Iterator[str]:
    """Yield the sentences of the methods paragraph."""
    kind = results.study["kind"]
    feature = feature_noun(kind)
    average = {"mean": "mean", "fisher": "Fisher-z mean", "median": "median"}[settings.summary]
    between = (
        "each subject's series and the mean of the others'"
        if settings.leave_one_out
        else "all pairs of subjects"
    )
    yield (
        f"Following Herbec et al. (2015), inter-subject correlation (ISC) at each {feature} was "
        f"the {average} of the Pearson correlations between {between}."
    )
    scaled = "" if settings.as_published else f", each divided by the null SD of its own {feature}"
    yield (
        "The mean pairwise ISC was tested against circular shifts of each subject's series "
        f"({draws:,} null values pooled over the map{scaled}; seed {settings.seed}), at a false "
        f"discovery rate of q = {settings.fdr:g} (Benjamini and Hochberg, 1995)."
    )
    if settings.bootstraps:
        yield (
            f"Its 95% percentile intervals come from {settings.bootstraps:,} bootstrap samples of "
            "subjects, without pairs of a subject with their own copy."
        )
    if settings.contrast:
        yield from _contrast_methods(results, settings, *settings.contrast)
    if "groups" in results:
        first, second = results.fact("groups")
        yield (
            f"ISC within the groups {first} and {second} was compared by {settings.permutations:,} "
            "permutations of subjects, with the maximum of the standardised difference over the "
            f"map (two-sided, family-wise alpha = {settings.alpha:g})."
        )
    if settings.min_cluster and kind != "parcels":
        unit = "mm³" if kind == "volume" else "mm²"
        yield f"Clusters smaller than {settings.min_cluster:g} {unit} were dropped."


def _contrast_methods(
    results: ReportInputs, settings: IscSettings, first: str, second: str
) -> Iterator[str]:
    measure = (
        "the modified Pearson-Filon statistic (ZPF; Raghunathan et al., 1996)"
        if uses_zpf(results)
        else "the difference of Fisher's z, as the conditions differ in length"
    )
    yield f"For each pair of subjects, {first} was compared with {second} by {measure}."
    if settings.as_published:
        yield (
            f"The sum over pairs was tested by {settings.flips:,} sign flips of the pairs' values, "
            f"with the extremes over the map (alpha = {settings.alpha:g} in each direction)."
        )
    else:
        yield (
            f"The mean over pairs was tested by {settings.flips:,} sign flips of the subjects' "
            "jackknife pseudo-values, with the maximum t over the map (two-sided, family-wise "
            f"alpha = {settings.alpha:g})."
        )


def isc_warnings(results: ReportInputs, settings: IscSettings, draws: int) -> Iterator[str]:
    """Yield what a reader must know before trusting a threshold."""
    n_features = results.study["n_features"]
    needed = math.ceil(n_features / settings.fdr / (draws + 1))
    if needed > max(1, n_features / 1000):
        effect = "nothing can" if needed > n_features else f"fewer than {needed:,} features cannot"
        yield f"With {draws:,} null draws, {effect} reach q = {settings.fdr:g}; raise --draws."
    if settings.as_published:
        yield (
            "--as-published pools one null over all features, which is too liberal where the "
            "signal is more autocorrelated than elsewhere."
        )
    if settings.contrast:
        yield from _contrast_warnings(results, settings)
    for condition in results.study["conditions"]:
        if f"groups/{condition}" in results:
            first, second = results.fact(f"groups/{condition}")["n_subjects"]
            splits = math.comb(first + second, first) // (1 + (first == second))
            if 1 / min(splits, settings.permutations + 1) > settings.alpha:
                remedy = (
                    "too few subjects"
                    if splits <= settings.permutations
                    else "raise --permutations"
                )
                yield f"The group test of {condition} cannot reach --alpha: {remedy}."


def _contrast_warnings(results: ReportInputs, settings: IscSettings) -> Iterator[str]:
    contrast = results.fact("contrast")
    if not uses_zpf(results):
        first, second = contrast["volumes"]
        yield (
            f"The contrasted conditions differ in length ({first:,} and {second:,} volumes), so "
            "they are compared by the Fisher-z difference instead of ZPF."
        )
    if 1 / (settings.flips + 1) > settings.alpha:
        yield f"{settings.flips:,} flips cannot reach p = {settings.alpha:g}; raise --flips."
    if settings.as_published:
        yield (
            "--as-published flips pairs as if they were independent. Where subjects are in "
            "synchrony, that finds differences in most studies that have none; use it only to "
            "replicate published numbers."
        )
    elif 0.5 ** (contrast["n_subjects"] - 1) > settings.alpha:
        yield f"With {contrast['n_subjects']} subjects the contrast cannot reach --alpha."
