"""What the affect workflow found."""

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
    cluster_rows,
    count,
    feature_noun,
    format_p,
    listing,
)
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.affect.report._methods_text import (
    accuracy_test,
    affect_methods,
    affect_references,
    affect_warnings,
    gain_test,
    subject_test,
)
from natflow.workflows.affect.report._ratings import absent_rois, courses_section, means_section
from natflow.workflows.align.report._findings import region_sizes, template_fit, underdetermined

_SCOPES = {
    "people and stimuli": "both people and stimuli",
    "people": "people, so it speaks of these stimuli only",
    "stretches of film": "stretches of film, for these people",
    "volumes": "volumes, as in the paper, which takes them for independent",
}


def describe_affect(results: ReportInputs, settings: AffectSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    design = results.fact("design")
    accuracy = results.json("accuracy") if "accuracy" in results else {}
    accuracy = {label: found for label, found in accuracy.items() if found["aligned"] is not None}
    courses = {label: t for label, t in results.json("courses").items() if t["r"] is not None}
    means = results.json("film_means") if "film_means" in results else {"labels": {}, "failed": []}
    for label, found in accuracy.items():
        rows = results.table("tables/accuracy.tsv").astype({"label": str})
        own_p = rows["p_aligned"][rows["label"] == label]
        found["n_significant_subjects"] = (own_p <= settings.alpha).sum()
        found["tested_over"] = _tested_over(design, settings)
    summary = {"accuracy": accuracy, "courses": courses, "film_means": means["labels"]}
    notices, sentences = list(affect_warnings(results, settings)), []
    if settings.model:
        first, poor, summary["template_r"] = template_fit(results)
        notices += poor
        sentences.append(
            f"Decoded {listing(list(design['levels']))} along {count(len(design['films']), 'film')}"
            f" of {count(design['n_subjects'], 'subject')} with the saved model."
        )
    else:
        first, sizes = _selection(results, settings), region_sizes(results)
        summary["selection"] = {"n_features": sizes.sum(), "n_regions": len(sizes)}
        notices += underdetermined(results, design["fit_volumes"])
    sentences += _accuracy_verdicts(accuracy, settings.alpha)
    sentences += _course_verdicts(courses, settings.alpha)
    notices += _accuracy_notices(accuracy, settings.alpha)
    sections = [first, *([_accuracy(results, settings, accuracy)] if accuracy else [])]
    sections += [courses_section(results, courses), means_section(results, settings, means)]
    return Findings(
        " ".join(sentences),
        summary,
        sections,
        " ".join(affect_methods(results, settings)),
        affect_references(results, settings),
        notices,
        [*map(tuple, means["failed"]), *absent_rois(means)],
    )


def _tested_over(design: dict[str, Any], settings: AffectSettings) -> str:
    if settings.as_published:
        return "volumes"
    if design["on_films"]:
        return "stretches of film"
    return "people and stimuli" if design["knows_stimuli"] else "people"


def _accuracy_verdicts(accuracy: dict[str, Any], alpha: float) -> Iterator[str]:
    for label, found in accuracy.items():
        p, without = found["p_aligned"], found["unaligned"]
        verdict = ""
        if p is not None:
            verdict = f", {'above' if p <= alpha else 'not reliably above'} chance ({format_p(p)})"
        if p is not None and found.get("p_subjects", 1) <= alpha < p:
            verdict = (
                f"; these {found['n_stimuli']} stimuli are told apart, but not reliably better "
                f"than random groupings of them ({format_p(p)})"
            )
        unaligned = "" if without is None else f" ({without:.1%} unaligned)"
        yield f"Accuracy for {label} is {found['aligned']:.1%} aligned{unaligned}{verdict}."
    if tested := [found for found in accuracy.values() if found["p_aligned"] is not None]:
        yield f"Accuracy is tested over {_SCOPES[tested[0]['tested_over']]}."


def _course_verdicts(courses: dict[str, Any], alpha: float) -> Iterator[str]:
    for label, course in courses.items():
        verb = "tracks" if (course["p"] or 1) <= alpha else "does not reliably track"
        test = f"r = {course['r']:.2f}, {format_p(course['p'])}"
        yield f"Decoded {label} {verb} the ratings ({test})."
    if courses:
        by_film = all(course["null"] == "film order" for course in courses.values())
        over = "films" if by_film else "stretches of film"
        yield f"Tracking is tested over {over}, for this group's mean course."


def _accuracy_notices(accuracy: dict[str, Any], alpha: float) -> Iterator[str]:
    for label, found in accuracy.items():
        if (found["p_difference"] or 1) <= alpha and found["aligned"] < found["unaligned"]:
            yield (
                f"Alignment lowered the accuracy for {label} ({format_p(found['p_difference'])}). "
                "It helps where subjects differ in fine patterns; parcels often agree without it."
            )
        if found.get("least_p", 0) > alpha:
            yield (
                f"With {found['n_stimuli']} stimuli, the test of {label} over stimuli cannot give "
                f"a p below {found['least_p']:.2g}. A claim beyond these very stimuli needs "
                "at least four of each class."
            )


def _selection(results: ReportInputs, settings: AffectSettings) -> Section:
    noun, sizes = feature_noun(results.study["kind"]), region_sizes(results)
    used = f"{count(sizes.sum(), noun)}, aligned in {count(len(sizes), 'region')}"
    table = cluster_rows(results.table("tables/clusters.tsv"))
    if "share" not in results:
        source = (
            f"the mask {settings.features.name}" if settings.features else "the whole analysis mask"
        )
        text = f"The decoder uses {source}: {used}. The labels had no part in that choice."
        if results.study["kind"] == "parcels" and not settings.features:
            return Section("Features", [text])
        table = table.drop(columns=["peak", *"xyz", "hemisphere", "label"], errors="ignore")
    else:
        text = f"All subjects together select {used}. The saved model uses these"
        share = results.array("share")
        if settings.as_published:
            text += ", and so does every fold."
        else:
            text += (
                f". Each fold selected its own from its training data: {share.sum():,.0f} on "
                f"average, of which {np.sum(share == 1):,} were in every fold."
            )
    caption = "What the saved model uses"
    caption += ", coloured by the largest |t| in any contrast." if "share" in results else "."
    figure = Picture(results.path("figures/selection.png"), caption)
    return Section("Selected clusters", [text, figure, *[Tabular(table)] * bool(table.size)])


def _accuracy(results: ReportInputs, settings: AffectSettings, accuracy: dict[str, Any]) -> Section:
    design = results.fact("design")
    rows = [
        {
            "label": label,
            "classes": " / ".join(design["levels"][label]),
            "volumes": found["n_volumes"],
            "stimuli": found.get("n_stimuli"),
            "aligned": _percent(found["aligned"]),
            "p, aligned": found["p_aligned"],
            "p over people": found.get("p_subjects"),
            "p over stimuli": found.get("p_stimuli"),
            "unaligned": _percent(found["unaligned"]),
            "p, unaligned": found["p_unaligned"],
            "p, difference": found["p_difference"],
        }
        for label, found in accuracy.items()
    ]
    who = "subjects that the classifier never saw"
    if design["on_films"]:
        who += ", in parts of the films that neither it nor the alignment saw"
    caption = (
        f"Balanced accuracy on single volumes of {who}; chance is 50%. It is tested against "
        f"chance by {accuracy_test(results, settings)}."
    )
    if not settings.model:
        caption += (
            f" The difference, on these stimuli, is tested by {gain_test(results, settings)}."
        )
    table = Tabular(pd.DataFrame(rows).dropna(axis="columns", how="all"), caption)
    legend = "Each point is a subject, the bars are means, and the dotted line is chance."
    counts = [
        f"{found['n_significant_subjects']} of {design['n_subjects']} for {label}"
        for label, found in accuracy.items()
    ]
    own = (
        f"Each subject's own accuracy. A point is filled if p ≤ {settings.alpha:g} by "
        f"{subject_test(results, settings)}, uncorrected. With alignment, that is "
        f"{listing(counts)}."
    )
    if not (settings.as_published or design["on_films"]):
        own += (
            " This test speaks of the stimuli that the subject saw, and needs at least three "
            "events of each class to reach 0.05."
        )
    means, subjects = (results.path(f"figures/{name}.png") for name in ("accuracy", "subjects"))
    return Section("Accuracy", [Picture(means, legend), table, Picture(subjects, own)])


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"
