"""What the hyperalignment workflow found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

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

HAXBY = (
    "Haxby JV, et al. (2011). A common, high-dimensional model of the representational space in "
    "human ventral temporal cortex. Neuron 72:404-416."
)
# Unrelated series stay well below this correlation with a template.
_POOR_FIT = 0.03


def describe_align(results: ReportInputs, settings: AlignSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    fitted = results.fact("fit")
    subjects, films = count(results.study["n_subjects"], "subject"), listing(list(fitted))
    summary: dict[str, Any] = {"fit": list(fitted)}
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
            f"Aligned {subjects} on {films}, in {count(len(sizes), 'region')} of {features} in all."
        )
        summary["n_regions"] = len(sizes)
        notices += underdetermined(results, sum(fitted.values()))
    summary["segment_accuracy"] = {"aligned": None, "unaligned": None}
    if "tables/segments.tsv" in results:
        table = results.table("tables/segments.tsv")
        summary["segment_accuracy"] = found = _accuracy(table)
        found["conditions"] = {str(c): _accuracy(rows) for c, rows in table.groupby("condition")}
        headline += (
            f" In {_held_out(results, table)}, {found['aligned']:.1%} of segments are matched to "
            f"the right moment with alignment and {found['unaligned']:.1%} without (chance "
            f"{found['chance']:.1%})."
        )
        if found["aligned"] <= found["unaligned"]:
            notices.append(
                "Alignment did not improve the matching. It needs a long stimulus that all "
                "subjects saw at the same times; with a short one, try a smaller --max-region."
            )
        sections += [_matching(results, settings, table), _synchrony(results)]
    saved = "model.npz holds the template and the transforms; --model aligns new subjects to it."
    if settings.save_series:
        saved += " aligned/runs.tsv lists the runs in the shared space, as a study for any command."
    sections.append(Section("What is saved", [saved]))
    methods = " ".join(_methods(results, settings))
    return Findings(headline, summary, sections, methods, [HAXBY], notices)


def region_sizes(results: ReportInputs) -> np.ndarray:
    """Return the number of features in each region that was aligned."""
    return np.bincount(results.array("regions"))[1:]


def underdetermined(results: ReportInputs, n_volumes: int) -> Iterator[str]:
    """Yield a notice if a region has more features than the fit had volumes."""
    if (largest := region_sizes(results).max()) >= n_volumes:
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
        "correlation of the second half with the template; unrelated series give about 0."
    )
    poor = table["subject"][~(table["template_r"] > _POOR_FIT)].tolist()
    notice = (
        f"The films of {listing(poor)} hardly resemble the template; check that they are the "
        "model's films and start at the same moment."
    )
    fits = dict(zip(table["subject"], table["template_r"], strict=True))
    return Section("Fit to the template", [Tabular(table, caption)]), [notice] * bool(poor), fits


def alignment_methods(results: ReportInputs, settings: SharedSpaceSettings, films: str) -> str:
    """Return the sentence on how subjects were aligned."""
    if settings.model:
        return (
            f"Subjects were aligned on {films} to a saved hyperalignment template (Haxby et al., "
            "2011) by an orthogonal Procrustes transformation of each of its regions."
        )
    return (
        f"Subjects were hyperaligned on {films} by the three-pass orthogonal Procrustes procedure "
        "(Haxby et al., 2011), separately in each contiguous cluster; clusters of over "
        f"{count(settings.max_region, feature_noun(results.study['kind']))} were cut into compact "
        "pieces."
    )


def _accuracy(table: pd.DataFrame) -> dict[str, Any]:
    means = {name: table[name].mean() for name in ("aligned", "unaligned")}
    return means | {"chance": (1 / table["segments"]).mean()}


def _held_out(results: ReportInputs, table: pd.DataFrame) -> str:
    names = listing(list(dict.fromkeys(table["condition"])))
    return (
        f"the second half of {names}, after a fit on the first" if results.fact("halves") else names
    )


def _matching(results: ReportInputs, settings: AlignSettings, table: pd.DataFrame) -> Section:
    text = (
        f"Each subject's pattern over {count(settings.segment, 'volume')} is matched to the "
        "segment of the others' mean with which it correlates most. The alignment was not fitted "
        f"on these volumes. It raises {(table['aligned'] > table['unaligned']).sum()} of the "
        f"{len(table)} scores."
    )
    figure = Picture(results.path("figures/segments.png"), "A point per subject; dotted: chance.")
    return Section("Segment matching", [text, figure, Tabular(table, "Share of segments matched.")])


def _synchrony(results: ReportInputs) -> Section:
    before, after = np.nanmean(results.array("isc"), axis=1)
    caption = f"Mean pairwise ISC of those volumes: {before:.3f} unaligned, {after:.3f} aligned."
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
