"""Steps on the stimuli's sound."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.methods.decoding._excerpts import stimulus_folds
from natflow.workflows.decode._sounds import Sound, read_sound
from natflow.workflows.decode.steps._patterns import read_excerpts
from natflow.workflows.decode.steps._svm import DecisionOutputs

_EXAMPLE_SECONDS = 120.0
_MOST_FOLDS = 10


class _AcousticFeaturesInputs(StepInputs):
    files = input_files("a sound file for each stimulus")
    starts = traits.List(traits.Float, mandatory=True, desc="where each begins in it, in seconds")
    seconds = traits.List(
        traits.Float, mandatory=True, desc="how long each is; 0 to the file's end"
    )
    rows = traits.List(
        traits.Int, mandatory=True, desc="an excerpt in which each was heard, from 0"
    )
    excerpts = input_file("from describe_excerpts")


class _AcousticFeaturesOutputs(StepOutputs):
    table = output_file("a row of features for each stimulus (.tsv)")
    features = output_file("the same, and the courses of each class's first stimulus (.npz)")


class AcousticFeatures(Step):
    input_spec = _AcousticFeaturesInputs
    output_spec = _AcousticFeaturesOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.series._acoustics import FEATURES, FRAME_SECONDS, RATE, describe_sound

        given, excerpts = self.inputs, read_excerpts(self.inputs.excerpts)
        labels, shown = excerpts.labels[given.rows], round(_EXAMPLE_SECONDS / FRAME_SECONDS)
        sounds = map(Sound, map(Path, given.files), given.starts, given.seconds)
        features = []
        examples: dict[str, np.ndarray] = {}
        for label, sound in zip(labels, sounds, strict=True):
            described = describe_sound(read_sound(sound, RATE))
            features.append(described.features)
            courses = np.vstack([described.centroid, described.mfcc])[:, :shown]
            examples.setdefault(f"courses{label}", courses.astype(np.float32))
        names = {
            "class": np.array(excerpts.classes)[labels],
            "file": [Path(file).name for file in given.files],
            "start": given.starts,
        }
        table = pd.DataFrame(names).join(pd.DataFrame(features, columns=FEATURES))
        arrays = {"features": features, "rows": given.rows, "frame_seconds": FRAME_SECONDS}
        return {
            "table": self._save_table("acoustics", table),
            "features": self._save_arrays("acoustics", **arrays, **examples),
        }


class _AcousticDecodingInputs(StepInputs):
    features = input_file("from acoustic_features")
    excerpts = input_file("from describe_excerpts")
    c = traits.Float(1.0, usedefault=True, desc="the SVM's cost")


class AcousticDecoding(Step):
    input_spec = _AcousticDecodingInputs
    output_spec = DecisionOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decoding._cross_validation import standardised_decisions

        excerpts = read_excerpts(self.inputs.excerpts)
        with np.load(self.inputs.features) as stored:
            features, rows = stored["features"], stored["rows"]
        heard = excerpts.subset(rows)
        decisions = np.full((len(excerpts.pairs), len(excerpts)), np.nan)
        folds = stimulus_folds(heard, _MOST_FOLDS)
        decisions[:, rows] = standardised_decisions(features, heard, folds, self.inputs.c)
        return {"decisions": self._save_array("decisions", decisions)}
