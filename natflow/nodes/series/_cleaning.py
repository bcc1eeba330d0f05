"""Cleaning one run."""

from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import Step, StepInputs, StepOutputs, input_file, output_file
from natflow.methods.series._cleaning import clean, moved_frames
from natflow.study._confounds import Confounds, needs_table


class _SeriesOutputs(StepOutputs):
    series = output_file("the cleaned time x feature series (.npy)")


class _CleanInputs(StepInputs):
    series = input_file("time x feature series (.npy)")
    confounds = input_file("the run's confound table, for denoise and scrub", mandatory=False)
    denoise = traits.List(traits.Str, usedefault=True, desc="confound strategies or columns")
    detrend = traits.Int(0, usedefault=True, desc="order of the polynomial trend; 0 for none")
    high_pass = traits.Float(0.0, usedefault=True, desc="cut-off in Hz; 0 for none")
    scrub = traits.Float(
        0.0, usedefault=True, desc="replace frames that moved further (mm), and the next"
    )
    tr = traits.Float(desc="repetition time in seconds, for high_pass")
    start = traits.Int(0, usedefault=True, desc="the table's row for the series' first volume")
    stop = traits.Int(desc="the row after that for its last volume")


class Clean(Step):
    """Scrub a run, and remove confounds, trends and slow waves."""

    input_spec = _CleanInputs
    output_spec = _SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        inputs = self.inputs
        series = np.load(inputs.series, mmap_mode="r")
        if problems := self._problems(len(series)):
            raise InputError(problems)
        regressors = replaced = None
        if needs_table(inputs.denoise, inputs.scrub):
            confounds = Confounds(inputs.confounds, len(series), inputs.start)
            regressors = confounds.regressors(inputs.denoise)
            if inputs.scrub:
                replaced = moved_frames(confounds.displacement(), inputs.scrub)
        clean(
            series,
            regressors,
            detrend=inputs.detrend,
            high_pass=inputs.high_pass,
            tr=self._optional("tr"),
            replaced=replaced,
            out=self._create_array("series", series.shape),
        )
        return {"series": str(self._path("series.npy"))}

    def _problems(self, n_volumes: int) -> list[str]:
        inputs, problems = self.inputs, []
        if needs_table(inputs.denoise, inputs.scrub) and self._optional("confounds") is None:
            problems.append("denoise and scrub need the input confounds")
        if inputs.high_pass and self._optional("tr") is None:
            problems.append("high_pass needs the input tr")
        if self._optional("stop") not in (None, inputs.start + n_volumes):
            problems.append(f"start and stop must span the {n_volumes} volumes of {inputs.series}")
        return problems


class _DespikeInputs(StepInputs):
    series = input_file("time x feature series (.npy)")
    threshold = traits.Float(
        3.0, usedefault=True, desc="size of a spike's wavelet coefficients, in robust SDs"
    )


class Despike(Step):
    """Remove sudden events from a run by wavelet despiking."""

    input_spec = _DespikeInputs
    output_spec = _SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.series._despiking import despike

        series = np.load(self.inputs.series, mmap_mode="r")
        despike(series, self.inputs.threshold, out=self._create_array("series", series.shape))
        return {"series": str(self._path("series.npy"))}
