"""Partial least squares: the SVD of an effect space, its test and its bootstrap.

Shapes: K contrasts or scores, F features, L latent variables (LVs), D draws, N people.
A resampled effect space E is kept only as the small matrix E E', its Gram matrix.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import unit_series
from natflow.methods.resampling._draws import (
    bootstrap_counts,
    feature_blocks,
    p_against_null,
    permutation_draws,
)

# An LV this much weaker than the first is float32 rounding, or a redundant contrast.
_RANK_TOLERANCE = 1e-6
_BATCH_FLOATS = 4_000_000


@dataclass(frozen=True)
class LatentVariables:
    """E = U S V', with each LV's sign set so that its largest design salience is positive.

    Attributes
    ----------
    design : (K, L) array
        U.
    singular : (L,) array
        S, largest first.
    brain : (L, F) array
        V'; NaN at features that took no part.
    """

    design: np.ndarray
    singular: np.ndarray
    brain: np.ndarray

    @property
    def explained(self) -> np.ndarray:
        """Each LV's (L,) share of the effect space's sum of squares."""
        return self.singular**2 / np.sum(self.singular**2)


def leading_signs(columns: np.ndarray) -> np.ndarray:
    """Return the (L,) sign of each column's largest entry; of equal entries, the first's."""
    size = np.abs(columns)
    leading = np.argmax(size >= size.max(axis=0) * (1 - 1e-6), axis=0)
    return np.sign(columns[leading, np.arange(columns.shape[1])])


def decompose(effect: ArrayLike) -> LatentVariables:
    """Return the LVs of a (K, F) effect space, leaving out features that have a NaN."""
    effect = np.asarray(effect, dtype=float)
    usable = np.isfinite(effect).all(axis=0)
    if not effect[:, usable].any():
        raise ValueError("no feature has a value in every row")
    design, singular, rows = np.linalg.svd(effect[:, usable], full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    signs = leading_signs(design[:, kept])
    brain = np.full((kept.sum(), effect.shape[1]), np.nan)
    brain[:, usable] = rows[kept] * signs[:, None]
    return LatentVariables(design[:, kept] * signs, singular[kept], brain)


def gram_matrices(effects: np.ndarray) -> np.ndarray:
    """Return the (D, K, K) float64 E E' of (D, K, F) effect spaces; they add over features."""
    return (effects @ effects.swapaxes(-1, -2)).astype(float)


def singular_values(grams: np.ndarray) -> np.ndarray:
    """Return the (D, K) singular values, largest first, from (D, K, K) Gram matrices."""
    return np.sqrt(np.maximum(np.linalg.eigvalsh(grams)[..., ::-1], 0))


