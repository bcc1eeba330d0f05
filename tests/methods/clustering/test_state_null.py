from functools import partial

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from benchmarks.cases._states_studies import pls_p, regressor_p, simulated_study
from natflow.methods.clustering import _state_null
from natflow.methods.clustering._course_correlation import shift_correlations, windowed_regressor
from natflow.methods.clustering._state_null import mean_p, pooled_p, shifted_states


def most_false_alarms(n):
    return stats.binom.ppf(0.995, n, 0.05)


@pytest.mark.parametrize("test", [regressor_p, pls_p])
def test_links_hold_their_level_and_have_power(test):
    default, published = (np.array([test(seed, 0) for seed in range(60)]) <= 0.05).sum(axis=0)
    assert default <= most_false_alarms(60) < published
    assert np.mean([test(seed, 1)[0] <= 0.05 for seed in range(20)]) > 0.6


def test_few_surrogates_give_uniform_p():
    values = np.random.default_rng(0).gamma(2, size=(1000, 11, 30))
    means = [mean_p(study[0].mean(), study[1:], 1) for study in values]
    windows = [pooled_p(study[0], study[1:], 1)[0] for study in values]
    for p in (means, windows):
        assert stats.binomtest(int(np.sum(np.array(p) <= 0.05)), 1000, 0.05).pvalue > 0.005


def test_surrogates_do_not_depend_on_their_chunk():
    series = np.random.default_rng(0).normal(size=(4, 40, 6))
    refit = partial(
        shifted_states, series, np.arange(4), 1 - np.eye(4), window=10, step=5, k=3, seed=2
    )
    whole = refit(range(4))
    np.testing.assert_array_equal(whole[2:], refit(range(2, 4)))
    assert not np.array_equal(whole[2], whole[3])


def test_a_fit_to_every_third_window_finds_the_states_of_all(monkeypatch):
    study = simulated_study(np.random.default_rng(0), effect=1)
    weights = 1.0 * np.not_equal.outer(study.people, study.people)
    refit = partial(shifted_states, study.series, study.people, weights, range(1))
    assert _state_null.quick_stride(24 * 111, 4, overlap=10) == 3
    thinned = refit(window=10, step=1, k=4, seed=0)
    monkeypatch.setattr(_state_null, "quick_stride", lambda *_: 1)
    whole = refit(window=10, step=1, k=4, seed=0)
    assert adjusted_rand_score(thinned.ravel(), whole.ravel()) > 0.95


def test_shift_correlations_equal_a_loop_over_shifts():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 2))
    r = np.array([np.corrcoef(x.T, np.roll(y, by, axis=0).T)[:2, 2:] for by in range(30)])
    z = np.abs(r) / r.std(axis=0)
    found, p = shift_correlations(np.column_stack([x, np.ones(30)]), y)
    np.testing.assert_allclose(found[:2], r[0], atol=1e-6)
    np.testing.assert_allclose(p[:2], np.mean(z.max(axis=(1, 2))[:, None, None] >= z[0], axis=0))
    assert np.isnan(p[2]).all()


def test_a_regressor_is_delayed_then_averaged():
    values = np.arange(12.0)
    values[6] = np.nan
    assert windowed_regressor(values, 4, 4, lag=2.5) == pytest.approx([0.125, 3, 7])
