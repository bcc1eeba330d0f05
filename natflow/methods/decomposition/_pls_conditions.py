"""The correlation matrix M of Lin et al., condition by condition, and its decomposition.

Shapes: C conditions, K contrasts, R rows of M, N people, T volumes, F features, D draws. Only
the mean of a condition's rows enters E = C' M, and any resampling of people is a weighting of
those rows. M is never stored: it is remade for one block of features at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import pair_counts, unit_series
from natflow.methods.correlation._unit_block import UnitBlock, unit_block
from natflow.methods.decomposition._pls import LatentVariables, decompose, leading_signs
from natflow.methods.decomposition._pls_stretches import stretch_members
from natflow.methods.decomposition._rating_correlation import rating_correlation
from natflow.methods.resampling._draws import feature_blocks

_BLOCK_FLOATS = 8_000_000
WIDEST_BLOCK = 256


@dataclass(frozen=True)
class Condition:
    """One condition's runs.

    Attributes
    ----------
    series : sequence of (T, F) arrays
        Without ratings: one per person, all of one length.
    people : array of int
        Whose each series is, numbered alike in all conditions.
    ratings : sequence of (T,) arrays, optional
        One per series, NaN in gaps. A person's runs then share that person's weight.
    """

    series: Sequence[Any]
    people: np.ndarray
    ratings: Sequence[np.ndarray] | None = None

    def unit(self, block: slice) -> UnitBlock:
        """Standardise a block of all series, which must be of one length."""
        return unit_block([x[:, block] for x in self.series], self.series[0].shape[1])

    def rows(self, block: slice) -> np.ndarray:
        """Return the (R, F) rows of M: equation 1, or with ratings equation 7."""
        return self.cut_up(block, 0)[0]

    def cut_up(self, block: slice, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Return those rows, and the (n, F) parts of their mean from n stretches of time."""
        if self.ratings is None:
            own = self.unit(block)
            at_volumes = own.unit.sum(axis=0) ** 2 - np.einsum("stf,stf->tf", own.unit, own.unit)
            members = stretch_members(len(at_volumes), n)
            return own.pairs(), members @ at_volumes / (2 * pair_counts(own.valid))
        runs = zip(self.series, self.ratings, strict=True)
        both = np.stack([rating_correlation(unit_series(x[:, block])[0], r, n) for x, r in runs])
        of_runs = both[:, 1:].reshape(len(both), -1)
        return both[:, 0], RowMeans(of_runs)(self.weights()).reshape(n, both.shape[2])

    def weights(self, counts: np.ndarray | None = None) -> np.ndarray:
        """Return the rows' (D, R) weights in samples that hold each person (D, N) times.

        Pairs are of two different people, so one who is drawn twice makes no pair with r = 1.
        """
        held = np.ones((1, len(self.people))) if counts is None else counts[:, self.people]
        held = held.astype(np.float32)
        if self.ratings is not None:
            return held / np.bincount(self.people)[self.people].astype(np.float32)
        first, second = np.triu_indices(len(self.people), 1)
        return held[:, first] * held[:, second]

    def people_with_values(self, rows: np.ndarray) -> np.ndarray:
        """Count at each of F features the people who are in a row that is not NaN."""
        if self.ratings is None:
            members = self.people[np.array(np.triu_indices(len(self.people), 1))]
        else:
            members = self.people[None]
        present = np.zeros((self.people.max() + 1, rows.shape[1]), bool)
        np.logical_or.at(present, members, np.isfinite(rows))
        return present.sum(axis=0)

    def has_rows(self, counts: np.ndarray) -> np.ndarray:
        """Tell which of the (D, N) samples leave this condition at least one row."""
        present = np.count_nonzero(counts[:, self.people], axis=1)
        return present >= (2 if self.ratings is None else 1)


def count_people(conditions: Sequence[Condition]) -> int:
    """Return N."""
    return 1 + max(int(condition.people.max()) for condition in conditions)


def blocks_of(conditions: Sequence[Condition]) -> list[slice]:
    """Return the feature blocks, whose bounds depend on the data's shape alone."""
    volumes = sum(each.shape[0] for condition in conditions for each in condition.series)
    size = int(np.clip(_BLOCK_FLOATS // volumes // 32 * 32, 32, WIDEST_BLOCK))
    return list(feature_blocks(conditions[0].series[0].shape[1], size))


class RowMeans:
    """Weighted means of (R, F) rows that skip NaN, for many weightings."""

    def __init__(self, rows: np.ndarray) -> None:
        known = np.isfinite(rows)
        self._filled = np.where(known, rows, 0).astype(np.float32)
        self._incomplete = np.flatnonzero(~known.all(axis=0))
        self._known = known[:, self._incomplete].astype(np.float32)

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        """Return the (D, F) means under (D, R) weights; NaN where no row is left."""
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = weights / weights.sum(axis=1, keepdims=True)
            means = shares @ self._filled
            if self._incomplete.size:
                means[:, self._incomplete] /= shares @ self._known
        return means


def condition_mean(condition: Condition) -> np.ndarray:
    """Return the (F,) mean of a condition's rows of M."""
    weights, blocks = condition.weights(), blocks_of([condition])
    if condition.ratings is None:
        return np.concatenate([condition.unit(block).mean() for block in blocks])
    return np.concatenate([RowMeans(condition.rows(block))(weights)[0] for block in blocks])


def condition_pls(means: ArrayLike, contrasts: ArrayLike | None = None) -> LatentVariables:
    """Decompose the effect space E = C' M of Lin et al. (2021, equation 4).

    Parameters
    ----------
    means : (C, F) array
        Each condition's mean correlation, between subjects or with a rating. A feature that is
        NaN in any condition takes no part.
    contrasts : (C, K) array, optional
        By default one column per condition.

    Returns
    -------
    LatentVariables
        With ``design`` (K, L), ``singular`` (L,), ``brain`` (L, F) and ``explained`` (L,). The
        design scores are ``contrasts @ design``; each LV's largest is positive.
    """
    means = np.asarray(means, dtype=float)
    contrasts = np.eye(len(means)) if contrasts is None else np.asarray(contrasts, dtype=float)
    if means.ndim != 2 or contrasts.ndim != 2 or len(contrasts) != len(means):
        raise ValueError("means and contrasts must each have one row per condition")
    usable = np.isfinite(means).all(axis=0)
    lvs = decompose(np.where(usable, contrasts.T @ np.where(usable, means, 0), np.nan))
    signs = leading_signs(contrasts @ lvs.design)
    return LatentVariables(lvs.design * signs, lvs.singular, lvs.brain * signs[:, None])
