"""Nulls of inter-subject and behavioural PLS. C conditions, D draws, T volumes, F features.

Each null returns the (D, C, C) Gram matrices of the conditions' surrogate means. These add over
blocks of features, and serve any contrasts.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from natflow._progress import tracked
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._shift_null import shifted_isc
from natflow.methods.decomposition._pls import gram_matrices
from natflow.methods.decomposition._pls_conditions import Condition, count_people
from natflow.methods.decomposition._rating_correlation import (
    scale_to_rated,
    shifted_rating_correlations,
    unit_rating,
)
from natflow.methods.resampling._draws import (
    draw_generator,
    feature_blocks,
    shift_draws,
    uniform_draws,
)
from natflow.methods.series._surrogates import aaft

# A circular shift of an AAFT surrogate is another one, so each surrogate serves this many draws.
DRAWS_PER_SURROGATE = 200
_BATCH_FLOATS = 32_000_000


def _grams(means: np.ndarray) -> np.ndarray:
    """Reduce (C, D, F) means, leaving out features that a condition lacks, as the SVD does."""
    lacking = ~np.isfinite(means.sum(axis=0))
    if lacking.any():
        means[:, lacking] = 0
    return gram_matrices(means.swapaxes(0, 1))


def _no_grams(conditions: Sequence[Condition], n_draws: int) -> np.ndarray:
    return np.zeros((n_draws, len(conditions), len(conditions)))


def _no_means(conditions: Sequence[Condition], n_draws: int, block: slice) -> np.ndarray:
    return np.zeros((len(conditions), n_draws, block.stop - block.start), np.float32)


def series_shift_null(
    conditions: Sequence[Condition], blocks: Sequence[slice], draws: range, seed: int
) -> np.ndarray:
    """Shift each person's series, at all features alike, which keeps their smoothness.

    A person is shifted by the same fraction in every condition, which keeps what their repeated
    viewings of one film have in common.
    """
    fractions = uniform_draws(seed, "pls/shift", draws, count_people(conditions))
    grams = _no_grams(conditions, len(draws))
    for block in tracked(blocks):
        units = [condition.unit(block) for condition in conditions]
        width = len(conditions) * (block.stop - block.start)
        for batch in feature_blocks(len(draws), _BATCH_FLOATS // width):
            means = _no_means(conditions, batch.stop - batch.start, block)
            for mean, condition, own in zip(means, conditions, units, strict=True):
                shifts = (fractions[batch, condition.people] * own.unit.shape[1]).astype(np.intp)
                mean[:] = shifted_isc(own.unit, own.valid, shifts)
            grams[batch] += _grams(means)
    return grams


def series_aaft_null(
    conditions: Sequence[Condition], blocks: Sequence[slice], draws: range, seed: int
) -> np.ndarray:
    """The paper's null: an AAFT surrogate per person, condition and feature."""
    grams = _no_grams(conditions, len(draws))
    surrogate_of = np.array(draws) // DRAWS_PER_SURROGATE
    for block in tracked(blocks):
        units = [condition.unit(block) for condition in conditions]
        for surrogate in np.unique(surrogate_of):
            rng = draw_generator(seed, f"pls/aaft/{block.start}", int(surrogate))
            served = np.flatnonzero(surrogate_of == surrogate)
            own = draws[served[0] : served[-1] + 1]
            means = _no_means(conditions, len(own), block)
            for index, given in enumerate(units):
                shuffled = np.stack([aaft(each.T.copy(), rng).T for each in given.unit])
                shifts = shift_draws(seed, f"pls/aaft-shift/{index}", own, *shuffled.shape[:2])
                means[index] = shifted_isc(shuffled, given.valid, shifts)
            grams[served] += _grams(means)
    return grams


def _rated_runs(condition: Condition) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Return each run's series, rating and weight."""
    assert condition.ratings is not None
    return list(zip(condition.series, condition.ratings, condition.weights()[0], strict=True))


