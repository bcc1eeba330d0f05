"""What the alignment workflow found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from natflow.nodes.alignment._films import CHEN, HAXBY, procedure
from natflow.report._findings import (
    Findings,
    Picture,
    ReportInputs,
    Section,
    Tabular,
    count,
    feature_noun,
    listing,
)
from natflow.workflows.align._settings import AlignSettings, SharedSpaceSettings


def describe_align(results: ReportInputs, settings: AlignSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    fitted = results.fact("fit")
    subjects, films = count(results.study["n_subjects"], "subject"), listing(list(fitted))
    summary: dict[str, Any] = {"fit": list(fitted), "method": "procrustes"}
    how = "by hyperalignment"
    if components := results.fact("components"):
        summary |= {"method": "srm", "components": components}
        how = f"by a shared response model of {count(components, 'component')}"
    sections: list[Section] = []
    notices: list[str] = []
    if settings.model:
        headline = f"Aligned {subjects} to the saved template on {films}."
        section, notices, summary["template_r"] = template_fit(results)
        sections.append(section)
    else:
        sizes = region_sizes(results)
        features = count(sizes.sum(), feature_noun(results.study["kind"]))
        headline = (
            f"Aligned {subjects} on {films} {how} ({features}, {count(len(sizes), 'region')})."
        )
        summary["n_regions"] = len(sizes)
        notices += underdetermined(results, sum(fitted.values()))
    summary["segment_accuracy"] = {"aligned": None, "unaligned": None}
    if "tables/segments.tsv" in results:
        table = results.table("tables/segments.tsv")
        summary["segment_accuracy"] = found = _accuracy(table)
        found["conditions"] = {str(c): _accuracy(rows) for c, rows in table.groupby("condition")}
        headline += (
            f" In {_held_out(results, table)}, {found['aligned']:.1%} of these subjects' segments "
            f"are matched to the right moment with alignment and {found['unaligned']:.1%} without "
            f"(chance {found['chance']:.1%})."
        )
        if found["aligned"] <= found["unaligned"]:
            notices.append(
                "Alignment did not improve the matching. It needs a long stimulus that all "
                "subjects saw at the same times; with a short one, try "
                + (
                    "fewer --components."
                    if components
                    else "--method srm or a smaller --max-region."
                )
            )
        sections += [_matching(results, settings, table), _synchrony(results)]
    sections.append(Section("What is saved", list(_saved(results, settings))))
    methods = " ".join(_methods(results, settings))
    return Findings(headline, summary, sections, methods, [alignment_reference(results)], notices)


def _saved(results: ReportInputs, settings: AlignSettings) -> Iterator[str]:
    yield "model.npz holds the template and the transforms; --model aligns new subjects to it."
    if not settings.save_series:
        return
    tables = "aligned/runs.tsv lists the runs in the shared space"
    if results.fact("components"):
        tables += ", laid out on the brain, and aligned/components.tsv their components"
    use = "The alignment was fitted on all of them, so other commands refuse them; use --fit."
    if untouched := results.fact("untouched"):
        use = f"Other commands analyse {listing(untouched)} from there, and leave out the rest."
    yield f"{tables}. Fitted runs agree between subjects even if they are noise. {use}"


def alignment_reference(results: ReportInputs) -> str:
    """Return the work to cite for the alignment."""
    return CHEN if results.fact("components") else HAXBY


def region_sizes(results: ReportInputs) -> np.ndarray:
    """Return the number of features in each region that was aligned."""
    return np.bincount(results.array("regions"))[1:]


def underdetermined(results: ReportInputs, n_volumes: int) -> Iterator[str]:
    """Yield a notice if a region has too few features for its components, or too many to rotate."""
    sizes, components = region_sizes(results), results.fact("components")
    if small := int(np.sum(sizes < components)):
        yield (
            f"Regions with fewer than {count(components, feature_noun(results.study['kind']))} "
            f"({small} of {len(sizes)}) have as many components as they allow."
        )
    if not components and (largest := sizes.max()) >= n_volumes:
        yield (
            f"A region has {count(largest, feature_noun(results.study['kind']))}, but there are "
            f"only {n_volumes:,} volumes to align on, so many rotations fit equally well. The one "
            "nearest to no rotation was taken; a smaller --max-region may align better."
        )


def template_fit(results: ReportInputs) -> tuple[Section, list[str], dict[str, float]]:
    """Return the section, notices and values of how well new subjects fit a saved template."""
    table = results.table("tables/template_fit.tsv")
    caption = (
        "Each subject was also aligned on the first half of the films alone. This is the "
        "correlation of the second half with the template, and its p against shifts in time."
    )
    poor = table["subject"][~(table["p"] <= 0.05)].tolist()
    notice = (
        f"The films of {listing(poor)} do not reliably resemble the template; check that they are "
        "the model's films and start at the same moment."
    )
    fits = dict(zip(table["subject"], table["template_r"], strict=True))
    return Section("Fit to the template", [Tabular(table, caption)]), [notice] * bool(poor), fits


def alignment_methods(results: ReportInputs, settings: SharedSpaceSettings, films: str) -> str:
    """Return the sentence on how subjects were aligned."""
    components = results.fact("components")
    if settings.model:
        model = "shared response model (Chen et al., 2015)"
        model = model if components else "hyperalignment (Haxby et al., 2011)"
        return (
            f"Subjects were aligned on {films} to the template of a saved {model}, by an "
            "orthogonal Procrustes fit in each of its regions."
        )
    how = procedure(components, settings.max_region, feature_noun(results.study["kind"]))
    return f"Subjects were aligned on {films} by {how}."


def _accuracy(table: pd.DataFrame) -> dict[str, Any]:
    means = {name: table[name].mean() for name in ("aligned", "unaligned")}
    return means | {"chance": (1 / table["segments"]).mean()}


def _held_out(results: ReportInputs, table: pd.DataFrame) -> str:
    names = listing(list(dict.fromkeys(table["condition"])))
    return (
        f"the second half of {names}, after a fit on the first" if results.fact("halves") else names
    )


def _matching(results: ReportInputs, settings: AlignSettings, table: pd.DataFrame) -> Section:
    what = "components" if results.fact("components") else "pattern"
    text = (
        "If alignment works, one subject's activity tells which moment of the stimulus the others "
        f"were seeing. It is cut into segments of {count(settings.segment, 'volume')}. Each "
        f"segment of a subject's {what} is matched to the most correlated segment of the others' "
        "mean. The alignment was not fitted on these volumes. It raises "
        f"{(table['aligned'] > table['unaligned']).sum()} of the {len(table)} scores."
    )
    caption = "Each point is a subject, the bars are means, and the dotted line is chance."
    shown = table.assign(**{n: table[n].map("{:.1%}".format) for n in ("unaligned", "aligned")})
    blocks = Picture(results.path("figures/segments.png"), caption), Tabular(shown)
    return Section("Segment matching", [text, *blocks])


def _synchrony(results: ReportInputs) -> Section:
    before, after = np.nanmean(results.array("isc"), axis=1)
    caption = (
        "Mean pairwise inter-subject correlation (ISC) of the same held-out volumes. On average it "
        f"is {before:.3f} unaligned and {after:.3f} aligned."
    )
    if results.fact("components"):
        caption += (
            " The aligned series are the standardised components, laid out on the brain. This "
            "turns down the region's overall signal, so ISC can fall while matching improves."
        )
    return Section("Synchrony", [Picture(results.path("figures/isc.png"), caption)])


def _methods(results: ReportInputs, settings: AlignSettings) -> Iterator[str]:
    fitted = results.fact("fit")
    yield "Every feature was z-scored within each run."
    films = f"{listing(list(fitted))} ({count(sum(fitted.values()), 'volume')})"
    yield alignment_methods(results, settings, films)
    if "tables/segments.tsv" in results:
        held_out = _held_out(results, results.table("tables/segments.tsv"))
        yield (
            f"The alignment was checked on {held_out}: each subject's non-overlapping segments "
            f"of {count(settings.segment, 'volume')} were matched by correlation to those of the "
            "other subjects' mean."
        )
