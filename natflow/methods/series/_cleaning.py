"""Removing trends, nuisance signals and head motion. T volumes, F features, N signals."""

import numpy as np

from natflow.methods.resampling._draws import feature_blocks

_HEAD_RADIUS_MM = 50.0
# A block and its fitted values stay in the processor's cache.
_VALUES_PER_BLOCK = 100_000


def framewise_displacement(motion: np.ndarray) -> np.ndarray:
    """Return Power's (T,) displacement from (T, 6) translations (mm) and rotations (radians)."""
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return steps[:, :3].sum(axis=1) + _HEAD_RADIUS_MM * steps[:, 3:].sum(axis=1)


def moved_frames(displacement: np.ndarray, limit: float) -> np.ndarray:
    """Return the (T,) mask of frames that moved further than ``limit``, and of those after them."""
    moved = displacement > limit
    return moved | np.concatenate([[False], moved[:-1]])


def spline_weights(replaced: np.ndarray) -> np.ndarray:
    """Return the (replaced, kept) matrix that interpolates frames by a natural cubic spline.

    Frames before the first kept one or after the last take its value: a cubic runs away there.
    """
    from scipy.interpolate import CubicSpline

    kept = np.flatnonzero(~replaced)
    if kept.size < 2:
        raise ValueError("fewer than two frames are left to interpolate from")
    times = np.clip(np.flatnonzero(replaced), kept[0], kept[-1])
    return np.hstack(
        [
            CubicSpline(
                kept, np.eye(kept.size, block.stop - block.start, -block.start), bc_type="natural"
            )(times)
            for block in feature_blocks(kept.size, 256)
        ]
    )


def _cosine_count(n_volumes: int, high_pass: float, tr: float | None) -> int:
    if high_pass and not tr:
        raise ValueError("a high-pass filter needs the repetition time")
    return min(n_volumes - 1, int(2 * n_volumes * high_pass * (tr or 0) + 1e-9))


def nuisance_count(n_volumes: int, detrend: int, high_pass: float, tr: float | None) -> int:
    """Return how many regressors the mean, the trends and the filter take."""
    return 1 + detrend + _cosine_count(n_volumes, high_pass, tr)


def nuisance_basis(
    confounds: np.ndarray, detrend: int, high_pass: float, tr: float | None
) -> np.ndarray:
    """Return an orthonormal, zero-mean basis of (T, N) confounds, trends and slow cosines."""
    n_volumes = len(confounds)
    orders = np.arange(1, _cosine_count(n_volumes, high_pass, tr) + 1)
    cosines = np.cos(np.pi / n_volumes * np.outer(np.arange(n_volumes) + 0.5, orders))
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_volumes), detrend)[:, 1:]
    design = np.hstack([confounds, trends, cosines])
    size = np.linalg.norm(design, axis=0)
    design = design - design.mean(axis=0)
    spread = np.linalg.norm(design, axis=0)
    varies = spread > 1e-10 * size
    if not varies.any():
        return design[:, :0]
    basis, singular, _ = np.linalg.svd(design[:, varies] / spread[varies], full_matrices=False)
    return basis[:, singular > 1e-8 * singular[0]]


def clean(
    series: np.ndarray,
    confounds: np.ndarray | None = None,
    *,
    detrend: int = 0,
    high_pass: float = 0.0,
    tr: float | None = None,
    replaced: np.ndarray | None = None,
    blanked: int = 0,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Interpolate frames, then remove confounds, trends and slow waves in one regression.

    One regression, because a filter applied afterwards would bring part of the confounds back.

    Parameters
    ----------
    series : (T, F) array
        Read in blocks of features, so it may be memory-mapped.
    confounds : (T, N) array, optional
    detrend : int
        Order of the polynomial trend.
    high_pass : float
        Cosines up to this frequency, in Hz, are removed. Needs ``tr``, in seconds.
    replaced : (T,) bool array, optional
        Frames to interpolate, in the series and in the confounds alike.
    blanked : int
        First volumes that get a regressor each, which sets them to the feature's mean.
    out : (T, F) array, optional
        May be ``series`` itself.

    Returns
    -------
    (T, F) float32 array
        Each feature keeps its mean. One with a missing value in a kept frame is NaN throughout.
    """
    n_volumes, n_features = series.shape
    signals = np.empty((n_volumes, 0)) if confounds is None else np.array(confounds, dtype=float)
    if len(signals) != n_volumes or not np.isfinite(signals).all():
        raise ValueError("the confounds must have a value for every volume")
    replaced = np.zeros(n_volumes, bool) if replaced is None else replaced
    weights = spline_weights(replaced) if replaced.any() else np.empty((0, n_volumes))
    signals[replaced] = weights @ signals[~replaced]
    signals = np.hstack([signals, np.eye(n_volumes, blanked)])
    precision = np.result_type(series, np.float32)
    basis = nuisance_basis(signals, detrend, high_pass, tr).astype(precision)
    weights, average = weights.astype(precision), np.full(n_volumes, 1 / n_volumes, precision)
    first_kept = int(np.argmin(replaced))
    out = np.empty(series.shape, np.float32) if out is None else out
    for features in feature_blocks(n_features, max(256, _VALUES_PER_BLOCK // n_volumes)):
        with np.errstate(invalid="ignore"):
            # Without its level, a series loses nothing in single precision.
            level = np.array(series[first_kept, features], precision)
            block = series[:, features] - level
            if len(weights):
                block[replaced] = weights @ block[~replaced]
            mean = average @ block
            block -= mean
            fit = basis.T @ block
            block -= basis @ fit
        # What is left of a series that was all nuisance is rounding, and must count as flat.
        block[:, np.einsum("tf,tf->f", block, block) < 1e-10 * np.einsum("nf,nf->f", fit, fit)] = 0
        np.add(block, np.where(np.isfinite(mean), level + mean, np.nan), out=out[:, features])
    return out
