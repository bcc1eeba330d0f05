"""The columns of a confound table, under fMRIPrep's names. Shapes: T volumes, N voxels."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from natflow.methods.series._cleaning import framewise_displacement, nuisance_basis

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
REGIONS = ("global_signal", "csf", "white_matter", "out_of_brain")
OUTLIER_MM = 0.5
_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
_COMPONENTS = 6
_DRIFT_HZ = 1 / 128
# The columns that do not depend on a run's length or motion.
COLUMNS = (
    *(name + ending for name in (*REGIONS, *MOTION) for ending in _EXPANSIONS),
    *(f"a_comp_cor_{index:02}" for index in range(_COMPONENTS)),
    "dvars",
    "std_dvars",
    "framewise_displacement",
)


def _expanded(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    change = np.diff(values, prepend=np.nan)
    forms = (values, change, values**2, change**2)
    return {name + ending: form for ending, form in zip(_EXPANSIONS, forms, strict=True)}


def dvars(brain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (T,) DVARS of (T, N) series scaled to a median of 1000, and its standard form.

    The second is divided by what stationary voxels with this spread and autocorrelation give.
    """
    change = np.sqrt([np.mean((b - a) ** 2) for a, b in pairwise(brain)])
    change = np.concatenate([[np.nan], change])
    sample = brain[:, :: max(1, brain.shape[1] // 5000)].astype(float)
    centred = sample - sample.mean(axis=0)
    spread = np.subtract(*np.percentile(centred, [75, 25], axis=0)) / 1.349
    with np.errstate(divide="ignore", invalid="ignore"):
        lag_one = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
        expected = np.mean(np.sqrt(2 * (1 - np.nan_to_num(lag_one))) * spread)
        return 1000 * change / np.median(sample), change / expected


def unsteady_volumes(global_signal: np.ndarray) -> int:
    """Count the first volumes that are still bright, before magnetisation has settled."""
    early = global_signal[:50]
    usual = np.median(early)
    bright = early - usual > max(0.02 * usual, 8 * np.median(np.abs(early - usual)))
    return int(np.argmin(bright))


def cosine_drifts(n_volumes: int, tr: float | None) -> np.ndarray:
    """Return the (T, K) cosines slower than 128 s; none without a TR."""
    orders = np.arange(1, min(n_volumes - 1, int(2 * n_volumes * (tr or 0) * _DRIFT_HZ)) + 1)
    phases = np.pi / n_volumes * np.outer(np.arange(n_volumes) + 0.5, orders)
    return np.sqrt(2 / n_volumes) * np.cos(phases)


def compcor(series: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """Return the first (T, K) principal components of (T, N) series, after drifts and scaling."""
    basis = nuisance_basis(drifts, 0, 0.0, None)
    centred = series - series.mean(axis=0, dtype=float)
    centred -= basis @ (basis.T @ centred)
    spread = centred.std(axis=0)
    scaled = centred[:, spread > 0] / spread[spread > 0]
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    return vectors[:, values > 1e-9 * max(values[-1], 1)][:, ::-1][:, :_COMPONENTS]


def confound_columns(
    regions: Mapping[str, np.ndarray], motion: np.ndarray, tr: float | None
) -> dict[str, np.ndarray]:
    """Return the table from the (T, N) series of each of ``REGIONS`` and (T, 6) motion.

    A region without voxels gets no column.
    """
    columns: dict[str, np.ndarray] = {}
    for name in REGIONS:
        if regions[name].size:
            columns |= _expanded(name, regions[name].mean(axis=1, dtype=float))
    columns["dvars"], columns["std_dvars"] = dvars(regions["global_signal"])
    displacement = framewise_displacement(motion)
    columns["framewise_displacement"] = np.concatenate([[np.nan], displacement[1:]])
    drifts = cosine_drifts(len(motion), tr)
    components = compcor(np.hstack([regions["csf"], regions["white_matter"]]), drifts)
    columns |= {f"a_comp_cor_{i:02}": values for i, values in enumerate(components.T)}
    columns |= {f"cosine{i:02}": values for i, values in enumerate(drifts.T)}
    for frame in range(unsteady_volumes(columns["global_signal"])):
        columns[f"non_steady_state_outlier{frame:02}"] = 1 * (np.arange(len(motion)) == frame)
    for name, values in zip(MOTION, motion.T, strict=True):
        columns |= _expanded(name, values)
    for i, frame in enumerate(np.flatnonzero(displacement > OUTLIER_MM).tolist()):
        columns[f"motion_outlier{i:02}"] = 1 * (np.arange(len(motion)) == frame)
    return columns
