"""ISFC, static and in windows, and the selection of its edges."""

from collections.abc import Sequence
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
from natflow.methods.clustering._edge_selection import count_transients, related_edges
from natflow.methods.clustering._state_metrics import mean_by_person
from natflow.methods.connectivity._isfc import (
    isfc,
    number_names,
    reference_weights,
    window_starts,
    windowed_isfc,
)

ISFC = "run x window x edge ISFC (.npy); edges as in numpy.triu_indices(regions, 1)"


def per_run(desc: str, mandatory: bool = False) -> Any:
    """Return the trait of a name for each run."""
    return traits.List(traits.Str, desc=desc, **({"mandatory": True} if mandatory else {}))


def stack_series(paths: Sequence[str], n_volumes: int | None = None) -> np.ndarray:
    """Return runs as one (N, T, R) array, each cut to ``n_volumes`` if that is given."""
    runs = [np.load(path, mmap_mode="r")[:n_volumes] for path in paths]
    for path, run in zip(paths, runs, strict=True):
        if run.shape != runs[0].shape:
            raise InputError(f"{path} has the shape {run.shape}, but {paths[0]} {runs[0].shape}")
    return np.stack(runs, dtype=np.float32)


class _StaticInputs(StepInputs):
    series = input_files("each subject's time x region series (.npy)")


class _StaticOutputs(StepOutputs):
    isfc = output_file("subject x region x region ISFC against the others' mean (.npy)")


class StaticIsfc(Step):
    input_spec = _StaticInputs
    output_spec = _StaticOutputs

    def _compute(self) -> dict[str, Any]:
        return {"isfc": self._save_array("isfc", isfc(stack_series(self.inputs.series)))}


class WindowInputs(StepInputs):
    series = input_files("each run's time x region series (.npy)")
    subjects = per_run("each run's subject; all differ if not given")
    window = traits.Int(mandatory=True, desc="volumes in a window")
    step = traits.Int(1, usedefault=True, desc="volumes from one window to the next")
    seed = traits.Int(0, usedefault=True, desc="seed of the draws")


class _DynamicInputs(WindowInputs):
    repeats = per_run("which viewing each run is; reference sets are balanced over them")
    reference = traits.List(traits.Bool, desc="whether each run may be a reference; all may")
    reference_size = traits.Int(6, usedefault=True, desc="runs in a reference set")
    folds = traits.Int(500, usedefault=True, desc="random reference sets")
    n_volumes = traits.Int(desc="use only this many volumes of each run")


class _DynamicOutputs(StepOutputs):
    isfc = output_file(ISFC)
    weights = output_file("the share of each run (column) in each run's reference (.npy)")


class DynamicIsfc(Step):
    input_spec = _DynamicInputs
    output_spec = _DynamicOutputs

    def _compute(self) -> dict[str, Any]:
        inputs = self.inputs
        series = stack_series(inputs.series, self._optional("n_volumes"))
        n_runs, n_volumes, n_regions = series.shape
        if not 3 <= inputs.window <= n_volumes:
            raise InputError(f"the window must be 3 to {n_volumes} volumes, not {inputs.window}")
        weights = reference_weights(
            number_names(self._optional("subjects") or range(n_runs)),
            number_names(self._optional("repeats") or [""] * n_runs),
            np.array(self._optional("reference") or [True] * n_runs),
            size=inputs.reference_size,
            folds=inputs.folds,
            seed=inputs.seed,
        )
        n_windows = len(window_starts(n_volumes, inputs.window, inputs.step))
        shape = (n_runs, n_windows, n_regions * (n_regions - 1) // 2)
        out = self._create_array("isfc", shape)
        windowed_isfc(series, weights, inputs.window, inputs.step, out=out.view(np.ndarray))
        return {
            "isfc": str(self._path("isfc.npy")),
            "weights": self._save_array("weights", weights),
        }


class _TransientsInputs(StepInputs):
    isfc = input_file(ISFC)
    rest = input_file("the same, of resting-state runs")
    alphas = traits.List(traits.Float, mandatory=True, desc="tail shares of the ISFC at rest")


class _TransientsOutputs(StepOutputs):
    counts = output_file("alpha x run x edge counts of windows beyond the quantiles (.npy)")


class CountTransients(Step):
    input_spec = _TransientsInputs
    output_spec = _TransientsOutputs

    def _compute(self) -> dict[str, Any]:
        film, rest = (np.load(p, mmap_mode="r") for p in (self.inputs.isfc, self.inputs.rest))
        counts = count_transients(np.asarray(film), np.asarray(rest), np.array(self.inputs.alphas))
        return {"counts": self._save_array("counts", counts)}


class _SelectInputs(StepInputs):
    counts = input_file("alpha x run x edge counts of transients (.npy)")
    alphas = traits.List(traits.Float, mandatory=True, desc="the alphas of those counts")
    subjects = per_run("each run's subject", mandatory=True)
    groups = per_run("each run's group")
    motion = traits.List(traits.Float, desc="each run's mean displacement, as a covariate")
    participants = input_file("table of subjects' scores")
    columns = traits.List(traits.Str, mandatory=True, desc="the nuisance scores")
    alpha = traits.Float(0.05, usedefault=True, desc="uncorrected p that drops an edge")


class _SelectOutputs(StepOutputs):
    edges = output_file("numbers of the edges that are kept (.npy)")
    table = output_file("edges kept at each alpha (.tsv)")


class SelectEdges(Step):
    input_spec = _SelectInputs
    output_spec = _SelectOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        kept = np.array([~self._related(each) for each in np.load(self.inputs.counts)])
        n_kept = kept.sum(axis=1)
        chosen = int(np.argmin(n_kept))
        if n_kept[chosen] < 3:
            raise InputError(
                f"--nuisance leaves {n_kept[chosen]} of {kept.shape[1]} edges; name fewer scores, "
                "or lower --nuisance-alpha"
            )
        table = pd.DataFrame({"alpha": self.inputs.alphas, "edges_kept": n_kept})
        table["chosen"] = table.index == chosen
        return {
            "edges": self._save_array("edges", np.flatnonzero(kept[chosen])),
            "table": self._save_table("edge_selection", table),
        }

    def _related(self, counts: np.ndarray) -> np.ndarray:
        from natflow.study._participants import read_participants

        inputs, people = self.inputs, number_names(self.inputs.subjects)
        first_runs = np.unique(people, return_index=True)[1]
        scores = read_participants(inputs.participants).scores(inputs.subjects, inputs.columns)
        groups = number_names(self._optional("groups") or [""] * len(people))[first_runs]
        motion = mean_by_person(np.array(self._optional("motion") or 0.0 * people), people)
        counts = mean_by_person(counts, people)
        related = [
            related_edges(counts, s, groups, motion, inputs.alpha) for s in scores[first_runs].T
        ]
        return np.any(related, axis=0)
