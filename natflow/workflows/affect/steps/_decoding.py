"""Steps that align the selected features, train the classifiers and decode."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow._progress import tracked
from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import Array, FromNpz, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsNpz, Outputs
from natflow.interfaces._step import step
from natflow.methods.alignment import _hyperalignment as alignment
from natflow.methods.decoding._affect_classifier import fit_calibrated
from natflow.methods.decoding._affect_folds import (
    Decoded,
    RotationCache,
    align_region,
    aligned_patterns,
    decode_fold,
)
from natflow.nodes.alignment._films import (
    MODEL_OUTPUT,
    USUAL_REGION,
    Components,
    alignment_minutes,
    saved,
    transform_gb,
)
from natflow.spaces._model import Model, locate_features, model_in
from natflow.spaces._model_file import read_model
from natflow.spaces._space import Space
from natflow.workflows.affect.plan._layout import Layout, LayoutFile
from natflow.workflows.affect.steps._features import once_selected, patterns_by_subject
from natflow.workflows.align.steps._fit import NEW_SUBJECTS, fit_table

_DECODED = {"decoded": "The layout's rows that were decoded, with probabilities and decisions."}
_ALIGNED = {
    "rotations": "Subjects x the regions' matrices, end to end.",
    "template": "The time x feature shared response.",
}
_TRAINED = {"model": MODEL_OUTPUT, "weights": "Each classifier's weights, in the shared space."}


def _fit_needs(components: int = 0, size: DataSize = TYPICAL) -> Needs:
    fit = (size := once_selected(size)), USUAL_REGION, components
    gb = 0.1 + 3 * size.gb + 3 * size.runs * transform_gb(*fit)
    return Needs(gb, 0.1 + alignment_minutes(*fit))


@step(_ALIGNED, needs=_fit_needs)
def align_patterns(
    layout: LayoutFile,
    selection: FromNpz,
    patterns: Array,
    split: int = -1,
    components: Components = 0,
) -> Outputs:
    """Align on the films the regions that all subjects together select.

    Parameters
    ----------
    layout, selection, patterns
        From `label_volumes`, `select_features` and `extract_patterns`.
    split
        Which split of the films to fit on; the last has them all.
    components
        Fit a shared response model with this many components; 0 for hyperalignment.
    """
    film_rows = layout.fit_rows(layout.splits[split])
    template, rotations = np.zeros((film_rows.shape[1], patterns.shape[1]), np.float32), []
    for members in alignment.region_members(selection["regions"][split]):
        own, template[:, members] = align_region(patterns, film_rows, members, components)
        rotations.append(own)
    return {"rotations": alignment.pack_rotations(rotations), "template": template}


def _fold_needs(components: int = 0, size: DataSize = TYPICAL, n_folds: int = 0) -> Needs:
    fit, size = _fit_needs(components, size), once_selected(size)
    one_fold = fit.minutes - 0.1 + 4 * size.gb + 0.01
    return Needs(0.1 + fit.gb + 3 * size.gb, 0.1 + (n_folds or size.runs) * one_fold)


@step(_DECODED, needs=_fold_needs)
def decode_folds(
    layout: LayoutFile,
    selection: FromNpz,
    patterns: Array,
    rotations: list[Array],
    svm_c: float = 1.0,
    components: Components = 0,
    chunk: int = 0,
    n_chunks: int = 1,
) -> Outputs:
    """Decode held-out subjects by linear SVMs, with and without alignment.

    A fold that selected other regions than all subjects together aligns those itself.

    Parameters
    ----------
    layout, selection, patterns
        From `label_volumes`, `select_features` and `extract_patterns`.
    rotations
        From `align_patterns`, for each split that is tested.
    svm_c
        The SVM's C, on patterns of unit mean length.
    components
        As for `align_patterns`.
    chunk, n_chunks
        Which share of the folds to run, from 0, and of how many.
    """
    fold, n_folds = selection["fold"][layout.subject], selection["fold"].max() + 1
    tasks = chunk_share(len(selection["fold_regions"]), chunk, n_chunks)
    rows = [np.empty(0, int)]
    results: list[Any] = [np.empty((len(Decoded._fields), 0, len(layout.labels)), np.float32)]
    for split in dict.fromkeys(task // n_folds for task in tasks):
        part, usual = layout.splits[split], selection["regions"][split]
        fitted = alignment.unpack_rotations(rotations[split], usual, components)
        cache = RotationCache(patterns, layout.fit_rows(part), usual, fitted, components)
        for task in tracked([task for task in tasks if task // n_folds == split]):
            held, regions = fold == task % n_folds, selection["fold_regions"][task]
            train = ~held & (layout.part != part)
            test = held & ((layout.part == part) | (layout.part < 0))
            _require_both_classes(layout, train)
            given = patterns, layout.subject, layout.level, train, test, regions
            results.append(decode_fold(*given, cache.rotations(regions), svm_c, components))
            rows.append(np.flatnonzero(test))
    joined = Decoded(*np.concatenate(results, axis=1))._asdict()
    return {"decoded": AsNpz(rows=np.concatenate(rows), **joined)}


def _require_both_classes(layout: Layout, train: np.ndarray) -> None:
    for label, names, levels in zip(layout.labels, layout.levels, layout.level.T, strict=True):
        for level, name in enumerate(names):
            if len(np.unique(layout.subject[train & (levels == level)])) < 2:
                raise InputError(f"{label}: under two training subjects have the class {name!r}")


def _train_needs(components: int = 0, size: DataSize = TYPICAL) -> Needs:
    gb = once_selected(size).gb
    return Needs(0.1 + _fit_needs(components, size).gb + 4 * gb, 0.2 + 2 * gb)


@step(_TRAINED, needs=_train_needs)
def train_model(
    layout: LayoutFile,
    selection: FromNpz,
    patterns: Array,
    rotations: Array,
    template: Array,
    space: Space,
    svm_c: float = 1.0,
    components: Components = 0,
    preparation: dict[str, Any] | None = None,
) -> Outputs:
    """Train the classifiers on all subjects, and save them with the template and transforms.

    Parameters
    ----------
    layout, selection, patterns
        From `label_volumes`, `select_features` and `extract_patterns`.
    rotations, template
        From `align_patterns`, for the last split.
    space
        From `define_space`.
    svm_c
        The SVM's C, on patterns of unit mean length.
    components
        As for `align_patterns`.
    preparation
        How the series were prepared, for the record.
    """
    used = np.flatnonzero(selection["regions"][-1])
    features, regions = selection["features"][used], selection["regions"][-1][used]
    fit = regions, alignment.unpack_rotations(rotations, regions, components), components
    classifiers, transforms = {}, alignment.subject_transforms(*fit)
    for label, level in zip(layout.labels, layout.level.T, strict=True):
        subjects, high = layout.subject[level >= 0], level[level >= 0] == 1
        aligned = aligned_patterns(patterns[level >= 0][:, used], subjects, *fit)
        classifiers[label] = fit_calibrated(aligned, high, subjects, svm_c)
    films = np.split(template[:, used], layout.film_starts[1:-1])
    model = model_in(
        space,
        features,
        regions=regions,
        template=dict(zip(layout.films, films, strict=True)),
        transforms=dict(zip(layout.subjects, transforms, strict=True)),
        classifiers=classifiers,
        levels=dict(zip(layout.labels, layout.levels, strict=True)),
        trained_on=tuple(layout.films[film] for film in layout.labelled_films),
        preparation=preparation or {},
        components=components,
        bases=transforms[0].bases,
    )
    weights = np.zeros((len(classifiers), space.n_features), np.float32)
    weights[:, features] = [fitted.weights for fitted in classifiers.values()]
    return {"model": saved(model), "weights": weights}


def _new_needs(size: DataSize = TYPICAL) -> Needs:
    fit = _fit_needs(0, size)
    return Needs(0.2 + fit.gb, 0.1 + fit.minutes)


@step(NEW_SUBJECTS | _DECODED, needs=_new_needs)
def decode_with_model(
    layout: LayoutFile, series: list[SeriesFile], model: Path, space: Space
) -> Outputs:
    """Align new subjects to a saved template, and decode them with its classifiers.

    Parameters
    ----------
    layout
        From `label_volumes`.
    series
        All sessions, in the layout's order.
    model
        A model that ``natflow affect`` saved.
    space
        The space of the series.
    """
    old, transforms, fits = read_model(model), {}, []
    decoded = Decoded(*np.full((len(Decoded._fields), *layout.level.shape), np.nan, np.float32))
    subjects = patterns_by_subject(layout, series, locate_features(old, space))
    for subject, (rows, patterns) in zip(layout.subjects, subjects, strict=True):
        shared, template = _shared_films(layout, rows, old)
        if not patterns[shared].any():
            raise InputError(f"{subject}: the films are flat in all of the model's features")
        fit = patterns[shared], template, old.regions, old.bases
        transforms[subject] = alignment.fit_transform(*fit)
        fits.append(alignment.held_out_fit(*fit))
        aligned = transforms[subject].apply(patterns)
        decoded.activation[rows] = patterns.mean(axis=1, keepdims=True)
        for label, fitted in enumerate(old.classifiers.values()):
            decoded.probability[rows, label] = fitted.probability(aligned)
            decoded.aligned[rows, label] = fitted.decision(aligned)
    return {
        "model": saved(replace(old, transforms=transforms)),
        "fit": fit_table(layout.subjects, fits),
        "decoded": AsNpz(rows=np.arange(len(layout.level)), **decoded._asdict()),
    }


def _shared_films(layout: Layout, rows: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return which of a subject's rows show the model's films, and the template at those."""
    places, templates = [], []
    for number, film in enumerate(layout.films):
        own = np.flatnonzero(layout.film[rows] == number)
        if film in model.template:
            places.append(own)
            templates.append(model.template[film][layout.time[rows[own]]])
    return np.concatenate(places), np.concatenate(templates)
