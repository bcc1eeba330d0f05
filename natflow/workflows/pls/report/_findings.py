"""A PLS in words."""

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
    cluster_blocks,
    count,
    feature_noun,
    format_p,
    listing,
)
from natflow.workflows.pls._settings import PlsSettings
from natflow.workflows.pls.report._methods_text import methods_text, references, threshold_text

_FEW_SUBJECTS = 8
_UNIVARIATE = {"glm": "GLM on the rating", "isc": "ISC"}


def describe_pls(results: ReportInputs, settings: PlsSettings) -> Findings:
    """Return the findings of ``natflow pls``."""
    lvs = results.table("tables/lvs.tsv")
    mapped = [row for row in lvs.itertuples() if f"figures/lv-{row.lv}.png" in results]
    return Findings(
        headline=_headline(lvs, settings),
        summary=_summary(results, lvs, settings),
        sections=[
            _overview(results, lvs, settings),
            *(_lv_section(results, row, settings) for row in mapped),
            *_univariate_sections(results, settings),
        ],
        methods=methods_text(results, settings),
        references=references(settings),
        notices=list(_notices(results, lvs, len(mapped), settings)),
    )


def _headline(lvs: DataFrame, settings: PlsSettings) -> str:
    kind = f"Behavioural PLS with {settings.behavior}" if settings.behavior else "Inter-subject PLS"
    first, above = lvs.iloc[0], lvs[lvs["p"] <= settings.alpha]
    share = f"explains {first['explained']:.1%} ({format_p(first['p'])})"
    if above.empty:
        return f"{kind}: no latent variable is above chance; the first {share}."
    found = f"{kind}: {len(above)} of {count(len(lvs), 'latent variable')} above chance"
    if above["split_half_5"].notna().all():
        found += f", {(above['split_half_5'] > 0).sum()} of them reproducible across subjects"
    return f"{found}. The first {share}."


def _summary(results: ReportInputs, lvs: DataFrame, settings: PlsSettings) -> dict[str, Any]:
    fit = results.arrays("lvs")
    stems = [f"lv-{lv}" for lv in lvs["lv"]]
    stems += [f"{model}-{test}" for model in _UNIVARIATE for test in ("mean", "contrast")]
    clusters = {
        stem: results.table(key)
        for stem in stems
        if (key := f"tables/{stem}_clusters.tsv") in results
    }
    return {
        "kind": "behavioural" if settings.behavior else "inter-subject",
        "singular_values": fit["singular"].tolist(),
        "explained": (fit["singular"] ** 2 / np.sum(fit["singular"] ** 2)).tolist(),
        "p_values": lvs["p"].tolist(),
        "split_half": lvs["split_half"].tolist(),
        "conditions": {
            name: {"n_subjects": n, "design_scores": scores.tolist()}
            for name, n, scores in zip(
                results.study["conditions"],
                results.fact("subjects"),
                fit["contrasts"] @ fit["design"],
                strict=True,
            )
        },
        "maps": {
            stem: {"n_clusters": len(table), "n_significant": int(table["n_features"].sum())}
            for stem, table in clusters.items()
        },
    }


