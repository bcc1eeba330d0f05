"""Steps that lay out a study's volumes, and extract patterns and regional means.

In ``size``, here and in the other steps, a run is all the volumes of one subject.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import FromNpz, SeriesFile
from natflow.interfaces._node import SMALL, TYPICAL, DataSize, Needs, StepNode
from natflow.interfaces._outputs import AsNpz, Outputs, create_array, output_path
from natflow.interfaces._step import step
from natflow.methods.alignment._hyperalignment import zscore
from natflow.spaces._atlas import Atlas
from natflow.spaces._model import take_columns
from natflow.spaces._model_file import read_model
from natflow.spaces._space import Space
from natflow.study._study import Study
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.affect.plan._layout import Layout, LayoutFile
from natflow.workflows.affect.plan._plan import Plan, plan_affect
from natflow.workflows.affect.plan._rois import affect_rois

MAX_FEATURES = 20_000
_VOLUMES = {
    "layout": "Each volume's subject, film, moment and labels (.npz).",
    "ratings": "Continuous ratings by volume, and own ratings by film (.npz).",
}


def once_selected(size: DataSize) -> DataSize:
    """Return the most that these series can be after selection."""
    return replace(size, features=min(size.features, MAX_FEATURES))


def subject_patterns(
    layout: Layout, rows: np.ndarray, series: Mapping[int, Path], columns: np.ndarray
) -> np.ndarray:
    """Return the (n, K) z-scores of these rows of the layout, which are whole scaling groups."""
    patterns = np.empty((len(rows), len(columns)), np.float32)
    for session in np.unique(layout.session[rows]):
        own = layout.session[rows] == session
        taken = take_columns(np.load(series[session], mmap_mode="r"), columns)
        patterns[own] = taken[layout.volume[rows[own]]]
    for group in np.unique(layout.scaling[rows]):
        own = layout.scaling[rows] == group
        patterns[own] = zscore(patterns[own])
    return patterns


def patterns_by_subject(
    layout: Layout, series: Sequence[Path], columns: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each subject's rows of the layout, and their z-scores in these columns."""
    for subject in range(len(layout.subjects)):
        rows = np.flatnonzero(layout.subject == subject)
        yield rows, subject_patterns(layout, rows, dict(enumerate(series)), columns)


@step(_VOLUMES, needs=SMALL, name="label_volumes")
def store_volumes(layout: dict[str, Any], ratings: dict[str, Any]) -> Outputs:
    """Store a study's layout apart from its ratings, so that new ratings retrain nothing.

    Parameters
    ----------
    layout, ratings
        The arrays of the study's layout, and of its ratings.
    """
    paths = {name: output_path(f"{name}.npz") for name in _VOLUMES}
    np.savez_compressed(paths["layout"], **layout)
    np.savez_compressed(paths["ratings"], **ratings)
    return paths


def planned_volumes(plan: Plan, name: str = "label_volumes") -> StepNode:
    """Return `label_volumes` for a plan that has been made already."""
    ratings = {"continuous": plan.ratings, "own": plan.own_ratings}
    return store_volumes(name=name, layout=plan.layout.arrays(), ratings=ratings)


def label_volumes(
    study: Study | None = None,
    settings: AffectSettings | None = None,
    *,
    name: str = "label_volumes",
) -> StepNode:
    """Say of each volume of a study whose it is, which film and moment it shows, and its labels.

    The layout's sessions, whose series the other steps take, are each subject's files in turn:
    first those of the films, then the labelled ones, each from its first to its last kept volume.
    """
    if study is None:
        return store_volumes(name=name)
    settings = settings or AffectSettings()
    model = read_model(settings.model) if settings.model else None
    return planned_volumes(plan_affect(study, settings, model), name)


def _extract_needs(size: DataSize = TYPICAL) -> Needs:
    kept = once_selected(size)
    return Needs(0.1 + 5 * kept.run_gb + kept.gb, 0.1 + size.gb / 5)


@step({"patterns": "Volumes x features: the whole study's z-scores."}, needs=_extract_needs)
def extract_patterns(layout: LayoutFile, series: list[SeriesFile], selection: FromNpz) -> Outputs:
    """Z-score, session by session, the features that any fold uses.

    Parameters
    ----------
    layout
        From `label_volumes`.
    series
        All sessions, in the layout's order.
    selection
        From `select_features`.
    """
    patterns = create_array("patterns", (len(layout.subject), len(selection["features"])))
    for rows, own in patterns_by_subject(layout, series, selection["features"]):
        if not own[layout.film[rows] >= 0].any():
            raise InputError(
                f"{layout.subjects[layout.subject[rows[0]]]}: the films are flat or missing "
                "in every selected feature; leave the subject out with --participant-label"
            )
        patterns[rows] = own
    return {"patterns": patterns}


def _roi_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.2 + size.run_gb, 0.1 + size.gb / 5)


@step({"means": "The regions' names, and subject x film x region means."}, needs=_roi_needs)
def roi_means(
    layout: LayoutFile, series: list[SeriesFile], space: Space, atlas: Atlas | None = None
) -> Outputs:
    """Average each film in the amygdala, the thalamus and the paper's 8 mm spheres.

    Parameters
    ----------
    layout
        From `label_volumes`.
    series
        All sessions, in the layout's order.
    space
        From `define_space`.
    atlas
        From `load_atlas`, for the amygdala and the thalamus.
    """
    rois = affect_rois(space, atlas)
    signals = np.empty((len(layout.subject), len(rois)), np.float32)
    for index, members in enumerate(rois.values()):
        for rows, own in patterns_by_subject(layout, series, members):
            signals[rows, index] = own.mean(axis=1)
    return {"means": AsNpz(names=np.array(list(rois), str), means=layout.film_means(signals))}
