from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.cases.isc import group_p, interval_covers, synchronised
from natflow.methods import isc
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._isc_subjects import (
    group_differences,
    outliers,
    percentile_interval,
    weighted_isc,
)
from natflow.methods.resampling._draws import bootstrap_counts, uniform_draws


@pytest.mark.parametrize("n_subjects", [7, 85])
def test_resampled_isc_equals_listing_the_pairs(n_subjects):
    series = synchronised(np.random.default_rng(0), n_subjects, 30, 2, 0.3)
    series[2, :, 1] = np.nan
    counts = bootstrap_counts(0, "test", range(3), n_subjects)
    for found, row in zip(weighted_isc(*unit_series(series), counts), counts, strict=True):
        pairs = [(a, b) for a, b in combinations(np.repeat(range(n_subjects), row), 2) if a != b]
        r = [np.corrcoef(series[:, :, f])[tuple(np.transpose(pairs))] for f in range(2)]
        np.testing.assert_allclose(found, np.nanmean(r, axis=1), atol=1e-5)
    in_first = np.arange(n_subjects) < 4
    found = group_differences(*unit_series(series), in_first[None])[0]
    np.testing.assert_allclose(found, isc(series[in_first]) - isc(series[~in_first]), atol=1e-5)


@given(st.integers(0, 1000), st.integers(3, 40))
def test_intervals_equal_numpy_s_quantiles(seed, n):
    samples = np.random.default_rng(seed).normal(size=(n, 3))
    samples[0, 1] = np.nan
    expected = np.nanquantile(samples, [0.025, 0.975], axis=0)
    np.testing.assert_allclose(percentile_interval(samples, 0.95), expected)


@given(st.integers(0, 2**32 - 1), st.integers(0, 50))
def test_a_draw_depends_on_its_index_alone(seed, first):
    whole = uniform_draws(seed, "test", range(60), 3)
    np.testing.assert_array_equal(uniform_draws(seed, "test", range(first, 60), 3), whole[first:])


def test_intervals_cover_the_planted_isc():
    covered = interval_covers(np.random.default_rng(1), 16, 600, 0.3)
    assert covered.sum() >= stats.binom.ppf(0.001, 600, 0.95)


def test_the_group_test_holds_five_percent_and_finds_a_planted_difference():
    rng, in_first = np.random.default_rng(2), np.arange(18) < 8
    errors = sum(
        group_p(synchronised(rng, 18, 80, 20, 0.3), in_first, 199, s).min() <= 0.05
        for s in range(200)
    )
    low, high = stats.binom.interval(0.999, 200, 0.05)
    assert low <= errors <= high
    levels = np.full((18, 1, 20), 0.1)
    levels[in_first, :, :4] = 0.6
    p = group_p(synchronised(rng, 18, 147, 20, levels), in_first, 999, 0)
    assert (p[:4] <= 0.05).all()


def test_only_the_odd_subject_is_an_outlier():
    _, flagged = outliers(np.array([0.30, 0.32, 0.28, 0.35, 0.27, 0.01, np.nan]))
    assert np.flatnonzero(flagged).tolist() == [5]
