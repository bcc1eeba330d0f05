"""Steps that align the selected features, train the classifiers and decode."""

from dataclasses import replace
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.methods.alignment._hyperalignment import (
    Transform,
    fit_transform,
    held_out_fit,
    pack_rotations,
    region_members,
    unpack_rotations,
)
from natflow.methods.decoding._affect_classifier import fit_calibrated
from natflow.methods.decoding._affect_folds import (
    Decoded,
    RotationCache,
    align_region,
    aligned_patterns,
    decode_fold,
)
from natflow.methods.resampling._draws import split_range
from natflow.spaces._space import read_space
from natflow.workflows.affect.plan._layout import Layout, read_layout
from natflow.workflows.affect.steps._features import (
    SessionsInputs,
    layout_trait,
    patterns_by_subject,
)
from natflow.workflows.align._model import Model, describe_grid, feature_places, locate_features
from natflow.workflows.align._model_file import MODEL_FILE, read_model, write_model
from natflow.workflows.align.steps._fit import ModelOutputs, preparation_trait
from natflow.workflows.align.steps._use import NewSubjectsOutputs

_DECODED = "the rows of the layout that were decoded, with probabilities and decisions (.npz)"


class PatternsInputs(StepInputs):
    layout = layout_trait()
    selection = input_file("from select_features")
    patterns = input_file("from extract_patterns")


def _read(step: Step) -> tuple[Layout, dict[str, np.ndarray], np.ndarray]:
    with np.load(step.inputs.selection) as selection:
        patterns = np.asarray(np.load(step.inputs.patterns, mmap_mode="r"))
        return read_layout(step.inputs.layout), dict(selection), patterns


class AlignPatternsInputs(PatternsInputs):
    split = traits.Int(-1, usedefault=True, desc="which split of the films; the last has them all")


class AlignPatternsOutputs(StepOutputs):
    rotations = output_file("subject x the regions' matrices, end to end (.npy)")
    template = output_file("time x feature shared response (.npy)")


class AlignPatterns(Step):
    """Hyperalign the regions that all subjects together select."""

    input_spec = AlignPatternsInputs
    output_spec = AlignPatternsOutputs

    def _compute(self) -> dict[str, Any]:
        layout, selection, patterns = _read(self)
        film_rows = layout.fit_rows(layout.splits[self.inputs.split])
        template, rotations = np.zeros((film_rows.shape[1], patterns.shape[1]), np.float32), []
        for members in region_members(selection["regions"][self.inputs.split]):
            own, template[:, members] = align_region(patterns, film_rows, members)
            rotations.append(own)
        return {
            "rotations": self._save_array("rotations", pack_rotations(rotations)),
            "template": self._save_array("template", template),
        }


class TrainingInputs(PatternsInputs):
    svm_c = traits.Float(1.0, usedefault=True, desc="the SVM's C, on patterns of unit mean length")


class DecodeFoldsInputs(TrainingInputs):
    rotations = input_files("from align_patterns, for each split that is tested")
    chunk = traits.Int(0, usedefault=True, desc="which share of the folds to run")
    n_chunks = traits.Int(1, usedefault=True, desc="into how many shares the folds are cut")


class DecodeFoldsOutputs(StepOutputs):
    decoded = output_file(_DECODED)


