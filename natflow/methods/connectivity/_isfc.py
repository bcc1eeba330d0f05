"""Inter-subject functional correlation (ISFC).

Shapes: N runs, T volumes, R regions, M windows, E edges. Edges are numbered as in
``numpy.triu_indices(R, 1)``.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._unit_block import unit_block
from natflow.methods.series._axes import subject_series


def number_names(names: Sequence[Hashable]) -> np.ndarray:
    """Return each name's number, counting the different names in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names], dtype=np.intp)


def window_starts(n_volumes: int, window: int, step: int) -> np.ndarray:
    """Return the (M,) first volumes of the windows that fit in a run."""
    return np.arange(0, n_volumes - window + 1, step)


def edge_regions(n_edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the two (E,) regions of each edge."""
    first, second = np.triu_indices(round((1 + np.sqrt(1 + 8 * n_edges)) / 2), 1)
    return first, second


def with_references(
    series: np.ndarray, weights: np.ndarray, against_mean: bool, n_windows: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Unit series and their weighted references, both (N, T, R) and NaN where there is none."""
    block = unit_block(series, n_windows * series.shape[2])
    own, valid = block.unit, block.valid
    others = (weights @ own.reshape(len(own), -1)).reshape(own.shape)
    scale = np.linalg.norm(others, axis=1) if against_mean else weights @ valid.astype(np.float32)
    others /= np.where(scale > 1e-6, scale, np.nan)[:, None, :]
    if not valid.all():
        own.transpose(0, 2, 1)[~valid] = np.nan
    return own, others


def symmetrised(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(A'B + B'A) / 2 for each run, as one product."""
    left = np.concatenate([own, others], axis=1) * np.float32(0.5)
    return left.transpose(0, 2, 1) @ np.concatenate([others, own], axis=1)


def isfc(series: ArrayLike) -> np.ndarray:
    """Correlate each subject's regions with those of the other subjects' mean.

    Parameters
    ----------
    series : (S, T, R) array
        Each series is z-scored before the mean is taken.

    Returns
    -------
    (S, R, R) array
        Symmetrised, with the leave-one-out ISC on the diagonal. NaN at a subject's flat or
        incomplete regions, which are left out of the others' references.
    """
    series = subject_series(series)
    if len(series) < 2:
        raise ValueError("series must be subjects x volumes x regions, with two subjects or more")
    weights = 1 - np.eye(len(series), dtype=np.float32)
    return symmetrised(*with_references(series, weights, against_mean=True))
