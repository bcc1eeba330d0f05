"""Thresholds of maps. They read finished nulls, so a new threshold draws nothing."""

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
from natflow.methods.correlation._isc_difference import family_wise_p
from natflow.methods.resampling._fdr import benjamini_hochberg


def _keep(values: np.ndarray, significant: np.ndarray) -> np.ndarray:
    return np.where(significant | np.isnan(values), values, 0)


class _FdrThresholdInputs(StepInputs):
    statistic = input_file("the values to keep where they are significant (map)")
    p = input_file("their p-values (map); NaN is no test")
    fdr = traits.Float(0.05, usedefault=True, desc="false discovery rate")


class _FdrThresholdOutputs(StepOutputs):
    thresholded = output_file("the statistic, 0 where it is not significant (map)")
    q = output_file("Benjamini-Hochberg adjusted p-values (map)")


class FdrThreshold(Step):
    input_spec = _FdrThresholdInputs
    output_spec = _FdrThresholdOutputs

    def _compute(self) -> dict[str, Any]:
        q = benjamini_hochberg(np.load(self.inputs.p))
        kept = _keep(np.load(self.inputs.statistic), q <= self.inputs.fdr)
        return {"thresholded": self._save_array("thresholded", kept), "q": self._save_array("q", q)}


class _FamilyWiseThresholdInputs(StepInputs):
    statistic = input_file("the observed statistic (map)")
    extremes = input_files("its extremes under the null, from every chunk (draws x 2)")
    values = input_file("what to keep where significant (map); by default the statistic", False)
    alpha = traits.Float(0.05, usedefault=True, desc="family-wise error rate")
    each_side = traits.Bool(False, usedefault=True, desc="spend alpha on each direction")


class _FamilyWiseThresholdOutputs(StepOutputs):
    thresholded = output_file("the values, 0 where they are not significant (map)")
    p = output_file("p-values corrected by the maximum statistic (map)")


class FamilyWiseThreshold(Step):
    input_spec = _FamilyWiseThresholdInputs
    output_spec = _FamilyWiseThresholdOutputs

    def _compute(self) -> dict[str, Any]:
        inputs = self.inputs
        extremes = np.concatenate([np.load(path) for path in inputs.extremes])
        p = family_wise_p(np.load(inputs.statistic), extremes, inputs.each_side)
        kept = _keep(np.load(self._optional("values") or inputs.statistic), p <= inputs.alpha)
        return {"thresholded": self._save_array("thresholded", kept), "p": self._save_array("p", p)}
