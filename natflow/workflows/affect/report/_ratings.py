"""The report's sections on decoded affect against ratings."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from natflow.io._outputs import file_label
from natflow.report._findings import Picture, ReportInputs, Section, Tabular, format_p, listing
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.affect.plan._rois import ROI_NAMES
from natflow.workflows.affect.report._figures import MOST_FILMS
from natflow.workflows.affect.report._methods_text import course_null


def courses_section(results: ReportInputs, courses: dict[str, Any]) -> Section:
    """Return each label's decoded course, and the controls' correlations beside it."""
    design, rows = results.fact("design"), []
    blocks: list[str | Picture | Tabular] = []
    for label in design["levels"]:
        caption = f"The group's mean decoded {label}"
        caption += f" in the first {MOST_FILMS} films" * (len(design["films"]) > MOST_FILMS)
        if (test := courses.get(label)) is None:
            caption += ". There are no continuous ratings of it to compare with."
        else:
            caption += (
                f", and its ratings. Over all volumes they correlate at r = {test['r']:.2f}. The "
                f"test is one-tailed, against {course_null(test, len(design['films']))}."
            )
            if test["tested_r"] is not None and abs(test["tested_r"] - test["r"]) >= 0.005:
                caption += f" Treated like that, the real pairs have r = {test['tested_r']:.2f}."
            signals = {"decoder": test} | test["controls"]
            rows += [(label, name, own["r"], own["p"]) for name, own in signals.items()]
        path = results.path(f"figures/label-{file_label(label)}_courses.png")
        blocks.append(Picture(path, caption))
    if rows:
        caption = (
            "Would something simpler follow the ratings too? Each signal has the same one-tailed "
            "test. Mean activation is the plain mean of the features that the decoder uses."
        )
        blocks.append(Tabular(pd.DataFrame(rows, columns=["rating", "signal", "r", "p"]), caption))
    return Section("Decoded courses", blocks)


def means_section(
    results: ReportInputs, settings: AffectSettings, means: dict[str, Any]
) -> Section:
    """Return the comparison of films' mean probabilities with subjects' own ratings."""
    title = "Film means and own ratings"
    if not means["labels"]:
        text = (
            "Not computed: the correlations and mixed models need each subject's own ratings of "
            "four or more films, from --summary-ratings or from continuous ratings that differ "
            "between subjects."
        )
        return Section(title, [text])
    test = (
        "t-test over subjects"
        if settings.as_published
        else "permuting the films alike for everyone"
    )
    blocks: list[str | Picture | Tabular] = [
        f"Over films, decoded and rated {label} correlate within subjects at a mean Fisher z of "
        f"{found['mean_z']:.3f} ({format_p(found['p'])}, two-sided, {test})."
        for label, found in means["labels"].items()
        if found["mean_z"] is not None
    ]
    legend = "Each point is a film: its means over subjects, with their standard errors."
    blocks.append(Picture(results.path("figures/film_means.png"), legend))
    controls = results.table("tables/controls.tsv")[["rating", "signal", "mean_z", "p", "aic"]]
    caption = (
        "Would something simpler predict the ratings too? Each signal has the same test as above, "
        "and a mixed model of its own, whose AIC is lower the better it fits. Mean activation is "
        "the plain mean of the features that the decoder uses."
    )
    shown = controls.round({"aic": 1}).rename(columns={"mean_z": "mean Fisher z", "aic": "AIC"})
    blocks.append(Tabular(shown, caption, max_rows=80))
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


def absent_rois(means: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the paper's regions that the data do not reach, and why."""
    if absent := [name for name in ROI_NAMES if name not in means.get("rois", ROI_NAMES)]:
        why = "outside the data; the amygdala and the thalamus also need an --atlas that names them"
        yield f"{listing(absent)}, from the mixed models", why
