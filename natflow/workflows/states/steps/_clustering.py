"""From windowed ISFC to states, for the study and for its surrogates."""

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
from natflow.methods.clustering._consensus import (
    exponential_trend,
    furthest_below_trend,
    pac,
    subsample_labels,
)
from natflow.methods.clustering._kmeans import Patterns
from natflow.methods.clustering._state_metrics import in_film_order, state_means
from natflow.methods.clustering._state_null import fit_states, shifted_states
from natflow.methods.connectivity._isfc import edge_regions, number_names
from natflow.workflows.states.steps._isfc import ISFC, WindowInputs, stack_series

LABELS = "run x window states, from 0; -1 where a run has none (.npy)"
STATES = "state x edge mean ISFC; NaN at dropped edges (.npy)"
_EDGES = "numbers of the edges to use (.npy); all if not given"
_PATTERNS = "the windows' correlations with each other or, past 25,000, the windows (.npy)"


def _edges(step: Step, n_edges: int) -> np.ndarray:
    path = step._optional("edges")
    return np.arange(n_edges) if path is None else np.load(path)


def _read_patterns(path: str, k: int, share: float = 1.0) -> Patterns:
    patterns = Patterns(np.load(path, mmap_mode="r"))
    if (usable := int(share * patterns.usable.sum())) < k:
        raise InputError(
            f"only {usable:,} windows can be clustered, too few for {k} states; lower --k, or "
            "look for runs that are flat or have missing values"
        )
    return patterns


class _PatternsInputs(StepInputs):
    isfc = input_file(ISFC)
    edges = input_file(_EDGES, mandatory=False)


class _PatternsOutputs(StepOutputs):
    patterns = output_file(_PATTERNS)


class WindowPatterns(Step):
    input_spec = _PatternsInputs
    output_spec = _PatternsOutputs

    def _compute(self) -> dict[str, Any]:
        isfc = np.load(self.inputs.isfc, mmap_mode="r")
        (n_runs, n_windows, n_edges), edges = isfc.shape, _edges(self, isfc.shape[-1])
        rows = np.empty((n_runs, n_windows, len(edges)), np.float32)
        for run in range(n_runs):
            # Read, not mapped: mapped pages would double the memory that the job is charged.
            offset = isfc.offset + run * isfc[0].nbytes
            values = np.fromfile(self.inputs.isfc, isfc.dtype, n_windows * n_edges, offset=offset)
            rows[run] = values.reshape(n_windows, n_edges).take(edges, axis=1)
        patterns = Patterns.consuming(rows.reshape(-1, len(edges)))
        return {"patterns": self._save_array("patterns", patterns.matrix)}


class _SubsamplesInputs(StepInputs):
    patterns = input_file(_PATTERNS)
    k = traits.List(traits.Int, mandatory=True, desc="the candidate numbers of states")
    first = traits.Int(0, usedefault=True, desc="number of the first subsample")
    count = traits.Int(50, usedefault=True, desc="subsamples to cluster")
    share = traits.Float(0.8, usedefault=True, desc="share of the windows in each")
    seed = traits.Int(0, usedefault=True, desc="seed of the draws")


class _SubsamplesOutputs(StepOutputs):
    labels = output_file("subsample x candidate x window labels (.npy)")


class ClusterSubsamples(Step):
    input_spec = _SubsamplesInputs
    output_spec = _SubsamplesOutputs

    def _compute(self) -> dict[str, Any]:
        inputs = self.inputs
        patterns = _read_patterns(inputs.patterns, max(inputs.k), inputs.share)
        subsamples = range(inputs.first, inputs.first + inputs.count)
        labels = subsample_labels(patterns, inputs.k, subsamples, inputs.share, inputs.seed)
        return {"labels": self._save_array("labels", labels)}


class _ConsensusInputs(StepInputs):
    labels = input_files("labels of the subsamples, in any number of files (.npy)")
    k = traits.List(traits.Int, mandatory=True, desc="the candidate numbers of states")
    bounds = traits.List(traits.Float, [0.1, 0.9], usedefault=True, desc="ambiguous between these")


class _ConsensusOutputs(StepOutputs):
    k = traits.Int(desc="the candidate whose PAC is furthest below the trend")
    table = output_file("PAC and its trend at each candidate (.tsv)")


class Consensus(Step):
    input_spec = _ConsensusInputs
    output_spec = _ConsensusOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        k, (low, high) = np.array(self.inputs.k), self.inputs.bounds
        values = pac(np.concatenate([np.load(path) for path in self.inputs.labels]), (low, high))
        best = furthest_below_trend(k, values)
        table = {"k": k, "pac": values, "trend": exponential_trend(k, values), "chosen": k == best}
        return {"k": best, "table": self._save_table("consensus", pd.DataFrame(table))}


class _FitInputs(_PatternsInputs):
    patterns = input_file(_PATTERNS)
    k = traits.Int(mandatory=True, desc="the number of states")
    restarts = traits.Int(50, usedefault=True, desc="starts, of which the best fit is kept")
    seed = traits.Int(0, usedefault=True, desc="seed of the starts")


class _FitOutputs(StepOutputs):
    labels = output_file(LABELS)
    states = output_file(STATES)
    strengths = output_file("state x region map: the mean ISFC of each region's edges (.npy)")


class FitStates(Step):
    input_spec = _FitInputs
    output_spec = _FitOutputs

    def _compute(self) -> dict[str, Any]:
        inputs, k = self.inputs, self.inputs.k
        isfc = np.asarray(np.load(inputs.isfc, mmap_mode="r"))
        labels = fit_states(_read_patterns(inputs.patterns, k), k, inputs.restarts, inputs.seed)
        labels = in_film_order(labels.reshape(isfc.shape[:2]), k)
        states = state_means(isfc, labels, k, _edges(self, isfc.shape[-1]))
        return {
            "labels": self._save_array("labels", labels),
            "states": self._save_array("states", states),
            "strengths": self._save_array("strengths", np.stack([*map(_strengths, states)])),
        }


def _strengths(state: np.ndarray) -> np.ndarray:
    ends, values = np.concatenate(edge_regions(len(state))), np.tile(state, 2)
    known = np.bincount(ends, ~np.isnan(values))
    return np.bincount(ends, np.nan_to_num(values)) / np.where(known > 0, known, np.nan)


class _NullInputs(WindowInputs):
    weights = input_file("each run's reference weights (.npy)")
    edges = input_file(_EDGES, mandatory=False)
    k = traits.Int(mandatory=True, desc="the number of states")
    first = traits.Int(0, usedefault=True, desc="number of the first surrogate; 0 is not shifted")
    count = traits.Int(mandatory=True, desc="surrogates to fit")


class _NullOutputs(StepOutputs):
    labels = output_file("surrogate x run x window states (.npy)")


class ShiftedStates(Step):
    input_spec = _NullInputs
    output_spec = _NullOutputs

    def _compute(self) -> dict[str, Any]:
        inputs, series = self.inputs, stack_series(self.inputs.series)
        labels = shifted_states(
            series,
            number_names(self._optional("subjects") or range(len(series))),
            np.load(inputs.weights),
            range(inputs.first, inputs.first + inputs.count),
            window=inputs.window,
            step=inputs.step,
            k=inputs.k,
            seed=inputs.seed,
            edges=_edges(self, series.shape[2] * (series.shape[2] - 1) // 2),
        )
        return {"labels": self._save_array("labels", labels)}
