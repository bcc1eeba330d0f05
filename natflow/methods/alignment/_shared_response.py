"""The deterministic shared response model (Chen et al. 2015) of one region.

Shapes: S subjects, T volumes, V features, C components.
"""

from collections.abc import Sequence

import numpy as np

from natflow.methods.alignment._procrustes import nearest_orthonormal

ITERATIONS = 10


def shared_response(
    series: Sequence[np.ndarray] | np.ndarray, components: int, iterations: int = ITERATIONS
) -> tuple[np.ndarray, np.ndarray]:
    """Fit (S, T, V) z-scores by alternating Procrustes fits and averaging.

    Returns the orthonormal (S, V, C) maps and the (T, C) shared response. A region with fewer
    features than ``components`` keeps as many as it has.
    """
    n_volumes, n_features = series[0].shape
    if components > n_volumes:
        raise ValueError(f"{components} components need as many volumes, not {n_volumes}")
    # Any start will do; a fixed one makes the fit repeatable.
    start = np.random.default_rng(0).standard_normal((n_features, min(components, n_features)))
    maps = [nearest_orthonormal(start).astype(np.float32)] * len(series)
    for _ in range(iterations):
        shared = _mean_response(series, maps)
        maps = [nearest_orthonormal(own.T @ shared) for own in series]
    shared = _mean_response(series, maps)
    axes = _axes(shared, sum(maps).sum(axis=0))  # type: ignore[union-attr]
    return np.stack(maps) @ axes, shared @ axes


def _mean_response(series: Sequence[np.ndarray] | np.ndarray, maps: list[np.ndarray]) -> np.ndarray:
    total = series[0] @ maps[0]
    for own, weights in zip(series[1:], maps[1:], strict=True):
        total += own @ weights
    return total / len(maps)


def _axes(shared: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the (C, C) rotation of the components, which the model itself leaves open.

    It matters once components are standardised. The first is the principal axis, usually the
    region's overall signal, which then no longer swamps the rest. The other axes are mixed evenly,
    so that standardising does not blow up the weak and noisy ones.
    """
    from scipy.fft import dct

    axes = np.linalg.eigh(shared.T.astype(float) @ shared)[1][:, ::-1]
    axes = axes * np.where(loadings @ axes < 0, -1, 1)
    if len(axes) > 2:
        axes[:, 1:] = dct(axes[:, 1:], type=4, norm="ortho", axis=1)
    return axes.astype(shared.dtype)


def standardising(maps: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Scale a (V, C) map's columns so that the components of (T, V) series have unit variance."""
    spread = (series @ maps).std(axis=0)
    return maps / np.where(spread > 1e-4 * spread.max(), spread, np.inf)


def group_basis(maps: np.ndarray) -> np.ndarray:
    """Return the orthonormal (V, C) map nearest the mean of (S, V, C) maps of any column scale."""
    lengths = np.linalg.norm(maps, axis=1, keepdims=True)
    return nearest_orthonormal((maps / np.where(lengths > 0, lengths, 1)).sum(axis=0))
