"""Each null against a plain version, and the default ones against their error rate."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.cases._pls_studies import first_p, rating_study, synchrony_study
from natflow.methods.correlation._isc import unit_series
from natflow.methods.decomposition._pls_conditions import Condition
from natflow.methods.decomposition._pls_nulls import null_grams
from natflow.methods.resampling._draws import uniform_draws
from natflow.methods.series._surrogates import aaft
from tests.plain_pls import plain_mean, uneven_conditions

WHOLE, HALVES = [slice(0, 7)], [slice(0, 3), slice(3, 7)]


def plain_gram(conditions):
    means = np.array([plain_mean(each) for each in conditions])
    means = means[:, np.isfinite(means).all(axis=0)]
    return means @ means.T


@pytest.mark.parametrize("n_draws", [5, 1000])
def test_series_null_equals_rolling_each_person(n_draws):
    conditions = uneven_conditions(rated=False)
    grams = null_grams(conditions, HALVES, range(n_draws), seed=3)
    fractions = uniform_draws(3, "pls/shift", range(n_draws), 6)
    for draw in (0, 1, n_draws - 1):
        rolled = [
            Condition(
                [
                    np.roll(series, int(fractions[draw, person] * len(series)), axis=0)
                    for series, person in zip(each.series, each.people, strict=True)
                ],
                each.people,
            )
            for each in conditions
        ]
        np.testing.assert_allclose(grams[draw], plain_gram(rolled), atol=1e-6)


def test_rating_null_equals_rolling_all_ratings_with_their_gaps():
    conditions = uneven_conditions(rated=True)
    grams = null_grams(conditions, HALVES, range(300), seed=3)
    for draw in (0, 1, 150, 299):
        fraction = uniform_draws(3, "pls/rating-shift", range(draw, draw + 1), 1).item()
        rolled = [
            Condition(c.series, c.people, [np.roll(r, int(fraction * len(r))) for r in c.ratings])
            for c in conditions
        ]
        np.testing.assert_allclose(grams[draw], plain_gram(rolled), atol=1e-6)


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize("rated", [False, True])
def test_a_draw_does_not_depend_on_its_chunk(rated, as_published):
    conditions = uneven_conditions(rated)
    whole = null_grams(conditions, HALVES, range(450), 1, as_published)
    by_draws = [
        null_grams(conditions, HALVES, draws, 1, as_published)
        for draws in (range(130), range(130, 450))
    ]
    by_blocks = [null_grams(conditions, [block], range(450), 1, as_published) for block in HALVES]
    np.testing.assert_allclose(np.concatenate(by_draws), whole, atol=1e-6)
    np.testing.assert_allclose(sum(by_blocks), whole, atol=1e-6)
    assert not np.allclose(whole, null_grams(conditions, HALVES, range(450), 2, as_published))


def test_shifted_surrogates_give_the_null_of_a_new_surrogate_per_draw():
    condition = synchrony_study(0, (0.5,))[0]
    series, rng = np.stack(condition.series)[:6, :, :20], np.random.default_rng(0)
    fresh = []
    for _ in range(400):
        unit = unit_series(aaft(series.swapaxes(1, 2), rng).swapaxes(1, 2))[0]
        fresh.append(np.sum(((np.sum(unit.sum(axis=0) ** 2, axis=0) - 6) / 30) ** 2))
    shifted = null_grams([Condition(series, np.arange(6))], [slice(0, 20)], range(2000), 0, True)
    assert stats.ks_2samp(shifted.ravel(), fresh).pvalue > 0.01


def test_published_rating_null_follows_plain_surrogates():
    conditions, rng = uneven_conditions(rated=True), np.random.default_rng(0)

    def shuffled(rating):
        surrogate, rated = rating.copy(), np.isfinite(rating)
        surrogate[rated] = aaft(rating[rated], rng)
        return surrogate

    plain = [
        np.trace(
            plain_gram(
                [Condition(c.series, c.people, [*map(shuffled, c.ratings)]) for c in conditions]
            )
        )
        for _ in range(120)
    ]
    ours = null_grams(conditions, WHOLE, range(2000), 0, as_published=True)
    assert stats.ks_2samp(np.trace(ours, axis1=1, axis2=2), plain).pvalue > 0.01


def hits(make, n, as_published=False):
    return sum(first_p(make(seed), seed, as_published) <= 0.05 for seed in range(n))


@pytest.mark.parametrize(
    "make", [synchrony_study, lambda seed: rating_study(seed, film=0.5)], ids=["series", "ratings"]
)
def test_first_lv_holds_its_error_rate_where_the_published_null_does_not(make):
    low, high = stats.binom.interval(0.995, 120, 0.05)
    assert low <= hits(make, 120) <= high
    assert hits(make, 20, as_published=True) > stats.binom.ppf(0.995, 20, 0.05)


def test_first_lv_finds_planted_effects():
    assert hits(lambda seed: synchrony_study(seed, (0.25,) * 3), 10) >= 9
    assert hits(lambda seed: rating_study(seed, film=0.5, effect=0.25), 10) >= 9
