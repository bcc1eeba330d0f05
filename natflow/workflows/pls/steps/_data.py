"""The steps of PLS that read the series: means, nulls, the bootstrap and univariate maps."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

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
from natflow.interfaces._chunks import ChunkInputs, share_of

if TYPE_CHECKING:
    from natflow.methods.decomposition._pls_conditions import Condition
    from natflow.methods.decomposition._pls_people import BlockMeans


_VALUES_READ_AHEAD = 40_000_000


class _StoredSeries:
    """A series that is open only while it is read, so that thousands can be at hand.

    Reading narrow blocks one by one would cost more than correlating them, so it reads ahead.
    """

    def __init__(self, path: str) -> None:
        self._path, self._held = path, range(0)
        self.shape = np.load(path, mmap_mode="r").shape
        self.features_ahead = 0

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        volumes, features = index
        wanted = range(self.shape[1])[features]
        if wanted.start not in self._held or wanted.stop > self._held.stop:
            width = len(wanted) * max(self.features_ahead // len(wanted), 1)
            self._held = range(wanted.start, wanted.start + width)
            mapped = np.load(self._path, mmap_mode="r")
            self._values = np.array(mapped[:, self._held.start : self._held.stop])
        first = wanted.start - self._held.start
        return self._values[volumes, first : first + len(wanted)]

    def whole(self) -> np.ndarray:
        return np.load(self._path)


class _RunsInputs(StepInputs):
    series = input_files("time x feature series (.npy)")
    subjects = traits.List(traits.Str, desc="whose each series is; by default each another's")
    conditions = traits.List(traits.Str, desc="each series' condition; by default all the same")
    ratings = input_files("each series' rating (.npy), for behavioural PLS", mandatory=False)


class _RunsStep(Step):
    def _conditions(self) -> list["Condition"]:
        """Group the series by condition, in the order of first appearance."""
        from natflow.methods.decomposition._pls_conditions import Condition

        series = [_StoredSeries(path) for path in self.inputs.series]
        features_ahead = _VALUES_READ_AHEAD // sum(each.shape[0] for each in series)
        for each in series:
            each.features_ahead = features_ahead
        subjects = self._optional("subjects") or range(len(series))
        names = self._optional("conditions") or [""] * len(series)
        ratings = [np.load(path) for path in self._optional("ratings") or ()]
        if {len(subjects), len(names), len(ratings or series)} != {len(series)}:
            raise InputError("subjects, conditions and ratings need one entry for each series")
        people = np.unique(subjects, return_inverse=True)[1]
        conditions = []
        for name in dict.fromkeys(names):
            own = [index for index, other in enumerate(names) if other == name]
            rated = [ratings[index] for index in own] if ratings else None
            conditions.append(Condition([series[index] for index in own], people[own], rated))
        return conditions

    def _blocks(self, conditions: list["Condition"]) -> list[slice]:
        from natflow.methods.decomposition._pls_conditions import blocks_of

        blocks = blocks_of(conditions)
        return [blocks[index] for index in share_of(self.inputs, len(blocks))]


class PlsConditionMeanOutputs(StepOutputs):
    mean = output_file("mean correlation between subjects, or with their ratings (.npy map)")


class PlsConditionMean(_RunsStep):
    input_spec = _RunsInputs
    output_spec = PlsConditionMeanOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decomposition._pls_conditions import condition_mean

        conditions = self._conditions()
        if len(conditions) > 1:
            raise InputError("pls_condition_mean takes the series of one condition")
        return {"mean": self._save_array("mean", condition_mean(conditions[0]))}


class PlsNullInputs(_RunsInputs, ChunkInputs):
    draws = traits.Int(10_000, usedefault=True, desc="draws of all chunks together")
    as_published = traits.Bool(False, usedefault=True, desc="AAFT surrogates instead of shifts")


class PlsNullOutputs(StepOutputs):
    null = output_file("each draw's products between the conditions' means (.npz)")


class PlsNull(_RunsStep):
    input_spec = PlsNullInputs
    output_spec = PlsNullOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decomposition._pls_conditions import blocks_of
        from natflow.methods.decomposition._pls_nulls import DRAWS_PER_SURROGATE, null_grams

        inputs, conditions = self.inputs, self._conditions()
        # A chunk takes whatever no other chunk would have to compute again.
        if inputs.as_published:
            own = share_of(inputs, -(-inputs.draws // DRAWS_PER_SURROGATE))
            start, stop = own.start * DRAWS_PER_SURROGATE, own.stop * DRAWS_PER_SURROGATE
            draws, blocks = range(inputs.draws)[start:stop], blocks_of(conditions)
        else:
            draws, blocks = range(inputs.draws), self._blocks(conditions)
        grams = null_grams(conditions, blocks, draws, inputs.seed, inputs.as_published)
        return {"null": self._save_arrays("null", first_draw=draws.start, grams=grams)}


class PlsBootstrapInputs(_RunsInputs, ChunkInputs):
    lvs = input_file("the latent variables, from pls_svd")
    bootstraps = traits.Int(10_000, usedefault=True, desc="bootstrap samples of subjects")
    splits = traits.Int(200, usedefault=True, desc="splits of the subjects into halves")


class PlsBootstrapOutputs(StepOutputs):
    samples = output_file("this chunk's pseudo-Z, and products between resampled means (.npz)")


class PlsBootstrap(_RunsStep):
    input_spec = PlsBootstrapInputs
    output_spec = PlsBootstrapOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decomposition import _pls_people as people

        inputs, conditions = self.inputs, self._conditions()
        with np.load(inputs.lvs) as lvs:
            scores = lvs["contrasts"] @ lvs["design"]
        counts = people.bootstrap_samples(conditions, inputs.bootstraps, inputs.seed)
        if len(counts) < 2:
            raise InputError("too few subjects: nearly every bootstrap sample empties a condition")
        halves = people.half_samples(conditions, inputs.splits, inputs.seed)
        grams = np.zeros((len(counts), *[len(conditions)] * 2))
        half_grams = np.zeros((len(halves), *[2 * len(conditions)] * 2))
        pseudo_z, n_people = [np.empty((scores.shape[1], 0))], [np.empty(0)]
        for block in self._blocks(conditions):
            means = people.BlockMeans(conditions, [each.rows(block) for each in conditions])
            block_z, block_grams = people.bootstrap_block(means, scores, counts)
            pseudo_z.append(block_z)
            n_people.append(means.n_people - means.absent())
            grams += block_grams
            half_grams += people.halves_block(means, halves)
        samples = self._save_arrays(
            "samples",
            chunk=inputs.chunk,
            pseudo_z=np.hstack(pseudo_z),
            n_people=np.hstack(n_people),
            grams=grams,
            half_grams=half_grams,
        )
        return {"samples": samples}


class PlsUnivariateInputs(_RunsInputs):
    weights = traits.List(traits.Float, desc="each condition's weight in the contrast")


class PlsUnivariateOutputs(StepOutputs):
    mean_effect = output_file("mean over conditions of the ISC, or of the rating's beta (.npy map)")
    mean_t = output_file("its t over subjects (.npy map)")
    mean_p = output_file("its two-sided p (.npy map)")
    contrast_effect = output_file("the weighted sum of the conditions (.npy map)")
    contrast_t = output_file("its t over subjects (.npy map)")
    contrast_p = output_file("its two-sided p (.npy map)")


def _rating_betas(series: _StoredSeries, rating: np.ndarray) -> np.ndarray:
    """Return the (F,) change in signal per SD of the rating, over the rated volumes."""
    from natflow.methods.series._glm import fit_glm, regressor_design

    rated = np.isfinite(rating)
    design = regressor_design(rating[rated] / rating[rated].std(), ["rating"])
    return fit_glm(series.whole()[rated], design).effect[0].astype(np.float32)


class PlsUnivariate(_RunsStep):
    input_spec = PlsUnivariateInputs
    output_spec = PlsUnivariateOutputs

    @staticmethod
    def _block_means(conditions: list["Condition"]) -> Iterator["BlockMeans"]:
        from natflow.methods.decomposition._pls_conditions import blocks_of
        from natflow.methods.decomposition._pls_people import BlockMeans

        betas = [
            np.stack(list(map(_rating_betas, each.series, each.ratings)))
            for each in conditions
            if each.ratings is not None
        ]
        for block in blocks_of(conditions):
            rows = [each[:, block] for each in betas] or [each.rows(block) for each in conditions]
            yield BlockMeans(conditions, rows)

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.decomposition._pls_people import jackknife_t

        conditions = self._conditions()
        tests = {"mean": np.full(len(conditions), 1 / len(conditions))}
        if weights := self._optional("weights"):
            tests["contrast"] = np.array(weights)
        found = np.concatenate(
            [
                [jackknife_t(means, weights) for weights in tests.values()]
                for means in self._block_means(conditions)
            ],
            axis=-1,
        )
        return {
            f"{test}_{statistic}": self._save_array(f"{test}_{statistic}", values)
            for test, maps in zip(tests, found, strict=True)
            for statistic, values in zip(("effect", "t", "p"), maps, strict=True)
        }
