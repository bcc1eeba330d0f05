"""Steps that choose the features to decode from."""

from collections.abc import Callable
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
from natflow.methods.decoding._affect_folds import subject_folds
from natflow.spaces._space import Space, read_space
from natflow.workflows.affect.plan._layout import HOLD_NOTHING, Layout, read_layout
from natflow.workflows.affect.steps._features import layout_trait, subject_patterns
from natflow.workflows.align.steps._fit import max_region_trait

MAX_FEATURES = 20_000
# Smoothing adds a voxel that has about two selected neighbours, and takes none away.
_SMOOTHED_LEVEL = 0.05


class CategoryEffectsInputs(StepInputs):
    layout = layout_trait()
    subject = traits.Int(mandatory=True, desc="the subject's number in the layout")
    series = input_files("that subject's sessions (.npy), in the layout's order")


class CategoryEffectsOutputs(StepOutputs):
    effects = output_file("split x contrast x feature effects (.npy)")


class CategoryEffects(Step):
    """Fit one subject's block GLM."""

    input_spec = CategoryEffectsInputs
    output_spec = CategoryEffectsOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._affect_selection import category_effects

        layout = read_layout(self.inputs.layout)
        own = layout.subject == self.inputs.subject
        series = dict(zip(np.unique(layout.session[own]), self.inputs.series, strict=True))
        rows = np.flatnonzero(np.isin(layout.scaling, layout.scaling[own & layout.trains]))
        columns = np.arange(np.load(self.inputs.series[0], mmap_mode="r").shape[1])
        patterns = subject_patterns(layout, rows, series, columns)
        categories, regressors = _regressors(layout, rows)
        contrasts = [(label, held) for _, label, held in layout.contrasts]
        effects = []
        for part in layout.splits:
            used = layout.trains[rows] & (layout.part[rows] != part)
            sessions = layout.session[rows[used]]
            try:
                effects.append(
                    category_effects(
                        patterns[used], regressors[used], categories, sessions, contrasts
                    )
                )
            except ValueError as error:
                raise InputError(
                    f"{layout.subjects[self.inputs.subject]}: the GLM cannot tell the classes "
                    f"apart ({error}); each file needs both classes, or time without events"
                ) from None
        return {"effects": self._save_array("effects", np.array(effects))}


