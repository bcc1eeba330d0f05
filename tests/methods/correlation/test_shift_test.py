from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from natflow.methods import isc, shift_test
from natflow.methods.correlation import _lag_tables, _pooled_null
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._pooled_null import needed_draws
from natflow.methods.correlation._shift_null import (
    null_isc,
    shift_null_sd,
    shifted_isc,
    team_shifts,
)
from natflow.methods.resampling._draws import shift_draws
from natflow.simulate._core import ar1_noise


def rolled_isc(series, shifts):
    return np.array(
        [isc([np.roll(x, s, axis=0) for x, s in zip(series, row, strict=True)]) for row in shifts]
    )


def null_sd(series):
    unit, valid = unit_series(series)
    return shift_null_sd(np.fft.rfft(unit, axis=1), valid, unit.shape[1])


def noise(seed, n_subjects, n_volumes, n_features, ar=0.4):
    return ar1_noise(np.random.default_rng(seed), (n_volumes, n_subjects, n_features), ar).swapaxes(
        0, 1
    )


@given(st.integers(2, 9), st.integers(5, 24), st.sampled_from([1, 4, 60]))
def test_shifted_isc_equals_rolling_the_series(n_subjects, n_volumes, n_draws):
    series = noise(n_volumes, n_subjects, n_volumes, 3)
    series[0, :, 1] = 0
    shifts = shift_draws(0, "test", range(n_draws), n_subjects, n_volumes)
    found = shifted_isc(*unit_series(series), shifts)
    np.testing.assert_allclose(found, rolled_isc(series, shifts), atol=1e-5)


def test_a_large_study_s_null_equals_rolling_the_series():
    series = noise(0, 37, 20, 3)
    series[5, :, 1] = np.nan
    own, teams = team_shifts(3, "test", range(1004, 1010), 37, 20)
    expected = rolled_isc(series, own + teams[:, np.arange(37) % 16])
    across_rounds = null_isc(*unit_series(series), 3, "test", range(990, 1010))
    np.testing.assert_allclose(across_rounds[-6:], expected, atol=1e-5)


@pytest.mark.parametrize("n_volumes", [7, 8])
def test_the_null_sd_is_that_over_all_shifts(n_volumes):
    series = noise(1, 3, n_volumes, 2)
    null = rolled_isc(series, list(product([0], range(n_volumes), range(n_volumes))))
    np.testing.assert_allclose(null_sd(series), null.std(axis=0), rtol=1e-4)


@pytest.mark.parametrize("n_subjects", [8, 48])
def test_rough_and_smooth_features_each_hold_five_percent(n_subjects):
    series = np.concatenate([noise(2, n_subjects, 100, 1500, ar) for ar in (0, 0.8)], axis=2)
    low, high = stats.binom.interval(0.999, 1500, 0.05)
    for hits in (shift_test(series, draws=40).p.reshape(2, -1) <= 0.05).sum(axis=1):
        assert low <= hits <= high
    assert (shift_test(series, draws=40, standardise=False).p[1500:] <= 0.05).sum() > high


def test_planted_synchrony_is_found_and_a_flat_feature_is_not():
    series = noise(3, 10, 100, 600)
    series[:, :, :5] += 0.6 * noise(4, 1, 100, 5)
    series[:, :, 5] = 1
    result = shift_test(series, draws=50)
    assert (result.p[:5] == 1 / (50 * 599 + 1)).all()
    assert np.isnan(result.p[5])
    np.testing.assert_array_equal(shift_test(series, draws=50, threads=2).p, result.p)


@pytest.mark.parametrize("n_volumes", [30, 67])  # a large prime takes a padded transform
@pytest.mark.parametrize("worth_compiling", [0, np.inf])
def test_every_route_to_the_lag_sums_equals_rolling(monkeypatch, n_volumes, worth_compiling):
    monkeypatch.setattr(_lag_tables, "_LOOKUPS_WORTH_COMPILING", worth_compiling)
    series, shifts = noise(5, 5, n_volumes, 110), shift_draws(0, "test", range(6), 5, n_volumes)
    found = _lag_tables.lag_sums(unit_series(series)[0], shifts) / 10
    np.testing.assert_allclose(found, rolled_isc(series, shifts), atol=1e-5)


@pytest.mark.parametrize("step", [1, 3])
def test_p_counts_a_plain_pool_of_all_features_or_of_evenly_spaced_ones(monkeypatch, step):
    monkeypatch.setattr(_pooled_null, "MOST_POOLED", 30 // step)
    monkeypatch.setattr(_pooled_null, "_FEWEST_POOLED", 1)
    series = noise(6, 4, 25, 30)
    sd = null_sd(series)
    shifts = shift_draws(7, "shift/0", range(10 * step), 4, 25)
    pool = (rolled_isc(series, shifts) / sd)[:, ::step].ravel()
    expected = ((pool >= (isc(series) / sd)[:, None]).sum(axis=1) + 1) / (pool.size + 1)
    np.testing.assert_allclose(shift_test(series, draws=10, seed=7).p, expected)


def test_a_sample_without_signal_does_not_stand_for_the_map(monkeypatch):
    series = noise(7, 4, 25, 30)
    series[:, :, ::3] = 0
    expected = shift_test(series, draws=10).p
    monkeypatch.setattr(_pooled_null, "MOST_POOLED", 10)
    np.testing.assert_array_equal(shift_test(series, draws=10).p, expected)


@given(st.integers(1, 10**6), st.sampled_from([0.05, 0.001, 1e-5]))
def test_the_default_draws_resolve_one_feature_or_a_thousandth_of_the_map(n_features, fdr):
    threshold = fdr * max(1 / n_features, 0.001)
    assert needed_draws(n_features, fdr) * threshold >= 9.999
    assert needed_draws(n_features, fdr) <= max(1e5, 10.001 * n_features / fdr)


@pytest.mark.parametrize("function", [isc, shift_test])
def test_brainiak_s_order_of_axes_is_refused(function):
    with pytest.raises(ValueError, match="behaves like time"):
        function(noise(8, 6, 100, 20, ar=0.7).transpose(1, 2, 0))