def _overview(results: ReportInputs, lvs: DataFrame, settings: PlsSettings) -> Section:
    link = f"correlation with {settings.behavior}" if settings.behavior else "synchrony"
    splits = count(results.json("counts")["splits"], "split")
    shown = DataFrame(
        {
            "LV": lvs["lv"],
            "singular value": lvs["singular_value"],
            "explained": [f"{share:.1%}" for share in lvs["explained"]],
            "p": lvs["p"],
            "split-half agreement": lvs["split_half"],
            "its 5th percentile": lvs["split_half_5"],
        }
    )
    blocks: list[str | Picture | Tabular] = [
        f"Each latent variable (LV) pairs a weighting of the conditions with a brain pattern of "
        f"{link}. Its p says whether it is stronger than data with no {link} would make it. "
        "That cannot show that conditions differ, because an effect that is the same in all of "
        "them strengthens the later LVs too. For a difference, look at whether the LV holds across "
        "halves of the subjects. If it does, the intervals of its design scores say which "
        "conditions differ.",
        Picture(
            results.path("figures/lvs.png"),
            "Right: the cosine between an LV's brain pattern in one half of the subjects and the "
            "pattern that its design gives in the other half; the median over "
            f"{splits}, with a line to the 5th percentile.",
        ),
        Tabular(shown),
    ]
    if settings.behavior:
        blocks.append(
            "Halves, intervals and maps resample subjects, so they hold for these stimuli. A "
            "response that everyone shares and that meets the ratings by chance shows in them too."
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


def _verdict(lv: Any, settings: PlsSettings) -> str:
    if lv.p > settings.alpha:
        return "It is not above chance, so its scores and its map are no finding."
    if np.isnan(lv.split_half_5):
        return "It is above chance; there are too few subjects to try it in halves."
    agreement = f"agreement {lv.split_half:.2f}"
    if lv.split_half_5 > 0:
        return f"It is above chance, and holds across halves of the subjects ({agreement})."
    return (
        f"It is above chance but does not hold across halves of the subjects "
        f"({agreement}), so it is no evidence of an effect that they share."
    )


def _lv_section(results: ReportInputs, lv: Any, settings: PlsSettings) -> Section:
    reading = "Red: stronger in the conditions that score higher; blue: in those that score lower."
    scores = results.table("tables/design_scores.tsv").query(f"lv == {lv.lv}")["score"]
    if (scores > 0).all():
        reading = "Red: a positive correlation in the weighted conditions; blue: a negative one."
    caption = f"Pseudo-Z, {threshold_text(results, settings)}."
    return Section(
        f"LV {lv.lv}",
        [
            f"LV {lv.lv} explains {lv.explained:.1%} ({format_p(lv.p)}). {_verdict(lv, settings)}",
            Picture(
                results.path(f"figures/lv-{lv.lv}_scores.png"),
                "Design scores, with 95% intervals from bootstrapping subjects.",
            ),
            *cluster_blocks(results, f"lv-{lv.lv}", caption, reading),
        ],
    )


def _univariate_sections(results: ReportInputs, settings: PlsSettings) -> Iterator[Section]:
    tests = {"mean": "Mean over the conditions"}
    if contrast := results.fact("contrast"):
        tests["contrast"] = f"{contrast[0]} (red) against {contrast[1]} (blue)"
    threshold = threshold_text(results, settings)
    for model, title in _UNIVARIATE.items():
        if f"figures/{model}-mean.png" in results:
            blocks = [
                cluster_blocks(results, f"{model}-{test}", f"{what}: t over subjects, {threshold}.")
                for test, what in tests.items()
            ]
            yield Section(f"Univariate {title}", [block for each in blocks for block in each])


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
    if 1 / (settings.draws + 1) > settings.alpha:
        yield f"{settings.draws:,} draws cannot reach p = {settings.alpha:g}; raise --draws."
    volumes = results.fact("volumes")
    if settings.behavior and not settings.as_published and 1 / volumes > settings.alpha:
        yield f"Runs of {volumes} volumes have too few shifts to reach p = {settings.alpha:g}."
    if (fewest := min(results.fact("subjects"))) < _FEW_SUBJECTS:
        yield f"With {fewest} subjects in a condition, bootstrap intervals and maps are rough."
    if lost := settings.bootstraps - counts["bootstraps"]:
        yield f"Left out {count(lost, 'bootstrap sample')} that emptied a condition."
    if lost := results.study["n_features"] - counts["features"]:
        yield f"Left out {count(lost, noun)} with flat or missing series in a whole condition."
    if unmapped := [str(lv) for lv in lvs["lv"][mapped:][lvs["p"] <= settings.alpha]]:
        yield f"Above chance but without a map: LV {listing(unmapped)}. Raise --lvs to see them."