class DecodeFolds(Step):
    """Decode held-out subjects, with and without alignment."""

    input_spec = DecodeFoldsInputs
    output_spec = DecodeFoldsOutputs

    def _compute(self) -> dict[str, Any]:
        layout, selection, patterns = _read(self)
        fold, n_folds = selection["fold"][layout.subject], selection["fold"].max() + 1
        tasks = split_range(len(selection["fold_regions"]), self.inputs.n_chunks)[self.inputs.chunk]
        rows, results = [], []
        for split in dict.fromkeys(task // n_folds for task in tasks):
            part, usual = layout.splits[split], selection["regions"][split]
            fitted = unpack_rotations(np.load(self.inputs.rotations[split], mmap_mode="r"), usual)
            cache = RotationCache(patterns, layout.fit_rows(part), usual, fitted)
            for task in (task for task in tasks if task // n_folds == split):
                held, regions = fold == task % n_folds, selection["fold_regions"][task]
                train = ~held & (layout.part != part)
                test = held & ((layout.part == part) | (layout.part < 0))
                _require_both_classes(layout, train)
                given = patterns, layout.subject, layout.level, train, test, regions
                results.append(decode_fold(*given, cache.rotations(regions), self.inputs.svm_c))
                rows.append(np.flatnonzero(test))
        joined = Decoded(*np.concatenate(results, axis=1))._asdict()
        return {"decoded": self._save_arrays("decoded", rows=np.concatenate(rows), **joined)}


def _require_both_classes(layout: Layout, train: np.ndarray) -> None:
    for label, names, levels in zip(layout.labels, layout.levels, layout.level.T, strict=True):
        for level, name in enumerate(names):
            if len(np.unique(layout.subject[train & (levels == level)])) < 2:
                raise InputError(f"{label}: under two training subjects have the class {name!r}")


class TrainModelInputs(TrainingInputs):
    rotations = input_file("from align_patterns, for the last split")
    template = input_file("from the same")
    space = input_file("from define_space")
    preparation = preparation_trait()


class TrainModelOutputs(ModelOutputs):
    weights = output_file("a map of each classifier's weights, in the shared space (.npy)")


class TrainModel(Step):
    """Train the classifiers on everyone, and save them with the alignment."""

    input_spec = TrainModelInputs
    output_spec = TrainModelOutputs

    def _compute(self) -> dict[str, Any]:
        layout, selection, patterns = _read(self)
        space, used = read_space(self.inputs.space), np.flatnonzero(selection["regions"][-1])
        features, regions = selection["features"][used], selection["regions"][-1][used]
        rotations = unpack_rotations(np.load(self.inputs.rotations, mmap_mode="r"), regions)
        classifiers = {}
        for label, level in zip(layout.labels, layout.level.T, strict=True):
            subjects, own = layout.subject[level >= 0], patterns[level >= 0][:, used]
            aligned = aligned_patterns(own, subjects, regions, rotations)
            high = level[level >= 0] == 1
            classifiers[label] = fit_calibrated(aligned, high, subjects, self.inputs.svm_c)
        films = np.split(np.load(self.inputs.template)[:, used], layout.film_starts[1:-1])
        model = Model(
            grid=describe_grid(space),
            n_features=space.n_features,
            features=features,
            places=feature_places(space)[features],
            regions=regions,
            template=dict(zip(layout.films, films, strict=True)),
            transforms={
                subject: Transform(regions, tuple(region[number] for region in rotations))
                for number, subject in enumerate(layout.subjects)
            },
            classifiers=classifiers,
            levels=dict(zip(layout.labels, layout.levels, strict=True)),
            trained_on=tuple(layout.films[film] for film in layout.labelled_films),
            preparation=dict(self.inputs.preparation),
        )
        write_model(path := self._path(MODEL_FILE), model)
        weights = np.zeros((len(classifiers), space.n_features), np.float32)
        weights[:, features] = [fitted.weights for fitted in classifiers.values()]
        return {"model": str(path), "weights": self._save_array("weights", weights)}


class DecodeWithModelInputs(SessionsInputs):
    model = input_file("a model that natflow affect saved")
    space = input_file("the space of the series")


class DecodeWithModelOutputs(NewSubjectsOutputs):
    decoded = output_file(_DECODED)


class DecodeWithModel(Step):
    """Align new subjects to a saved template, and decode them with its classifiers."""

    input_spec = DecodeWithModelInputs
    output_spec = DecodeWithModelOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        layout, model = read_layout(self.inputs.layout), read_model(self.inputs.model)
        columns = locate_features(model, read_space(self.inputs.space))
        decoded = Decoded(*np.full((3, *layout.level.shape), np.nan, np.float32))
        transforms, fits = {}, []
        subjects = patterns_by_subject(layout, self.inputs.series, columns)
        for subject, (rows, patterns) in zip(layout.subjects, subjects, strict=True):
            shared, template = _shared_films(layout, rows, model)
            if not patterns[shared].any():
                raise InputError(f"{subject}: the films are flat in all of the model's features")
            transforms[subject] = fit_transform(patterns[shared], template, model.regions)
            fits.append(held_out_fit(patterns[shared], template, model.regions))
            aligned = transforms[subject].apply(patterns)
            for label, fitted in enumerate(model.classifiers.values()):
                decoded.probability[rows, label] = fitted.probability(aligned)
                decoded.aligned[rows, label] = fitted.decision(aligned)
        write_model(path := self._path(MODEL_FILE), replace(model, transforms=transforms))
        table = pd.DataFrame({"subject": layout.subjects, "template_r": fits})
        every_row = np.arange(len(layout.level))
        return {
            "model": str(path),
            "fit": self._save_table("fit", table),
            "decoded": self._save_arrays("decoded", rows=every_row, **decoded._asdict()),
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
