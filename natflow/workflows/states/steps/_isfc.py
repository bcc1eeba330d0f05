"""ISFC, over whole runs and in windows."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Count, SeriesFile
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import Outputs, create_array
from natflow.interfaces._step import step
from natflow.methods.connectivity._isfc import isfc, number_names, window_starts
from natflow.methods.connectivity._reference import reference_weights
from natflow.methods.connectivity._windowed_isfc import isfc_in_windows
from natflow.workflows.states.steps._sizes import NUMBA_GB, WINDOWS, isfc_gb, useful_threads


def stack_series(paths: Sequence[Path], n_volumes: int | None = None) -> np.ndarray:
    """Return runs as one (N, T, R) array, each cut to ``n_volumes`` if that is given."""
    runs = [np.load(path, mmap_mode="r")[:n_volumes] for path in paths]
    for path, run in zip(paths, runs, strict=True):
        if len(run) != len(runs[0]):
            raise InputError(
                f"the input 'series' needs runs of one length, but {path} has {len(run)} volumes "
                f"and {paths[0]} has {len(runs[0])}"
            )
    return np.stack(runs, dtype=np.float32)


def _static_needs(size: DataSize = WINDOWS) -> Needs:
    return Needs(9 * size.gb + 4e-9 * size.runs * size.features**2)


@step({"isfc": "Subject x region x region ISFC against the others' mean."}, needs=_static_needs)
def static_isfc(series: list[SeriesFile]) -> Outputs:
    """Correlate each subject's regions with those of the others' mean, over the whole run.

    Parameters
    ----------
    series
        Each subject's time x region series.
    """
    return {"isfc": isfc(list(stack_series(series)))}


def _dynamic_needs(size: DataSize = WINDOWS) -> Needs:
    return Needs(
        NUMBA_GB + 0.1 + isfc_gb(size),
        0.02 + 0.1 * isfc_gb(size),
        useful_threads(size),
        disk_gb=isfc_gb(size),
    )


@step(
    {
        "isfc": "Run x window x edge ISFC; edges as in numpy.triu_indices(regions, 1).",
        "weights": "The share of each run (column) in each run's reference.",
    },
    needs=_dynamic_needs,
)
def dynamic_isfc(
    series: list[SeriesFile],
    window: int,
    step: Count = 1,
    subjects: Sequence[str] = (),
    repeats: Sequence[str] = (),
    reference: Sequence[bool] = (),
    reference_size: Count = 6,
    folds: Count = 500,
    n_volumes: int | None = None,
    seed: int = 0,
    num_threads: int = 1,
) -> Outputs:
    """Compute each run's ISFC in sliding windows, against random sets of reference runs.

    Parameters
    ----------
    series
        Each run's time x region series.
    window
        Volumes in a window.
    step
        Volumes from one window to the next.
    subjects
        Each run's subject; all differ if not given.
    repeats
        Which viewing each run is; reference sets are balanced over them.
    reference
        Whether each run may be a reference; all may if not given.
    reference_size
        Runs in a reference set.
    folds
        Number of random reference sets.
    n_volumes
        Use only this many volumes of each run.
    seed
        Seed of the reference sets.
    """
    runs = stack_series(series, n_volumes)
    n_runs, length, n_regions = runs.shape
    if not 3 <= window <= length:
        raise InputError(f"the window must be 3 to {length} volumes, not {window}")
    weights = reference_weights(
        number_names(subjects or range(n_runs)),
        number_names(repeats or [""] * n_runs),
        np.array(reference or [True] * n_runs),
        size=reference_size,
        folds=folds,
        seed=seed,
    )
    n_windows = len(window_starts(length, window, step))
    out = create_array("isfc", (n_runs, n_windows, n_regions * (n_regions - 1) // 2))
    isfc_in_windows(runs, weights, window, step, out=out.view(np.ndarray), threads=num_threads)
    return {"isfc": out, "weights": weights}