def _mean_at_fractions(condition: Condition, block: slice, fractions: np.ndarray) -> np.ndarray:
    """Return the (D, F) mean correlation with the ratings shifted by fractions of their runs."""
    sums_by_length: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((), np.float32))
    for series, rating, weight in _rated_runs(condition):
        r = shifted_rating_correlations(unit_series(series[:, block])[0], rating)
        known = np.isfinite(r)
        terms = weight * np.stack([np.where(known, r, 0), known])
        sums_by_length[len(r)] = sums_by_length[len(r)] + terms
    total, weights = both = np.zeros((2, len(fractions), block.stop - block.start), np.float32)
    for length, sums in sums_by_length.items():
        both += sums[:, (fractions * length).astype(np.intp)]
    return total / np.where(weights > 0, weights, np.nan)


def rating_shift_null(
    conditions: Sequence[Condition], blocks: Sequence[slice], draws: range, seed: int
) -> np.ndarray:
    """Shift all ratings together, by one fraction of their runs.

    People who watch one film have similar ratings and similar series, even where the two are
    unrelated. Shifting them one by one would average that chance correlation away in the null
    but not in the data.
    """
    fractions = uniform_draws(seed, "pls/rating-shift", draws, 1)
    lengths = sorted({each.shape[0] for condition in conditions for each in condition.series})
    lags = (fractions * lengths).astype(np.intp)
    _, first, repeats = np.unique(lags, axis=0, return_index=True, return_inverse=True)
    grams = _no_grams(conditions, len(first))
    for block in tracked(blocks):
        means = [_mean_at_fractions(each, block, fractions[first, 0]) for each in conditions]
        grams += _grams(np.stack(means))
    return grams[repeats.ravel()]


def _rating_surrogates(rating: np.ndarray, stream: str, draws: range, seed: int) -> np.ndarray:
    """Return (D, T) unit surrogates of a rating; its gaps stay where they are."""
    regressor, rated = unit_rating(rating)
    repeated = np.tile(regressor[rated], (DRAWS_PER_SURROGATE, 1))
    first, skipped = divmod(draws.start, DRAWS_PER_SURROGATE)
    groups = range(first, (draws.stop - 1) // DRAWS_PER_SURROGATE + 1)
    drawn = np.concatenate([aaft(repeated, draw_generator(seed, stream, g)) for g in groups])
    surrogates = np.zeros((len(draws), len(rating)), np.float32)
    surrogates[:, rated] = drawn[skipped : skipped + len(draws)]
    return surrogates


def _mean_with_surrogates(
    condition: Condition, block: slice, surrogates: Sequence[np.ndarray]
) -> np.ndarray:
    total, weights = np.float32(0), np.float32(0)
    for (series, rating, weight), drawn in zip(_rated_runs(condition), surrogates, strict=True):
        unit = unit_series(series[:, block])[0]
        scale = scale_to_rated(unit, np.isfinite(rating))
        total += drawn @ (unit * (weight * np.nan_to_num(scale)))
        weights += weight * np.isfinite(scale)
    return total / np.where(weights > 0, weights, np.nan)


def rating_aaft_null(
    conditions: Sequence[Condition], blocks: Sequence[slice], draws: range, seed: int
) -> np.ndarray:
    """The paper's null: a new AAFT surrogate of each run's rating in each draw."""
    grams = _no_grams(conditions, len(draws))
    volumes = sum(each.shape[0] for condition in conditions for each in condition.series)
    groups_at_once = int(np.clip(_BATCH_FLOATS // (volumes * DRAWS_PER_SURROGATE), 1, 10))
    for batch in feature_blocks(len(draws), groups_at_once * DRAWS_PER_SURROGATE):
        surrogates = [
            [
                _rating_surrogates(rating, f"pls/rating-aaft/{index}/{run}", draws[batch], seed)
                for run, (_, rating, _) in enumerate(_rated_runs(condition))
            ]
            for index, condition in enumerate(conditions)
        ]
        for block in blocks:
            means = [
                _mean_with_surrogates(condition, block, drawn)
                for condition, drawn in zip(conditions, surrogates, strict=True)
            ]
            grams[batch] += _grams(np.stack(means))
    return grams


def null_grams(
    conditions: Sequence[Condition],
    blocks: Sequence[slice],
    draws: range,
    seed: int,
    as_published: bool = False,
) -> np.ndarray:
    """Run the null that suits the conditions: of their ratings if they have any."""
    if conditions[0].ratings is None:
        null = series_aaft_null if as_published else series_shift_null
    else:
        null = rating_aaft_null if as_published else rating_shift_null
    return null(conditions, blocks, draws, seed)
