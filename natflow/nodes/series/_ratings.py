"""Ratings at the volumes of a run."""

from typing import Any

from nipype.interfaces.base import traits

from natflow.interfaces._base import Step, StepInputs, StepOutputs, input_file, output_file
from natflow.study._ratings import read_ratings


class _LoadRatingsInputs(StepInputs):
    table = input_file("ratings with a row per volume, or with an onset column in seconds")
    column = traits.Str(mandatory=True, desc="the rating to read")
    n_volumes = traits.Int(mandatory=True, desc="volumes that the run keeps")
    start = traits.Int(0, usedefault=True, desc="first volume that the run keeps")
    file_volumes = traits.Int(desc="volumes in the run's file")
    tr = traits.Float(desc="seconds between volumes; needed with onsets or hrf")
    hrf = traits.Bool(False, usedefault=True, desc="convolve with the haemodynamic response")


class _LoadRatingsOutputs(StepOutputs):
    ratings = output_file("one rating per volume, NaN in gaps (.npy)")


class LoadRatings(Step):
    input_spec = _LoadRatingsInputs
    output_spec = _LoadRatingsOutputs

    def _compute(self) -> dict[str, Any]:
        ratings = read_ratings(
            self.inputs.table,
            self.inputs.column,
            n_volumes=self.inputs.n_volumes,
            tr=self._optional("tr"),
            start=self.inputs.start,
            file_volumes=self._optional("file_volumes"),
            hrf=self.inputs.hrf,
        )
        return {"ratings": self._save_array("ratings", ratings)}