def _regressors(layout: Layout, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (Q, L) categories of these rows' events, and their (n, Q) regressors."""
    from natflow.methods.series._glm import event_design

    events = np.flatnonzero(np.isin(layout.event_run, layout.run[rows]))
    categories, category = np.unique(layout.event_level[events], axis=0, return_inverse=True)
    regressors = np.zeros((len(rows), len(categories)))
    for run in np.unique(layout.event_run[events]):
        inside, volumes = layout.event_run[events] == run, np.flatnonzero(layout.run[rows] == run)
        design = event_design(
            layout.event_onset[events[inside]],
            layout.event_duration[events[inside]],
            category[inside].tolist(),
            len(volumes),
            layout.run_trs[run],
            hrf="spm" if layout.lag else None,
        )
        shown = np.array(design.conditions, int)
        regressors[np.ix_(volumes, shown)] = design.matrix[:, : len(shown)]
    return categories, regressors


class SelectFeaturesInputs(StepInputs):
    layout = layout_trait()
    space = input_file("from define_space")
    effects = input_files("from category_effects for every subject; none to select nothing", False)
    selected = input_file("without effects: a boolean map of the features; by default all", False)
    select_p = traits.Float(0.001, usedefault=True, desc="one-sided p, uncorrected")
    select_size = traits.Int(20, usedefault=True, desc="keep clusters of more features than this")
    select_smooth = traits.Float(3.0, usedefault=True, desc="FWHM in mm for the clusters' union")
    max_region = max_region_trait()
    folds = traits.Int(0, usedefault=True, desc="groups of held-out subjects; 0 for one by one")
    on_everyone = traits.Bool(False, usedefault=True, desc="select with held-out subjects too")


class SelectFeaturesOutputs(StepOutputs):
    selection = output_file("the features, and their regions in every split and fold (.npz)")
    regions = output_file("map of the regions that all subjects together select (.npy)")
    share = output_file("map of the share of folds that use each feature (.npy)")
    t = output_file("the group t map of each contrast; NaN without effects (.npy)")
    peaks = output_file("map of the largest absolute t, or 1, at the selected features (.npy)")


class SelectFeatures(Step):
    """Select features for each fold from its training subjects' effects."""

    input_spec = SelectFeaturesInputs
    output_spec = SelectFeaturesOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.series._glm import one_sample_t

        layout, space = read_layout(self.inputs.layout), read_space(self.inputs.space)
        fold = subject_folds(len(layout.subjects), self.inputs.folds)
        paths, select = self._optional("effects") or [], self._selector(space)
        t = np.full((len(layout.contrasts), space.n_features), np.nan)
        usual, by_fold = [], []
        for split, part in enumerate(layout.splits):
            effects = np.array([np.load(path, mmap_mode="r")[split] for path in paths])
            where = "" if part == HOLD_NOTHING else " on half of the films"
            usual.append(select(effects, where))
            if paths:
                t = one_sample_t(effects)[0]
            for number in np.unique(fold) if split in layout.tested_splits else ():
                held = ", ".join(np.array(layout.subjects)[fold == number])
                if paths and not self.inputs.on_everyone:
                    by_fold.append(select(effects[fold != number], f"{where} without {held}"))
                else:
                    by_fold.append(usual[-1])
        features = np.flatnonzero(np.any([*usual, *by_fold], axis=0))
        selection = {
            "features": features,
            "fold": fold,
            "regions": np.array(usual)[:, features],
            "fold_regions": np.array([regions[features] for regions in by_fold]),
        }
        np.savez_compressed(path := self._path("selection.npz"), **selection)  # type: ignore[arg-type]
        peaks = np.nan_to_num(np.fmax.reduce(np.abs(t)), nan=1e-6 if paths else 1) * (usual[-1] > 0)
        return {
            "selection": str(path),
            "regions": self._save_array("regions", usual[-1]),
            "share": self._save_array("share", np.mean(np.array(by_fold) > 0, axis=0)),
            "t": self._save_array("t", t),
            "peaks": self._save_array("peaks", peaks),
        }

    def _selector(self, space: Space) -> Callable[[np.ndarray, str], np.ndarray]:
        """Return the function from (S, C, F) effects, or none, to (F,) regions."""
        from natflow.methods.alignment._regions import alignment_regions
        from natflow.methods.decoding._affect_selection import responsive_features

        inputs, adjacency, coordinates = self.inputs, space.adjacency(), space.coordinates()
        path, smooth = self._optional("selected"), self._smoother(space)

        def select(effects: np.ndarray, where: str) -> np.ndarray:
            if effects.size:
                found = responsive_features(effects, adjacency, inputs.select_p, inputs.select_size)
                selected = found | smooth(found)
            else:
                selected = np.load(path) > 0 if path else np.ones(space.n_features, bool)
            if not selected.any():
                raise InputError(
                    f"the selection is empty{where}: no cluster of over {inputs.select_size} "
                    f"features responds to the labels at p < {inputs.select_p:g}. Raise "
                    "--select-p, lower --select-size, give a mask with --features, or use every "
                    "feature with --no-select"
                )
            if selected.sum() > MAX_FEATURES:
                raise InputError(
                    f"{selected.sum():,} features are selected{where}, but at most "
                    f"{MAX_FEATURES:,} can be decoded; lower --select-p, or give a smaller mask "
                    "with --features"
                )
            return alignment_regions(selected, adjacency, coordinates, inputs.max_region)

        return select

    def _smoother(self, space: Space) -> Callable[[np.ndarray], np.ndarray]:
        from natflow.methods.spaces._averaging import smooth_rows
        from natflow.nodes.spaces._spatial import space_gaussian

        has_places = space.kind == "volume" or space.mesh is not None
        if not (self.inputs.select_smooth and has_places and self._optional("effects")):
            return lambda found: found
        weights = space_gaussian(space, self.inputs.select_smooth, None)
        return lambda found: smooth_rows(found[None] * 1.0, weights)[0] >= _SMOOTHED_LEVEL
