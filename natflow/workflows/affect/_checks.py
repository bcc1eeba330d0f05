"""What keeps a study from the affect workflow, and what its user should know."""

from collections.abc import Iterator

import numpy as np

from natflow.spaces._model_file import read_model
from natflow.study._study import Study
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.affect.plan._layout import Layout
from natflow.workflows.affect.plan._plan import Plan, plan_affect
from natflow.workflows.align._saved_model import model_film_problems, too_many_components

# One is held out, and Platt scaling holds out the other three in turn.
_MIN_SUBJECTS = 4
_MAX_PROBLEMS = 12
_LEAVE_OUT = "leave the subject out with --participant-label"


def check_affect(
    study: Study, settings: AffectSettings, plans: list[Plan] | None = None
) -> Iterator[str]:
    """Yield what keeps a study from this analysis.

    Checking reads all events and ratings, so the resulting plan is added to ``plans`` for reuse.
    """
    model = read_model(settings.model) if settings.model else None
    if model and not model.classifiers:
        yield f"{settings.model}: has no classifiers, since natflow align made it"
        return
    if settings.features and not settings.features.is_file():
        yield f"{settings.features}: no such file; --features takes a mask"
    plan = plan_affect(study, settings, model)
    layout = plan.layout
    if plans is not None:
        plans.append(plan)
    if study._faulty:
        return  # what follows would only miss the rows that are reported already
    seen = {
        subject: {layout.films[film] for film in np.unique(layout.film[rows[rows >= 0]])}
        for subject, rows in zip(layout.subjects, layout.film_rows, strict=True)
    }
    if model and settings.model:
        lengths = dict(zip(layout.films, layout.film_lengths, strict=True))
        yield from model_film_problems(settings.model, model, lengths, seen)
        return
    if len(layout.subjects) < _MIN_SUBJECTS:
        yield (
            f"{study.source}: too few subjects: it has {len(layout.subjects)}, and training needs "
            f"at least {_MIN_SUBJECTS}. To decode new subjects with a saved model, pass --model"
        )
    yield from too_many_components(settings, layout.fit_volumes, "volumes to align on")
    problems = [*_missing_films(layout, seen)] or [*_missing_classes(layout, settings)]
    yield from problems[:_MAX_PROBLEMS]
    if problems[_MAX_PROBLEMS:]:
        yield f"and {len(problems) - _MAX_PROBLEMS} more of this kind"


def _missing_films(layout: Layout, seen: dict[str, set[str]]) -> Iterator[str]:
    has_fit = [(layout.fit_rows(part) >= 0).any(axis=1) for part in layout.splits]
    for subject, can_align in zip(layout.subjects, np.all(has_fit, axis=0), strict=True):
        if not seen[subject]:
            yield f"{subject} has no film to be aligned on; {_LEAVE_OUT}"
        elif not can_align:
            yield (
                f"{subject} has only {', '.join(sorted(seen[subject]))}, so no film is left to "
                f"align on while that is held out; {_LEAVE_OUT}"
            )


def _missing_classes(layout: Layout, settings: AffectSettings) -> Iterator[str]:
    parts = [0, 1] if layout.trains_on_films else [-1]
    for label, names, level in zip(layout.labels, layout.levels, layout.level.T, strict=True):
        is_restricted = label.casefold() == "valence" and len(layout.contrasts) > len(layout.labels)
        among = ""
        if is_restricted and settings.valence_pictures != "all":
            among = f" at {settings.valence_pictures} arousal (see --valence-pictures)"
        for code, name in enumerate(names):
            for part in parts:
                having = np.unique(layout.subject[(level == code) & (layout.part == part)])
                lacking = np.delete(layout.subjects, having)
                what = f"no volume of the class {name!r} of {label}{among}{_within(layout, part)}"
                if not having.size:
                    yield f"there is {what}; are the onsets in seconds, and within the runs?"
                    continue
                for subject in lacking:
                    yield f"{subject} has {what}; mend the labels, or {_LEAVE_OUT}"


def _within(layout: Layout, part: int) -> str:
    films = [layout.films[film] for film in np.unique(layout.film[layout.part == part])]
    if part < 0 or not films:
        return ""
    half = f"the {('first', 'second')[part]} half of " * (len(layout.labelled_films) == 1)
    return f" in {half}{', '.join(films)}, which must train the test of the rest"


def affect_notices(plan: Plan, settings: AffectSettings) -> Iterator[str]:
    """Yield what a reader of the results should know about the design."""
    layout = plan.layout
    for film, name in enumerate(() if settings.model else layout.films):
        if absent := np.compress(
            layout.film_rows[:, layout.film_starts[film]] < 0, layout.subjects
        ).tolist():
            yield (
                f"{name} is missing for {', '.join(absent)}; the others' mean stood in for it in "
                "the alignment, and nowhere else."
            )
    shown = layout.film >= 0
    pairs = np.unique(
        layout.scaling[shown].astype(np.int64) * len(layout.films) + layout.film[shown]
    )
    if len(layout.films) > 1 and len(pairs) == len(np.unique(layout.scaling[shown])):
        yield (
            "Each film is a file of its own and was z-scored by itself, which removes differences "
            "between the films' means. If the files were cut from one run, pass --pool-films."
        )
    if (layout.block >= 0).any() and (layout.stimulus < 0).all() and not settings.as_published:
        yield (
            "The events do not say which stimulus each one showed, so accuracy is tested over "
            "people only. If they saw the same stimuli, anything that tells those apart can raise "
            "it. To test over stimuli too, name them in a 'stimulus' or 'stim_file' column."
        )
