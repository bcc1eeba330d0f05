"""Permutation tests of a value per person and feature. N people, F features, D draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.resampling._draws import (
    feature_blocks,
    p_against_null,
    p_from_hits,
    permutation_draws,
    sign_draws,
)
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.methods.spaces._averaging import known_mean

Correction = Literal["fwe", "fdr", "none"]
Alternative = Literal["two-sided", "greater", "less"]
# From (N, F) values with 0 where missing, their (N, F) presence or None, and (D, N) designs.
Statistic = Callable[[np.ndarray, np.ndarray | None, np.ndarray], np.ndarray]

MIN_PEOPLE = 3
_FEATURES_AT_ONCE = 512
_DRAWS_AT_ONCE = 256


@dataclass(frozen=True)
class PermutationTest:
    """The result of a permutation test; each array is (F,), and NaN where there was no test.

    Attributes
    ----------
    effect
        The mean, the difference of means (first minus second), or the correlation with the score.
    statistic
        Student's t, Welch's t for two groups, or Pearson's r for a score.
    p
        P-values with the correction that was asked for.
    p_uncorrected
        P-values of each feature by itself.
    """

    effect: np.ndarray
    statistic: np.ndarray
    p: np.ndarray
    p_uncorrected: np.ndarray


def _count(weights: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    return weights.sum(axis=1, keepdims=True) if known is None else weights @ known


def _one_sample_t(values: np.ndarray, known: np.ndarray | None, signs: np.ndarray) -> np.ndarray:
    n = len(values) if known is None else known.sum(axis=0)
    sums = signs @ values
    spread = n * np.einsum("nf,nf->f", values, values) - sums**2
    return sums * np.sqrt((n - 1) / np.maximum(spread, 1e-12))


def _welch_t(values: np.ndarray, known: np.ndarray | None, in_first: np.ndarray) -> np.ndarray:
    squares, means, errors = values**2, [], []
    for weights in (in_first, 1 - in_first):
        n = _count(weights, known)
        n = np.where(n > 1, n, np.nan)
        means.append(weights @ values / n)
        errors.append((weights @ squares / n - means[-1] ** 2) / (n - 1))
    return (means[0] - means[1]) / np.sqrt(np.maximum(errors[0] + errors[1], 1e-12))


def _pearson_r(values: np.ndarray, known: np.ndarray | None, scores: np.ndarray) -> np.ndarray:
    n = len(values) if known is None else known.sum(axis=0)
    spread = _count(scores**2, known) - _count(scores, known) ** 2 / n
    spread = np.where(spread > 1e-12, spread, np.nan)
    return scores @ values / np.sqrt(spread * np.einsum("nf,nf->f", values, values))


def _scaled(values: np.ndarray, centre: bool) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Return values of size about 1 with 0 where missing, their presence, and what is testable."""
    known = np.isfinite(values)
    n, values = known.sum(axis=0), np.where(known, values, 0.0)
    mean = values.sum(axis=0) / np.maximum(n, 1)
    centred = np.where(known, values - mean, 0.0)
    sd = np.sqrt(np.einsum("nf,nf->f", centred, centred) / np.maximum(n, 1))
    testable = (n >= MIN_PEOPLE) & (sd > 1e-7 * np.abs(mean))
    values, known = (centred if centre else values)[:, testable] / sd[testable], known[:, testable]
    return values, None if known.all() else known.astype(float), testable


