from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.cases._isc_studies import bootstrap_interval, synchronised
from natflow.methods import isc, isc_interval
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._isc_subjects import (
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


def test_jackknife_intervals_equal_leaving_each_subject_out():
    series = synchronised(np.random.default_rng(1), 7, 40, 3, 0.3)
    series[6, :, 1] = series[2:, :, 2] = np.nan
    found = isc_interval(series, level=0.9)
    for feature, n in ((0, 7), (1, 6)):
        own = series[:n, :, [feature]]
        pseudo = [n * isc(own)[0] - (n - 1) * isc(np.delete(own, s, 0))[0] for s in range(n)]
        expected = stats.ttest_1samp(pseudo, 0).confidence_interval(0.9)
        assert (found.low[feature], found.high[feature]) == pytest.approx(expected, abs=1e-5)
    assert np.isnan(found.low[2])


def test_with_six_people_the_jackknife_covers_where_the_bootstrap_does_not():
    series = synchronised(np.random.default_rng(1), 6, 147, 3000, 0.3)
    found, fewest = isc_interval(series), stats.binom.ppf(0.001, 3000, 0.95)
    assert ((found.low <= 0.3) & (found.high >= 0.3)).sum() >= fewest
    low, high = bootstrap_interval(series)
    assert ((low <= 0.3) & (high >= 0.3)).sum() < fewest


def test_only_the_odd_subject_is_an_outlier():
    _, flagged = outliers(np.array([0.30, 0.32, 0.28, 0.35, 0.27, 0.01, np.nan]))
    assert np.flatnonzero(flagged).tolist() == [5]
