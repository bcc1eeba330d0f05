"""What the affect workflow found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from natflow.io._outputs import file_label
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
from natflow.workflows.affect.plan._rois import ROI_NAMES
from natflow.workflows.affect.report._methods_text import (
    accuracy_test,
    affect_methods,
    affect_references,
    affect_warnings,
    gain_test,
)
from natflow.workflows.align.report._findings import region_sizes, template_fit, underdetermined


def describe_affect(results: ReportInputs, settings: AffectSettings) -> Findings:
    """Put the results into words, sections and the summary."""
    design = results.fact("design")
    accuracy = results.json("accuracy") if "accuracy" in results else {}
    accuracy = {label: found for label, found in accuracy.items() if found["aligned"] is not None}
    courses = {label: t for label, t in results.json("courses").items() if t["r"] is not None}
    means = results.json("film_means") if "film_means" in results else {"labels": {}, "failed": []}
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
    for label in design["levels"]:
        sentences += _verdicts(label, accuracy.get(label), courses.get(label), settings.alpha)
    sections = [first, *([_accuracy(results, settings, accuracy)] if accuracy else [])]
    sections += [_courses(results, courses), _film_means(results, settings, means)]
    return Findings(
        " ".join(sentences),
        summary,
        sections,
        " ".join(affect_methods(results, settings)),
        affect_references(settings),
        notices,
        [*map(tuple, means["failed"]), *_absent_rois(means)],
    )


def _verdicts(
    label: str, accuracy: dict[str, Any] | None, course: dict[str, Any] | None, alpha: float
) -> Iterator[str]:
    if accuracy:
        p, without = accuracy["p_aligned"], accuracy["unaligned"]
        verdict = ""
        if p is not None:
            verdict = f", {'above' if p <= alpha else 'not reliably above'} chance ({format_p(p)})"
        unaligned = "" if without is None else f"; {without:.1%} unaligned"
        yield f"Accuracy for {label} is {accuracy['aligned']:.1%} aligned{verdict}{unaligned}."
    if course:
        verb = "tracks" if course["p"] <= alpha else "does not reliably track"
        yield (
            f"Decoded {label} {verb} the ratings (r = {course['r']:.2f}, {format_p(course['p'])})."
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
    figure = Picture(results.path("figures/selection.png"))
    return Section("Selected clusters", [text, figure, Tabular(table)])


def _accuracy(results: ReportInputs, settings: AffectSettings, accuracy: dict[str, Any]) -> Section:
    design = results.fact("design")
    rows = [
        {
            "label": label,
            "classes": " / ".join(design["levels"][label]),
            "volumes": found["n_volumes"],
            "aligned": found["aligned"],
            "p, aligned": found["p_aligned"],
            "unaligned": found["unaligned"],
            "p, unaligned": found["p_unaligned"],
            "p, difference": found["p_difference"],
        }
        for label, found in accuracy.items()
    ]
    who = "subjects that the classifier never saw"
    if design["on_films"]:
        who += ", in parts of the films that neither it nor the alignment saw"
    caption = (
        f"Balanced accuracy on single volumes of {who}; chance is 0.5. Against chance: "
        f"{accuracy_test(results, settings)}."
    )
    if not settings.model:
        caption += f" The difference: {gain_test(results, settings)}."
    table = Tabular(pd.DataFrame(rows).dropna(axis="columns", how="all"), caption)
    figure = Picture(results.path("figures/accuracy.png"), "A point per subject; dotted: chance.")
    return Section("Accuracy", [figure, table])


def _courses(results: ReportInputs, courses: dict[str, Any]) -> Section:
    blocks: list[str | Picture] = []
    for label in results.fact("design")["levels"]:
        caption = f"The group's mean decoded {label}"
        if label not in courses:
            caption += ". There are no continuous ratings of it to compare with."
        elif courses[label]["null"] == "film order":
            caption += " over its ratings. The null shuffles whole films; one-tailed."
        else:
            caption += (
                " over its ratings. There are too few films to shuffle, so the null shifts the "
                "ratings in time; one-tailed."
            )
        path = results.path(f"figures/label-{file_label(label)}_courses.png")
        blocks.append(Picture(path, caption))
    return Section("Decoded courses", blocks)


def _film_means(results: ReportInputs, settings: AffectSettings, means: dict[str, Any]) -> Section:
    title = "Film means and own ratings"
    if not means["labels"]:
        text = (
            "Not computed: the correlations and mixed models need each subject's own ratings of "
            "four or more films, from --summary-ratings or from continuous ratings that differ "
            "between subjects."
        )
        return Section(title, [text])
    test = "t-test over subjects" if settings.as_published else "permuting the films for everyone"
    blocks: list[str | Picture | Tabular] = [
        f"Over films, decoded and rated {label} correlate within subjects at a mean Fisher z of "
        f"{found['mean_z']:.3f} ({format_p(found['p'])}, two-sided, {test})."
        for label, found in means["labels"].items()
        if found["mean_z"] is not None
    ]
    blocks.append(Picture(results.path("figures/film_means.png"), "Means and standard errors."))
    models = results.table("tables/mixed_models.tsv")
    for label, rows in models.groupby("rating", sort=False):
        caption = (
            f"Mixed models of rated {label}, with a random intercept per subject: coefficient "
            "(standard error). Their p-values hold for these very films; to generalise to other "
            "films, go by the correlation's test above."
        )
        blocks.append(Tabular(_side_by_side(rows), caption))
    return Section(title, blocks)


def _side_by_side(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each model, as in the paper's table."""
    columns: dict[str, dict[str, str]] = {}
    for row in rows.itertuples():
        cell = f"{row.coefficient:.3f} ({row.se:.3f}), {format_p(row.p)}"
        columns.setdefault(row.model, {"AIC": f"{row.aic:.1f}"})[row.term] = cell
    table = pd.DataFrame(columns).reindex([*dict.fromkeys(rows["term"]), "AIC"])
    return table.fillna("").rename_axis("term").reset_index()


def _absent_rois(means: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if absent := [name for name in ROI_NAMES if name not in means.get("rois", ROI_NAMES)]:
        why = "outside the data; the amygdala and the thalamus also need an --atlas that names them"
        yield f"{listing(absent)}, from the mixed models", why
