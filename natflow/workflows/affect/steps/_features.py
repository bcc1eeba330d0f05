"""Steps that lay out a study's volumes, and extract patterns and regional means."""

from collections.abc import Iterator, Mapping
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
from natflow.methods.alignment._hyperalignment import zscore
from natflow.spaces._atlas import read_atlas
from natflow.spaces._space import read_space
from natflow.workflows.affect.plan._layout import Layout, read_layout
from natflow.workflows.affect.plan._rois import affect_rois
from natflow.workflows.align._model import take_columns


def layout_trait() -> Any:
    """Return the trait of a study's layout."""
    return input_file("from label_volumes")


def subject_patterns(
    layout: Layout, rows: np.ndarray, series: Mapping[int, str], columns: np.ndarray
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
    layout: Layout, series: list[str], columns: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each subject's rows of the layout, and their z-scores in these columns."""
    for subject in range(len(layout.subjects)):
        rows = np.flatnonzero(layout.subject == subject)
        yield rows, subject_patterns(layout, rows, dict(enumerate(series)), columns)


class LabelVolumesInputs(StepInputs):
    layout = traits.Dict(mandatory=True, desc="the arrays of the study's layout")
    ratings = traits.Dict(mandatory=True, desc="the arrays of its ratings")


class LabelVolumesOutputs(StepOutputs):
    layout = output_file("each volume's subject, film, moment and labels (.npz)")
    ratings = output_file("continuous ratings by volume, and own ratings by film (.npz)")


class LabelVolumes(Step):
    """Store a study's layout apart from its ratings, so that new ratings retrain nothing."""

    input_spec = LabelVolumesInputs
    output_spec = LabelVolumesOutputs

    def _compute(self) -> dict[str, Any]:
        for name in ("layout", "ratings"):
            np.savez_compressed(self._path(f"{name}.npz"), **getattr(self.inputs, name))
        return {name: str(self._path(f"{name}.npz")) for name in ("layout", "ratings")}


class SessionsInputs(StepInputs):
    layout = layout_trait()
    series = input_files("all sessions (.npy), in the layout's order")


class ExtractPatternsInputs(SessionsInputs):
    selection = input_file("from select_features")


class ExtractPatternsOutputs(StepOutputs):
    patterns = output_file("volume x feature z-scores of the whole study (.npy)")


class ExtractPatterns(Step):
    """Z-score the features that any fold uses."""

    input_spec = ExtractPatternsInputs
    output_spec = ExtractPatternsOutputs

    def _compute(self) -> dict[str, Any]:
        layout = read_layout(self.inputs.layout)
        with np.load(self.inputs.selection) as selection:
            features = selection["features"]
        patterns = self._create_array("patterns", (len(layout.subject), len(features)))
        for rows, own in patterns_by_subject(layout, self.inputs.series, features):
            if not own[layout.film[rows] >= 0].any():
                raise InputError(
                    f"{layout.subjects[layout.subject[rows[0]]]}: the films are flat or missing "
                    "in every selected feature; leave the subject out with --participant-label"
                )
            patterns[rows] = own
        patterns.flush()
        return {"patterns": str(self._path("patterns.npy"))}


class RoiMeansInputs(SessionsInputs):
    space = input_file("from define_space")
    atlas = input_file("from load_atlas, for the amygdala and the thalamus", mandatory=False)


class RoiMeansOutputs(StepOutputs):
    means = output_file("the regions' names, and their subject x film x region means (.npz)")


class RoiMeans(Step):
    """Average each film's z-scores within the paper's six affective regions."""

    input_spec = RoiMeansInputs
    output_spec = RoiMeansOutputs

    def _compute(self) -> dict[str, Any]:
        layout = read_layout(self.inputs.layout)
        atlas = read_atlas(path) if (path := self._optional("atlas")) else None
        rois = affect_rois(read_space(self.inputs.space), atlas)
        signals = np.empty((len(layout.subject), len(rois)), np.float32)
        for index, members in enumerate(rois.values()):
            for rows, own in patterns_by_subject(layout, self.inputs.series, members):
                signals[rows, index] = own.mean(axis=1)
        names, means = np.array(list(rois), str), layout.film_means(signals)
        return {"means": self._save_arrays("means", names=names, means=means)}
