"""Differences in ISC between conditions and between groups."""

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
from natflow.methods.correlation import _isc_difference as difference
from natflow.methods.correlation._isc import mean_isc, unit_series
from natflow.methods.correlation._isc_subjects import permuted_groups
from natflow.methods.resampling._draws import permutation_draws
from natflow.nodes.correlation._isc import SeriesInputs, pair_block_size


class _IscDifferenceInputs(StepInputs):
    first = input_files("each subject's series in one condition")
    second = input_files("the same subjects' series in the other, in the same order")
    flip = traits.Enum(
        "subjects",
        "pairs",
        usedefault=True,
        desc="whose scores to give: subjects' pseudo-values, or pairs' (published, not calibrated)",
    )


class _IscDifferenceOutputs(StepOutputs):
    difference = output_file("mean pairwise ISC in the first minus that in the second (map)")
    zpf = output_file("sum over pairs of ZPF or, at unequal lengths, of Fisher-z differences (map)")
    t = output_file("t of the subjects' pseudo-values (map)")
    scores = output_file("what sign flips act on (subjects or pairs x features)")
    statistic = output_file("the scores' sum, to compare with the flipped sums (map)")


class IscDifference(Step):
    input_spec = _IscDifferenceInputs
    output_spec = _IscDifferenceOutputs

    def _compute(self) -> dict[str, Any]:
        stacks = SeriesStack(self.inputs.first), SeriesStack(self.inputs.second)
        n_subjects, _, n_features = stacks[0].shape
        if stacks[1].shape[::2] != (n_subjects, n_features):
            raise ValueError("the two conditions must have the same subjects and features")
        by_pairs = self.inputs.flip == "pairs"
        shape = (n_subjects * (n_subjects - 1) // 2 if by_pairs else n_subjects, n_features)
        scores = np.empty(shape, np.float32)
        maps = {name: np.empty(n_features) for name in ("difference", "zpf", "t", "statistic")}
        size = min(map(pair_block_size, stacks))
        for (block, one), (_, other) in zip(*(s.blocks(size) for s in stacks), strict=True):
            (first, valid), (second, also_valid) = unit_series(one), unit_series(other)
            valid &= also_valid
            first, second = first * valid[:, None], second * valid[:, None]
            pairs = difference.pair_differences(first, second, valid)
            subjects = difference.self_normalised(difference.pseudo_values(pairs, valid))
            scores[:, block] = pairs if by_pairs else subjects
            maps["difference"][block] = mean_isc(first, valid) - mean_isc(second, valid)
            maps["zpf"][block] = difference.sum_of_known(pairs)
            maps["t"][block] = difference.t_of_normalised(subjects)
            maps["statistic"][block] = difference.sum_of_known(scores[:, block])
        return {name: self._save_array(name, a) for name, a in (maps | {"scores": scores}).items()}


class _SignFlipsInputs(ChunkInputs):
    scores = input_file("values whose signs are exchangeable (units x features)")
    flips = traits.Int(25_000, usedefault=True, desc="random sign flips, over all chunks")


class _SignFlipsOutputs(StepOutputs):
    extremes = output_file("each flip's largest sum and largest negated sum (flips x 2)")


class SignFlips(Step):
    input_spec = _SignFlipsInputs
    output_spec = _SignFlipsOutputs

    def _compute(self) -> dict[str, Any]:
        scores = np.load(self.inputs.scores, mmap_mode="r")
        draws = share_of(self.inputs, self.inputs.flips)
        extremes = difference.flip_extremes(scores, self.inputs.seed, draws)
        return {"extremes": self._save_array("extremes", extremes)}


class _GroupPermutationInputs(SeriesInputs):
    in_first = traits.List(traits.Bool, mandatory=True, desc="whether each is in the first group")
    permutations = traits.Int(10_000, usedefault=True, desc="permutations of the subjects")
    seed = traits.Int(0, usedefault=True, desc="seed of the draws")


class _GroupPermutationOutputs(StepOutputs):
    difference = output_file("mean pairwise ISC within the first group minus the second's (map)")
    statistic = output_file("the difference over its spread under permutation (map)")
    extremes = output_file("each permutation's largest and largest negated statistic")


class GroupPermutation(Step):
    input_spec = _GroupPermutationInputs
    output_spec = _GroupPermutationOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.correlation._shift_test import block_size

        inputs, stack = self.inputs, SeriesStack(self.inputs.series)
        in_first = np.array(inputs.in_first)
        if len(in_first) != stack.shape[0] or min(in_first.sum(), (~in_first).sum()) < 2:
            raise ValueError("in_first needs a value per series, and two or more in each group")
        orders = permutation_draws(inputs.seed, "groups", range(inputs.permutations), len(in_first))
        maps = np.empty((2, stack.shape[2]))
        extremes = np.zeros((len(orders), 2), np.float32)
        size = min(block_size(*stack.shape[:2]), max(8, 2_500_000 // len(orders)))
        for block, series in stack.blocks(size):
            observed, score, found = permuted_groups(*unit_series(series), in_first, orders)
            maps[:, block] = observed, score
            np.maximum(extremes, found, out=extremes)
        arrays = {"difference": maps[0], "statistic": maps[1], "extremes": extremes}
        return {name: self._save_array(name, array) for name, array in arrays.items()}
