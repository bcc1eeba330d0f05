import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.cases._isc_studies import dealt, excerpt, mixed_groups_p, song_series, synchronised
from natflow.methods import isc, isc_contrast, isc_groups
from natflow.methods.correlation._contrast import stretch_lengths
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._unit_block import UnitBlock
from natflow.methods.correlation._welch_null import welch_null
from natflow.methods.resampling._draws import permutation_draws


@pytest.fixture(scope="module")
def sitcom(shared_data):
    return song_series(shared_data, "sitcom")[:, :, ::4]


@given(st.integers(3, 8), st.integers(3, 8), st.integers(0, 100))
def test_the_welch_null_equals_scipy_on_each_permutation(m, n, seed):
    values = np.random.default_rng(seed).normal(size=(m + n, 520))
    in_first = [np.arange(m + n) < m, *(permutation_draws(seed, "test", range(12), m + n) < m)]
    t = np.array([stats.ttest_ind(values[s], values[~s], equal_var=False)[0] for s in in_first])
    observed, extremes = welch_null(values[:m], values[m:], 12, seed, "test")
    np.testing.assert_allclose(observed, t[0], rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(extremes.T, [t[1:].max(axis=1), -t[1:].min(axis=1)], rtol=1e-3)


def test_each_stretch_has_the_isc_of_its_own_volumes():
    series = synchronised(np.random.default_rng(0), 5, 47, 3, 0.3)
    series[0, 10:20, 1] = 2
    expected = [isc(series[:, start : start + 10]) for start in range(0, 40, 10)]
    np.testing.assert_allclose(UnitBlock(*unit_series(series)).stretch_isc(10), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("volumes", "trs", "lengths"),
    [((1486, 600), (1, 2), (60, 30)), ((100, 400), (2, 2), (20, 20)), ((59, 400), (2, 2), None)],
)
def test_stretches_last_from_thirty_to_sixty_seconds(volumes, trs, lengths):
    assert stretch_lengths(volumes, trs) == lengths


def test_a_film_differs_from_itself_over_people_but_not_over_stretches(sitcom):
    rng, n = np.random.default_rng(0), 60
    tests = [isc_contrast(*dealt(rng, sitcom, 16, 300), tr=1, draws=199, seed=s) for s in range(n)]
    assert sum(test.p.min() <= 0.05 for test in tests) > n / 3
    assert sum(test.p_stretches.min() <= 0.05 for test in tests) <= stats.binom.ppf(0.995, n, 0.05)


def test_a_lasting_difference_holds_over_stretches():
    rng = np.random.default_rng(1)
    first = synchronised(rng, 12, 240, 20, np.where(np.arange(20) < 3, 0.5, 0.1))
    found = isc_contrast(first, second := synchronised(rng, 12, 270, 20, 0.1), draws=999)
    assert np.flatnonzero(np.maximum(found.p, found.p_stretches) <= 0.05).tolist() == [0, 1, 2]
    np.testing.assert_allclose(found.difference, isc(first) - isc(second), atol=1e-6)


def test_groups_in_step_with_themselves_but_not_with_each_other_do_not_differ(sitcom):
    rng, n, errors = np.random.default_rng(2), 80, np.zeros(2)
    for seed in range(n):
        first, second = np.split(excerpt(rng, sitcom, 26, 300), 2)
        second = np.roll(second, 150, axis=1)
        p = isc_groups(first, second, draws=199, seed=seed).p
        errors += [p.min() <= 0.05, mixed_groups_p(first, second, 199, seed).min() <= 0.05]
    assert errors[0] <= stats.binom.ppf(0.995, n, 0.05) < errors[1]


def test_a_planted_difference_between_groups_is_found():
    rng = np.random.default_rng(3)
    first = synchronised(rng, 8, 147, 20, np.where(np.arange(20) < 4, 0.6, 0.1))
    second = synchronised(rng, 10, 147, 20, 0.1)
    first[0, :, 0] = first[2:, :, 19] = np.nan
    found = isc_groups(first, second, draws=999)
    assert np.flatnonzero(found.p <= 0.05).tolist() == [0, 1, 2, 3]
    assert np.isnan(found.p[19])
    np.testing.assert_allclose(found.difference, isc(first) - isc(second), atol=1e-6)
