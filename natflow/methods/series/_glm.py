"""The general linear model of one run, by nilearn, on a time x feature array.

Shapes: T volumes, F features, P regressors, C contrasts, N nuisance signals, S subjects.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_FEATURES_PER_BLOCK = 20_000
# The haemodynamic response has died away after this long.
_RESPONSE_SECONDS = 32.0


@dataclass(frozen=True)
class Design:
    """A design matrix whose first columns are the regressors of interest.

    Attributes
    ----------
    matrix : (T, P) array
    conditions : tuple
        The names of the first columns. Nuisance signals, drifts and a constant follow.
    """

    matrix: np.ndarray
    conditions: tuple[Hashable, ...]

    def contrast(self, weights: Mapping[Hashable, float]) -> np.ndarray:
        """Return the (P,) contrast with these weights by condition, and zero elsewhere."""
        vector = np.zeros(self.matrix.shape[1])
        for condition, weight in weights.items():
            if condition not in self.conditions:
                raise ValueError(f"the design has no condition {condition!r}")
            vector[self.conditions.index(condition)] = weight
        return vector


@dataclass(frozen=True)
class GLMFit:
    """Contrast estimates; NaN where a feature's series is flat or has missing values.

    Attributes
    ----------
    effect, variance : (C, F) arrays
    dof : int
        The residual degrees of freedom.
    """

    effect: np.ndarray
    variance: np.ndarray
    dof: int

    @property
    def t(self) -> np.ndarray:
        """The (C, F) t statistics."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.effect / np.sqrt(self.variance)

    @property
    def z(self) -> np.ndarray:
        """The (C, F) normal scores with the tail areas of the t statistics."""
        tail = np.maximum(special.stdtr(self.dof, -np.abs(self.t)), np.finfo(float).tiny)
        return -np.sign(self.t) * special.ndtri(tail)


def event_design(
    onsets: ArrayLike,
    durations: ArrayLike,
    conditions: Sequence[Hashable],
    n_volumes: int,
    tr: float,
    *,
    hrf: str | None = "spm",
    nuisance: np.ndarray | None = None,
    high_pass: float | None = None,
) -> Design:
    """Build the design of a run with one box-car regressor per condition.

    Parameters
    ----------
    onsets, durations : array-like
        Seconds, from the first of the T volumes.
    conditions : sequence
        Each event's condition. Columns follow the order of first appearance, so
        ``range(len(onsets))`` gives one regressor per event.
    n_volumes : int
    tr : float
    hrf : {"spm", "glover", None}
        The response that the box-cars are convolved with; None leaves them as they are.
    nuisance : (T, N) array, optional
    high_pass : float, optional
        Add cosine drifts slower than this, in Hz.
    """
    from nilearn.glm.first_level import compute_regressor

    events = np.array([onsets, durations, np.ones(len(conditions))], dtype=float)
    names = tuple(dict.fromkeys(conditions))
    # Events that ended long before the first volume leave no trace, and nilearn warns of them.
    ends = events[0] + events[1]
    events[0] = np.maximum(events[0], -_RESPONSE_SECONDS)
    events[1] = np.maximum(ends - events[0], 0)
    events[2, ends < -_RESPONSE_SECONDS] = 0
    times = np.arange(n_volumes) * float(tr)
    columns = []
    for name in names:
        chosen = events[:, [condition == name for condition in conditions]]
        columns.append(compute_regressor(chosen, hrf, times, min_onset=-_RESPONSE_SECONDS)[0])
    return regressor_design(np.hstack(columns), names, tr, nuisance=nuisance, high_pass=high_pass)


def regressor_design(
    regressors: np.ndarray,
    conditions: Sequence[Hashable],
    tr: float = 1.0,
    *,
    nuisance: np.ndarray | None = None,
    high_pass: float | None = None,
) -> Design:
    """Build a design from ready (T, len(conditions)) regressors, such as ratings.

    `tr` matters only with `high_pass`. The other parameters are those of `event_design`.
    """
    n_volumes = len(regressors)
    blocks = [np.reshape(regressors, (n_volumes, len(conditions)))]
    if nuisance is not None:
        blocks.append(np.reshape(nuisance, (n_volumes, -1)))
    blocks.append(_drifts(n_volumes, tr, high_pass))
    matrix = np.hstack(blocks, dtype=float)
    if not np.isfinite(matrix).all():
        raise ValueError("the regressors have missing values")
    return Design(matrix, tuple(conditions))