def _test(
    values: np.ndarray,
    statistic: Statistic,
    designs: np.ndarray,
    correction: Correction,
    alternative: Alternative,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the statistic, p and uncorrected p; the first of (1 + D, N) designs is true."""
    side = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    observed, hits = np.full((2, values.shape[1]), np.nan)
    largest = np.full(len(designs) - 1, -np.inf)
    for block in feature_blocks(values.shape[1], _FEATURES_AT_ONCE):
        scaled, known, testable = _scaled(
            values[:, block].astype(float), statistic is not _one_sample_t
        )
        own = statistic(scaled, known, designs[:1])[0]
        tested = ~np.isnan(own)
        scaled, known, own = (
            scaled[:, tested],
            None if known is None else known[:, tested],
            own[tested],
        )
        # A draw that repeats the observation must count as a hit despite rounding.
        mark, reached = side(own) - 1e-9 * (1 + np.abs(own)), np.zeros(len(own))
        for draws in feature_blocks(len(largest) * bool(len(own)), _DRAWS_AT_ONCE):
            null = side(statistic(scaled, known, designs[1:][draws]))
            # A draw that leaves a group too few values counts against the feature.
            reached += (~(null < mark)).sum(axis=0)
            largest[draws] = np.fmax(largest[draws], np.fmax.reduce(null, axis=1))
        where = block.start + np.flatnonzero(testable)[tested]
        observed[where], hits[where] = own, reached
    alone = p_from_hits(hits, len(largest))
    if correction == "fwe":
        return observed, np.maximum(p_against_null(side(observed), largest), alone), alone
    return observed, benjamini_hochberg(alone) if correction == "fdr" else alone, alone


def _people(name: str, values: ArrayLike, least: int = MIN_PEOPLE) -> np.ndarray:
    array = np.asarray(values)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2:
        raise ValueError(f"{name} must be people x features, but has the shape {array.shape}")
    if len(array) < least:
        raise ValueError(f"{name} needs at least {least} people, but has {len(array)}")
    return array


def _standard_score(score: ArrayLike, n_people: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the z-scores of those who have a score, and who they are."""
    score = np.asarray(score, float)
    if score.shape != (n_people,):
        raise ValueError(f"score needs a value for each of {n_people} people, not {score.shape}")
    has = np.isfinite(score)
    if has.sum() < MIN_PEOPLE or np.ptp(score[has]) == 0:
        raise ValueError(f"score needs to vary, among at least {MIN_PEOPLE} people who have one")
    return (score[has] - score[has].mean()) / score[has].std(), has


def permutation_test(
    first: ArrayLike,
    second: ArrayLike | None = None,
    *,
    paired: bool = False,
    score: ArrayLike | None = None,
    draws: int = 10_000,
    correction: Correction = "fwe",
    alternative: Alternative = "two-sided",
    seed: int = 0,
) -> PermutationTest:
    """Test a value per person at each feature: against zero, between two sets, or against a score.

    People must be independent of each other. Their leave-one-out ISC values are not: use the ISC
    tests for those. A missing value leaves that person out at that feature.

    Parameters
    ----------
    first : (N, F) array
        Alone, it is tested against zero by flipping signs.
    second : (M, F) array, optional
        Another group, permuted with the first; or the same people if ``paired``.
    paired : bool
    score : (N,) array, optional
        Correlate ``first``, or the paired difference, with this score by permuting it.
    draws : int
    correction : {"fwe", "fdr", "none"}
        "fwe" holds the family-wise error rate, by the largest statistic of each draw.
    alternative : {"two-sided", "greater", "less"}
    seed : int
    """
    if correction not in ("fwe", "fdr", "none") or alternative not in (
        "two-sided",
        "greater",
        "less",
    ):
        raise ValueError(
            "correction is fwe, fdr or none; alternative is two-sided, greater or less"
        )
    if draws < 1:
        raise ValueError("draws must be at least 1")
    are_groups = second is not None and not paired
    values = _people("first", first, 2 if are_groups else MIN_PEOPLE)
    if second is not None:
        other = _people("second", second, 2)
        if other.shape[1] != values.shape[1] or (paired and len(other) != len(values)):
            raise ValueError(f"second has the shape {other.shape}, but first has {values.shape}")
        if are_groups and score is not None:
            raise ValueError("a score needs one set of people: give second only if it is paired")
        values = (
            np.concatenate([values, other])
            if are_groups
            else np.subtract(values, other, dtype=float)
        )
    statistic: Statistic
    if score is not None:
        true, has = _standard_score(score, len(values))
        values, statistic, effect = values[has], _pearson_r, None
    elif are_groups:
        true, statistic = 1.0 * (np.arange(len(values)) < len(values) - len(other)), _welch_t
        effect = known_mean(values[true == 1]) - known_mean(other)
    else:
        true, statistic, effect = np.ones(len(values)), _one_sample_t, known_mean(values)
    if statistic is _one_sample_t:
        drawn = sign_draws(seed, "permutation", range(draws), len(true))
    else:
        drawn = true[permutation_draws(seed, "permutation", range(draws), len(true))]
    observed, p, alone = _test(values, statistic, np.vstack([true, drawn]), correction, alternative)
    effect = observed if effect is None else np.where(np.isnan(observed), np.nan, effect)
    return PermutationTest(effect, observed, p, alone)
