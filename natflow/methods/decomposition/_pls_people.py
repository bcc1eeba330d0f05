"""What resampling people says of a PLS: the bootstrap, split halves and the jackknife.

Shapes: C conditions, K contrasts, L LVs, N people, R rows of M, F features, D draws.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from natflow.methods.decomposition._pls import SalienceSpread, gram_matrices
from natflow.methods.decomposition._pls_conditions import Condition, RowMeans, count_people
from natflow.methods.resampling._draws import bootstrap_counts, feature_blocks, uniform_draws

_BATCH_FLOATS = 1_000_000
_FEWEST_AT_ONCE = 128
_MOST_WEIGHTS = 4_000_000


class BlockMeans:
    """The conditions' means in one block of features, under any resampling of people."""

    def __init__(self, conditions: Sequence[Condition], rows: Sequence[np.ndarray]) -> None:
        """Take each condition's (R, F) rows; features that a condition lacks become zero."""
        self.usable = np.all([np.isfinite(each).any(axis=0) for each in rows], axis=0)
        self.complete = all(np.isfinite(each[:, self.usable]).all() for each in rows)
        self.conditions, self._given = conditions, rows
        self.rows = [np.where(self.usable, each, 0) for each in rows]
        self._means = [RowMeans(each) for each in self.rows]
        self.n_people = count_people(conditions)
        self.observed = self(np.ones((1, self.n_people)))[0]

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        """Return (D, C, F) means of samples that hold each person (D, N) times."""
        pairs = zip(self._means, self.conditions, strict=True)
        return np.stack([mean(each.weights(counts)) for mean, each in pairs]).swapaxes(0, 1)

    def or_observed(self, counts: np.ndarray) -> np.ndarray:
        """Return those means, with the observed one where a sample has nobody with a value."""
        means = self(counts)
        return means if self.complete else np.where(np.isnan(means), self.observed, means)

    def absent(self) -> np.ndarray:
        """Return how many people have no value at each feature, in its worst condition."""
        absent = np.zeros(len(self.usable), int)
        if not self.complete:
            for condition, rows in zip(self.conditions, self._given, strict=True):
                listed = len(np.unique(condition.people))
                absent = np.maximum(absent, listed - condition.people_with_values(rows))
        return absent

    def batches(self, n: int) -> list[slice]:
        """Cut n samples into batches that stay in the processor's cache."""
        size = max(_FEWEST_AT_ONCE, _BATCH_FLOATS // self.observed.size)
        return list(feature_blocks(n, min(size, _MOST_WEIGHTS // max(map(len, self.rows)))))


def _complete_samples(conditions: Sequence[Condition], counts: np.ndarray) -> np.ndarray:
    return np.all([condition.has_rows(counts) for condition in conditions], axis=0)


def bootstrap_samples(conditions: Sequence[Condition], n: int, seed: int) -> np.ndarray:
    """Return (<= n, N) counts of people; samples that would empty a condition are left out."""
    counts = bootstrap_counts(seed, "pls/bootstrap", range(n), count_people(conditions))
    return counts[_complete_samples(conditions, counts)].astype(np.float32)


def half_samples(conditions: Sequence[Condition], n: int, seed: int) -> np.ndarray:
    """Return (<= n, N) ones for the first of two halves, balanced over who saw what."""
    people = np.arange(count_people(conditions))
    seen = np.array([np.isin(people, condition.people) for condition in conditions]).T
    pattern = np.unique(seen, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(pattern + uniform_draws(seed, "pls/halves", range(n), len(people)), axis=1)
    first = ((np.argsort(order, axis=1) + np.arange(n)[:, None]) % 2).astype(np.float32)
    return first[_complete_samples(conditions, first) & _complete_samples(conditions, 1 - first)]


def bootstrap_block(
    means: BlockMeans, scores: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (L, F) pseudo-Z of (C, L) design scores, and (D, C, C) Gram matrices."""
    spread = SalienceSpread(scores, means.observed)
    grams = np.empty((len(counts), len(scores), len(scores)))
    for batch in means.batches(len(counts)):
        sampled = means.or_observed(counts[batch])
        spread.add(sampled)
        grams[batch] = gram_matrices(sampled)
    return np.where(means.usable, spread.pseudo_z(), np.nan), grams


def halves_block(means: BlockMeans, first: np.ndarray) -> np.ndarray:
    """Return the (D, 2 C, 2 C) Gram matrices of both halves' means, one above the other."""
    grams = np.empty((len(first), *[2 * len(means.observed)] * 2))
    for batch in means.batches(len(first)):
        both = np.concatenate([means(first[batch]), means(1 - first[batch])], axis=1)
        grams[batch] = gram_matrices(np.where(np.isnan(both).any(axis=1, keepdims=True), 0, both))
    return grams


def half_agreement(grams: np.ndarray, contrasts: np.ndarray, n_lvs: int) -> np.ndarray:
    """Return how well each LV of one half of the people holds in the other half, as (D, L).

    The first half's design LV is applied to both halves, and this is the cosine of the two brain
    patterns. The second half chose nothing, so an LV of noise scatters about zero.
    """
    n = len(contrasts)
    own, cross, other = (
        contrasts.T @ part @ contrasts
        for part in (grams[:, :n, :n], grams[:, :n, n:], grams[:, n:, n:])
    )
    design = np.linalg.eigh(own)[1][:, :, ::-1][:, :, :n_lvs]
    own, cross, other = (
        np.einsum("dkl,dkl->dl", design, part @ design) for part in (own, cross, other)
    )
    return cross / np.sqrt(np.maximum(own * other, np.finfo(float).tiny))


def pseudo_z_p(z: np.ndarray, n_people: ArrayLike, as_published: bool = False) -> np.ndarray:
    """Return two-sided p-values of (L, F) pseudo-Z scores from (F,) numbers of people.

    The paper reads them as normal. But the bootstrap's variance is short by (N - 1) / N and is
    itself estimated, so they follow a scaled t distribution.
    """
    if as_published:
        return 2 * special.ndtr(-np.abs(z))
    n = np.maximum(n_people, 2)
    return 2 * special.stdtr(n - 1, -np.abs(z) * np.sqrt(1 - 1 / n))


def jackknife_t(means: BlockMeans, weights: np.ndarray) -> np.ndarray:
    """Test one (C,) contrast of the means by leaving out each person that it involves.

    Where everyone has one row in each condition, this is exactly the one-sample t-test.

    Returns
    -------
    (3, F) array
        The estimate, its t, and the two-sided p.
    """
    involved = [each.people for each, w in zip(means.conditions, weights, strict=True) if w]
    people = np.unique(np.concatenate(involved))
    n = len(people)
    counts = np.ones((n, means.n_people), np.float32)
    counts[np.arange(n), people] = 0
    left_out = np.concatenate(
        [weights @ means.or_observed(counts[batch]) for batch in means.batches(n)]
    )
    estimate = np.where(means.usable, weights @ means.observed, np.nan)
    error = np.sqrt((n - 1) * left_out.var(axis=0))
    t = estimate / np.where(error > 1e-6 * np.abs(means.observed).max(axis=0), error, np.nan)
    dof = np.maximum(n - means.absent() - 1, 1)
    return np.stack([estimate, t, 2 * special.stdtr(dof, -np.abs(t))])
