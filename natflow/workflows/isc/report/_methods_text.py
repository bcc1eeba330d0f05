"""The ISC workflow's methods text, and warnings about its tests."""

import math
from collections.abc import Iterator

from natflow.nodes.correlation import _wording
from natflow.report._findings import ReportInputs, feature_noun, listing
from natflow.report._methods import FDR_REFERENCE
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.isc.report._words import features, stem_of


def uses_zpf(results: ReportInputs) -> bool:
    """Tell whether there is a contrast between conditions of one length."""
    return "contrast" in results and len(set(results.fact("contrast")["volumes"])) == 1


def isc_references(results: ReportInputs) -> list[str]:
    """Return the works that the methods text cites."""
    return [_wording.HERBEC, FDR_REFERENCE, *[_wording.ZPF] * uses_zpf(results)]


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
    yield _wording.shift_methods(draws, settings.fdr, settings.seed, not settings.as_published)
    if settings.bootstraps:
        yield (
            f"Its 95% percentile intervals come from {settings.bootstraps:,} bootstrap samples of "
            "subjects, without pairs of a subject with their own copy."
        )
    elif settings.bootstraps is None:
        yield "Its 95% confidence intervals are Student's, from the jackknife over subjects."
    if settings.contrast:
        yield from _contrast_methods(results, settings, *settings.contrast)
    if "groups" in results:
        first, second = results.fact("groups")
        yield _wording.group_methods(first, second, settings.permutations, settings.alpha)
    for extra in ("lags", "bands"):
        yield from _told_by_steps(results, extra)
    if settings.min_cluster and kind != "parcels":
        unit = "mm³" if kind == "volume" else "mm²"
        but = ", except from the maps of bands" * ("figures/bands.png" in results)
        yield f"Clusters smaller than {settings.min_cluster:g} {unit} were dropped{but}."


def _told_by_steps(results: ReportInputs, extra: str) -> Iterator[str]:
    """Yield the methods of the conditions' bands or lags, which may differ with length and TR."""
    told: dict[str, list[str]] = {}
    for name in results.study["conditions"]:
        if (key := f"{stem_of(name)}_{extra}/about") in results:
            told.setdefault(results.json(key)["methods"], []).append(name)
    for text, names in told.items():
        yield f"For {listing(names)}, {text[0].lower()}{text[1:]}" if len(told) > 1 else text


def _contrast_methods(
    results: ReportInputs, settings: IscSettings, first: str, second: str
) -> Iterator[str]:
    yield _wording.pair_methods(first, second, uses_zpf(results))
    if settings.as_published:
        yield (
            f"The sum over pairs was tested by {settings.flips:,} sign flips of the pairs' values, "
            f"with the extremes over the map (alpha = {settings.alpha:g} in each direction)."
        )
    else:
        yield _wording.flip_methods(settings.flips, settings.alpha)
    if "stretches" in results:
        length = results.fact("stretches")["length"]
        yield _wording.stretch_methods(length, settings.permutations, settings.alpha)


def isc_warnings(results: ReportInputs, settings: IscSettings, draws: int) -> Iterator[str]:
    """Yield what a reader must know before trusting a threshold."""
    for name in results.study["conditions"]:
        yield from _wording.burst_notices(
            results.array(f"{stem_of(name)}/power"), f"In {name}, the"
        )
    n_features = results.study["n_features"]
    needed = math.ceil(n_features / settings.fdr / (draws + 1))
    if needed > max(1, n_features / 1000):
        too_few = f"fewer than {features(results, needed)} cannot"
        effect = "nothing can" if needed > n_features else too_few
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
    if "stretches" in results and 1 / (settings.permutations + 1) > settings.alpha:
        yield "The test over stretches cannot reach --alpha; raise --permutations."
    if settings.as_published:
        yield (
            "--as-published flips pairs as if they were independent. Where subjects are in "
            "synchrony, that finds differences in most studies that have none; use it only to "
            "replicate published numbers."
        )
    elif 0.5 ** (contrast["n_subjects"] - 1) > settings.alpha:
        yield f"With {contrast['n_subjects']} subjects the contrast cannot reach --alpha."
