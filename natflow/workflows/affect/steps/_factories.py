"""Decoding affect along films. In ``size``, a run is all the volumes of one subject."""

from dataclasses import replace
from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.study._study import Study
from natflow.workflows.affect._settings import AffectSettings
from natflow.workflows.affect.plan._plan import Plan, plan_affect
from natflow.workflows.affect.steps._decoding import (
    AlignPatterns,
    DecodeFolds,
    DecodeWithModel,
    TrainModel,
)
from natflow.workflows.affect.steps._features import (
    ExtractPatterns,
    LabelVolumes,
    RoiMeans,
)
from natflow.workflows.affect.steps._figures import CourseFigure, FilmMeansFigure
from natflow.workflows.affect.steps._scores import (
    CompareCourses,
    CompareFilmMeans,
    ScoreDecoding,
)
from natflow.workflows.affect.steps._selection import MAX_FEATURES, CategoryEffects, SelectFeatures
from natflow.workflows.align._model_file import read_model
from natflow.workflows.align.steps._factories import alignment_minutes


def _selected(size: DataSize) -> DataSize:
    return replace(size, features=min(size.features, MAX_FEATURES))


def planned_volumes(plan: Plan, name: str = "label_volumes") -> StepNode:
    """Return `label_volumes` for a plan that has been made already."""
    ratings = {"continuous": plan.ratings, "own": plan.own_ratings}
    return step_node(LabelVolumes(layout=plan.layout.arrays(), ratings=ratings), name, small=True)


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
        return step_node(LabelVolumes(), name, small=True)
    settings = settings or AffectSettings()
    model = read_model(settings.model) if settings.model else None
    return planned_volumes(plan_affect(study, settings, model), name)


def category_effects(
    *, name: str = "category_effects", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Fit one subject's block GLM, and contrast the high with the low level of each label."""
    return step_node(
        CategoryEffects(**inputs), name, mem_gb=0.2 + 5 * size.run_gb, minutes=0.1 + size.run_gb
    )


def select_features(
    *, name: str = "select_features", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Select each fold's features by group t-tests of its training subjects, or take a mask."""
    values = size.runs * size.features
    minutes = 0.1 + size.runs * values / 1e9
    return step_node(SelectFeatures(**inputs), name, mem_gb=0.2 + 1e-7 * values, minutes=minutes)


def extract_patterns(
    *, name: str = "extract_patterns", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Z-score, session by session, the features that any fold uses."""
    mem_gb = 0.1 + 5 * _selected(size).run_gb
    return step_node(ExtractPatterns(**inputs), name, mem_gb=mem_gb, minutes=0.1 + size.gb / 5)


def roi_means(*, name: str = "roi_means", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Average each film in the amygdala, the thalamus and the paper's 8 mm spheres."""
    return step_node(RoiMeans(**inputs), name, mem_gb=0.2, minutes=0.1 + size.gb / 5)


def align_patterns(
    *, name: str = "align_patterns", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Hyperalign on the films the regions that all subjects together select."""
    size = _selected(size)
    minutes = 0.1 + alignment_minutes(size)
    return step_node(AlignPatterns(**inputs), name, mem_gb=0.1 + 3 * size.gb, minutes=minutes)


def decode_folds(
    *, name: str = "decode_folds", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Decode held-out subjects by linear SVMs, with and without alignment.

    A fold that selected other regions than all subjects together aligns those itself.
    """
    size = _selected(size)
    minutes = 0.1 + 2 * size.runs * (alignment_minutes(size) + size.gb) / inputs.get("n_chunks", 1)
    return step_node(DecodeFolds(**inputs), name, mem_gb=0.2 + 5 * size.gb, minutes=minutes)


def train_model(*, name: str = "train_model", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Train the classifiers on all subjects, and save them with the template and transforms."""
    size = _selected(size)
    return step_node(
        TrainModel(**inputs), name, mem_gb=0.2 + 6 * size.gb, minutes=0.2 + 2 * size.gb
    )


def decode_with_model(
    *, name: str = "decode_with_model", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Align new subjects to a saved template, and decode them with its classifiers."""
    size = _selected(size)
    minutes = 0.2 + alignment_minutes(size)
    return step_node(DecodeWithModel(**inputs), name, mem_gb=0.3 + 2 * size.gb, minutes=minutes)


def score_decoding(*, name: str = "score_decoding", **inputs: Any) -> StepNode:
    """Gather the folds; test accuracy against chance, and with alignment against without."""
    return step_node(ScoreDecoding(**inputs), name, mem_gb=0.2)


def compare_courses(*, name: str = "compare_courses", **inputs: Any) -> StepNode:
    """Correlate the group's decoded course with continuous ratings, against shuffled films."""
    return step_node(CompareCourses(**inputs), name, mem_gb=0.2, minutes=0.5)


def compare_film_means(*, name: str = "compare_film_means", **inputs: Any) -> StepNode:
    """Relate decoded film means to subjects' own ratings, by Fisher z and by mixed models."""
    return step_node(CompareFilmMeans(**inputs), name, mem_gb=0.2, minutes=0.5)


def decoded_course_figure(*, name: str = "decoded_course_figure", **inputs: Any) -> StepNode:
    """Draw each film's decoded course over its ratings, with the null of their correlation."""
    return step_node(CourseFigure(**inputs), name, mem_gb=0.1)


def film_means_figure(*, name: str = "film_means_figure", **inputs: Any) -> StepNode:
    """Draw each film's mean decoded probability against its mean rating."""
    return step_node(FilmMeansFigure(**inputs), name, mem_gb=0.1)
