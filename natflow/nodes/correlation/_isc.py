"""One condition's ISC, its shift null and its bootstrap."""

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
from natflow.interfaces._chunks import ChunkInputs, share_of
from natflow.io._blocks import SeriesStack
from natflow.methods.resampling._draws import bootstrap_counts, p_from_hits

_PAIR_VALUES_AT_ONCE = 8_000_000


def pair_block_size(stack: SeriesStack) -> int:
    """Return how many features to take at once where a value is kept for each pair."""
    n_subjects, n_volumes, _ = stack.shape
    return max(1, min(512, _PAIR_VALUES_AT_ONCE // (n_subjects * max(n_subjects, n_volumes))))


class SeriesInputs(StepInputs):
    series = input_files("each subject's series (.npy), all of one shape")


class _IscInputs(SeriesInputs):
    leave_one_out = traits.Bool(False, usedefault=True, desc="correlate with the others' mean")
    summary = traits.Enum(
        "mean", "fisher", "median", usedefault=True, desc="how correlations become one value"
    )


class _IscOutputs(StepOutputs):
    isc = output_file("the group's ISC (map)")
    subjects = output_file("each subject's leave-one-out ISC (subjects x features)")
    observed = output_file("the mean pairwise ISC and its SD under shifts (2 x features)")


class Isc(Step):
    input_spec = _IscInputs
    output_spec = _IscOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.correlation import _isc
        from natflow.methods.correlation._shift_test import block_size, null_scale

        stack, summary = SeriesStack(self.inputs.series), self.inputs.summary
        n_subjects, n_volumes, n_features = stack.shape
        subjects = np.empty((n_subjects, n_features), np.float32)
        observed, isc = np.empty((2, n_features)), np.empty(n_features)
        by_pairs = summary != "mean" and not self.inputs.leave_one_out
        size = pair_block_size(stack) if by_pairs else block_size(n_subjects, n_volumes)
        for block, series in stack.blocks(size):
            unit, valid = _isc.unit_series(series)
            subjects[:, block] = _isc.leave_one_out_isc(unit, valid)
            observed[:, block] = _isc.mean_isc(unit, valid), null_scale(unit, valid)
            if self.inputs.leave_one_out:
                isc[block] = _isc.summarise_correlations(subjects[:, block], summary)
            elif by_pairs:
                isc[block] = _isc.summarise_correlations(_isc.pairwise_isc(unit, valid), summary)
            else:
                isc[block] = observed[0, block]
        arrays = {"isc": isc, "subjects": subjects, "observed": observed}
        return {name: self._save_array(name, array) for name, array in arrays.items()}


class _ShiftNullInputs(SeriesInputs, ChunkInputs):
    observed = input_file("the output of that name of the isc node")
    draws = traits.Int(10_000_000, usedefault=True, desc="null values, pooled over features")
    standardise = traits.Bool(True, usedefault=True, desc="divide features by their own null SD")


class _ShiftNullOutputs(StepOutputs):
    counts = output_file("how many null values were drawn, and how many reach each feature (.npz)")


class ShiftNull(Step):
    input_spec = _ShiftNullInputs
    output_spec = _ShiftNullOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.correlation._isc import unit_series
        from natflow.methods.correlation._shift_test import PooledNull, block_size

        inputs, stack = self.inputs, SeriesStack(self.inputs.series)
        isc, sd = np.load(inputs.observed)
        scale = sd if inputs.standardise else sd / sd
        size = block_size(*stack.shape[:2])
        blocks = range(-(-len(isc) // size))
        draws = range(-(-inputs.draws // max(1, int(np.isfinite(scale).sum()))))
        if len(blocks) >= 2 * inputs.n_chunks:
            blocks = share_of(inputs, len(blocks))
        else:
            draws = share_of(inputs, len(draws))
        null = PooledNull(isc / scale)
        features = range(blocks.start * size, min(blocks.stop * size, len(isc)))
        for block, series in stack.blocks(size, features):
            null.add(*unit_series(series), scale[block], inputs.seed, f"shift/{block.start}", draws)
        hits, n_values = null.counts()
        hits = np.where(np.isnan(scale), np.nan, hits)
        return {"counts": self._save_arrays("counts", hits=hits, draws=n_values)}


class _PooledPInputs(StepInputs):
    counts = input_files("the counts of every chunk of a shift null")


class _PooledPOutputs(StepOutputs):
    p = output_file("one-sided p-values (map)")
    about = output_file("the number of null values (.json)")


class PooledP(Step):
    input_spec = _PooledPInputs
    output_spec = _PooledPOutputs

    def _compute(self) -> dict[str, Any]:
        hits, draws = 0, 0
        for path in self.inputs.counts:
            with np.load(path) as counts:
                hits, draws = hits + counts["hits"], draws + int(counts["draws"])
        return {
            "p": self._save_array("p", p_from_hits(hits, draws)),
            "about": self._save_json("about", {"draws": draws}),
        }


class _IscBootstrapInputs(SeriesInputs):
    bootstraps = traits.Int(1000, usedefault=True, desc="samples of subjects")
    level = traits.Float(0.95, usedefault=True, desc="confidence level")
    seed = traits.Int(0, usedefault=True, desc="seed of the draws")


class _IscBootstrapOutputs(StepOutputs):
    low = output_file("lower bound of the mean pairwise ISC (map)")
    high = output_file("upper bound of the mean pairwise ISC (map)")


class IscBootstrap(Step):
    input_spec = _IscBootstrapInputs
    output_spec = _IscBootstrapOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.correlation._isc import unit_series
        from natflow.methods.correlation._isc_subjects import percentile_interval, weighted_isc
        from natflow.methods.correlation._shift_test import block_size

        inputs, stack = self.inputs, SeriesStack(self.inputs.series)
        counts = bootstrap_counts(
            inputs.seed, "bootstrap", range(inputs.bootstraps), stack.shape[0]
        )
        bounds = np.empty((2, stack.shape[2]), np.float32)
        size = min(block_size(*stack.shape[:2]), 20_000_000 // inputs.bootstraps)
        for block, series in stack.blocks(size):
            samples = weighted_isc(*unit_series(series), counts)
            bounds[:, block] = percentile_interval(samples, inputs.level)
        return {
            "low": self._save_array("low", bounds[0]),
            "high": self._save_array("high", bounds[1]),
        }