def fit_glm(
    series: np.ndarray,
    design: Design,
    contrasts: ArrayLike | None = None,
    *,
    noise_model: str = "ols",
) -> GLMFit:
    """Fit the design to each feature and estimate contrasts.

    Parameters
    ----------
    series : (T, F) array
        Read in blocks of features, so it may be memory-mapped.
    design : Design
    contrasts : (C, P) or (P,) array, optional
        From `Design.contrast`. By default one per condition: the betas.
    noise_model : {"ols", "ar1"}
        "ols" is enough when only effects go on to a group test or a classifier. A single run's
        t and z need "ar1".
    """
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import run_glm

    if contrasts is None:
        contrasts = np.eye(len(design.conditions), design.matrix.shape[1])
    matrix, weights = _full_rank(design, np.atleast_2d(np.asarray(contrasts, dtype=float)))
    effect, variance = np.full((2, len(weights), series.shape[1]), np.nan)
    for first in range(0, series.shape[1], _FEATURES_PER_BLOCK):
        block = np.asarray(series[:, first : first + _FEATURES_PER_BLOCK], dtype=float)
        usable = np.flatnonzero(np.isfinite(block).all(axis=0) & (block != block[0]).any(axis=0))
        if not usable.size:
            continue
        bins, fits = run_glm(block[:, usable], matrix, noise_model=noise_model)
        for row, contrast in enumerate(weights):
            estimate = compute_contrast(bins, fits, contrast, stat_type="t")
            effect[row, first + usable] = estimate.effect_size()
            variance[row, first + usable] = estimate.effect_variance()
    return GLMFit(effect, variance, matrix.shape[0] - matrix.shape[1])


def one_sample_t(effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Test subjects' (S, ...) effects against zero, leaving out NaN; give t and two-sided p.

    Both are NaN where fewer than two subjects have a value, or all have the same.
    """
    count = np.isfinite(effects).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(effects, axis=0, dtype=float) / count
        variance = np.nansum((effects - mean) ** 2, axis=0) / (count - 1)
        varies = variance > (np.finfo(np.float32).eps * mean) ** 2
        t = np.where(varies, mean / np.sqrt(variance / count), np.nan)
    return t, 2 * special.stdtr(np.maximum(count - 1, 1), -np.abs(t))


def _drifts(n_volumes: int, tr: float, high_pass: float | None) -> np.ndarray:
    """The cosine drifts, if any, and the constant."""
    if not high_pass:
        return np.ones((n_volumes, 1))
    from nilearn.glm.first_level import make_first_level_design_matrix

    times = np.arange(n_volumes) * float(tr)
    return make_first_level_design_matrix(times, high_pass=high_pass).to_numpy()


def _full_rank(design: Design, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Restate the model on an orthonormal basis of the design's columns.

    Blocks that fill a whole run add up to the constant. Their differences are still defined,
    and this keeps them exact, while a contrast that the design cannot tell is refused.
    """
    norms = np.linalg.norm(design.matrix, axis=0)
    norms[norms < 1e-10 * norms.max()] = np.inf
    basis, singular, rows = np.linalg.svd(design.matrix / norms, full_matrices=False)
    kept = singular > 1e-8 * singular[0]
    if kept.sum() >= len(basis):
        raise ValueError(f"{len(basis)} volumes are too few for {len(norms)} regressors")
    scaled = contrasts / norms
    within = scaled @ rows[kept].T
    lost = np.linalg.norm(scaled - within @ rows[kept], axis=1)
    unknown = (lost > 1e-6 * np.linalg.norm(scaled, axis=1)) | contrasts[:, np.isinf(norms)].any(1)
    if unknown.any():
        involved = contrasts[unknown].any(axis=0)
        names = [str(name) for name, used in zip(design.conditions, involved, strict=False) if used]
        raise ValueError(
            f"the effect of {', '.join(names)} cannot be estimated: its events lie outside the "
            "run, or its regressor is a sum of the others"
        )
    return basis[:, kept], within / singular[kept]