def lv_p_values(singular: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Test (L,) singular values against those of the same rank in a (D, >= L) null.

    The null is not rotated towards the observed LVs: that shrinks its first singular value,
    and so finds a first LV in noise.
    """
    return np.array([p_against_null(value, null[:, lv]) for lv, value in enumerate(singular)])


def aligned_designs(grams: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return each sample's (D, K, L) design LVs in the order and sign of the (K, L) observed.

    Nothing is rotated, so LVs that the data cannot tell apart get wide intervals.
    """
    from scipy.optimize import linear_sum_assignment

    sampled = np.linalg.eigh(grams)[1]
    cosines = design.T @ sampled
    order = np.array([linear_sum_assignment(-(each**2))[1] for each in cosines])
    signs = np.where(np.take_along_axis(cosines, order[:, :, None], axis=2) < 0, -1, 1)
    return np.take_along_axis(sampled, order[:, None, :], axis=2) * signs.swapaxes(1, 2)


def salience_ratio(design: np.ndarray, effect: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the (L, F) saliences U' E over their SD; NaN where that is only rounding."""
    varies = variance > (1e-6 * np.abs(effect).max(axis=0)) ** 2
    return design.T @ effect / np.sqrt(np.where(varies, variance, np.nan))


class SalienceSpread:
    """The running SD of bootstrapped brain saliences V S, aligned to the observed LVs.

    Rotating a sample's design LVs onto the observed U (Procrustes) turns its V S into E' U, so
    no sample needs an SVD.
    """

    def __init__(self, design: np.ndarray, effect: np.ndarray) -> None:
        """Start from the (K, L) design LVs and the observed (K, F) effect space."""
        self._design, self._effect = design, effect
        self._n = 0
        self._sum, self._squares = np.zeros((2, design.shape[1], effect.shape[1]))

    def add(self, effects: np.ndarray) -> None:
        """Take in (D, K, F) bootstrapped effect spaces."""
        # Deviations from the observed keep the sum of squares exact in float32.
        moved = self._design.T.astype(effects.dtype) @ (
            effects - self._effect.astype(effects.dtype)
        )
        self._n += len(effects)
        self._sum += moved.sum(axis=0)
        self._squares += np.einsum("dlf,dlf->lf", moved, moved)

    def pseudo_z(self) -> np.ndarray:
        """Return the (L, F) observed saliences over their SD; NaN where they never vary."""
        variance = (self._squares - self._sum**2 / max(self._n, 1)) / max(self._n - 1, 1)
        return salience_ratio(self._design, self._effect, variance)


def _standardise(table: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    unit, valid = unit_series(np.asarray(table))
    return unit.astype(float), valid


def score_pls(brain: ArrayLike, scores: ArrayLike) -> LatentVariables:
    """Decompose the correlations, over people, of (N, K) scores with (N, F) brain values.

    A feature that is constant, or that someone lacks, takes no part.
    """
    (x, usable), (y, varies) = _standardise(brain), _standardise(scores)
    if len(x) != len(y):
        raise ValueError(f"{len(x)} rows of brain values do not match {len(y)} rows of scores")
    if not varies.all():
        raise ValueError("a score is constant or has missing values")
    return decompose(np.where(usable, y.T @ x, np.nan))


def score_pls_null(brain: ArrayLike, scores: ArrayLike, draws: range, seed: int) -> np.ndarray:
    """Return the (D, K) singular values of `score_pls` when people's scores are permuted."""
    x, y = _standardise(brain)[0], _standardise(scores)[0]
    similarity = x @ x.T
    null = np.empty((len(draws), y.shape[1]))
    for batch in feature_blocks(len(draws), _BATCH_FLOATS // y.size):
        permuted = y[permutation_draws(seed, "pls/permutation", draws[batch], len(y))]
        null[batch] = singular_values(permuted.swapaxes(1, 2) @ (similarity @ permuted))
    return null


def _inverse_norms(counts: np.ndarray, table: np.ndarray) -> np.ndarray:
    """1 / each column's centred norm in each (D, N) sample; 0 where the sample is constant."""
    squares = counts @ table**2 - (counts @ table) ** 2 / len(table)
    return 1 / np.sqrt(np.where(squares > 1e-10, squares, np.inf))


def score_pls_bootstrap(
    brain: ArrayLike, scores: ArrayLike, design: np.ndarray, draws: range, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Resample the people of `score_pls`, standardising each sample anew.

    Returns
    -------
    pseudo_z : (L, F) array
        The bootstrap ratios of the brain saliences.
    designs : (D, K, L) array
        Each sample's aligned design LVs, for intervals.
    """
    (x, usable), (y, _) = _standardise(brain), _standardise(scores)
    (n_people, n_scores), n_features = y.shape, x.shape[1]
    spread = SalienceSpread(design, y.T @ x)
    grams = np.empty((len(draws), n_scores, n_scores))
    for batch in feature_blocks(len(draws), _BATCH_FLOATS // (n_scores * (n_features + n_people))):
        counts = bootstrap_counts(seed, "pls/bootstrap", draws[batch], n_people).astype(float)
        centred = y.T - (counts @ y / n_people)[:, :, None]
        weights = centred * _inverse_norms(counts, y)[:, :, None] * counts[:, None, :]
        effects = (weights.reshape(-1, n_people) @ x).reshape(len(counts), n_scores, n_features)
        effects *= _inverse_norms(counts, x)[:, None, :]
        spread.add(effects)
        grams[batch] = gram_matrices(effects)
    return np.where(usable, spread.pseudo_z(), np.nan), aligned_designs(grams, design)
