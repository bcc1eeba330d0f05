from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from benchmarks.cases._isc_studies import contrast_p, synchronised
from natflow.methods import zpf
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._isc_difference import (
    flip_extremes,
    pair_differences,
    pseudo_values,
    self_normalised,
    t_of_normalised,
)
from natflow.methods.correlation._unit_block import UnitBlock
from natflow.methods.resampling._draws import sign_draws


def test_zpf_equals_cocor():
    assert zpf(0.38, 0.25, 0.45, 0.53, 0.31, 0.55, 603) == pytest.approx(2.869174, abs=1e-6)
    p = 2 * stats.norm.sf(abs(zpf(0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 100)))
    assert p == pytest.approx(0.2892685563, abs=1e-9)


def test_each_pair_gets_its_own_six_correlations():
    rng = np.random.default_rng(0)
    one = synchronised(rng, 4, 50, 1, 0.4)
    other = synchronised(rng, 4, 50, 1, 0.2) + np.roll(one, 1, axis=0) / 2 + one / 3
    expected = []
    for j, k in combinations(range(4), 2):
        r = np.corrcoef([one[j, :, 0], one[k, :, 0], other[j, :, 0], other[k, :, 0]])
        expected.append(zpf(r[0, 1], r[2, 3], r[0, 2], r[0, 3], r[1, 2], r[1, 3], 50))
    first, second = UnitBlock(*unit_series(one)), UnitBlock(*unit_series(other))
    np.testing.assert_allclose(pair_differences(first, second)[:, 0], expected, atol=1e-4)


def test_pseudo_values_equal_the_plain_jackknife_without_an_absent_subject():
    pairs = np.random.default_rng(1).normal(size=(15, 1))
    j, k = np.triu_indices(6, 1)
    pairs[k == 5] = np.nan
    expected = [
        5 * np.nanmean(pairs) - 4 * np.nanmean(pairs[(j != s) & (k != s)]) for s in range(5)
    ]
    found = pseudo_values(pairs, np.arange(6)[:, None] < 5)
    np.testing.assert_allclose(found[:, 0], [*expected, np.nan], atol=1e-5)
    t = t_of_normalised(self_normalised(found))
    assert t[0] == pytest.approx(stats.ttest_1samp(expected, 0).statistic, abs=1e-4)


@pytest.mark.parametrize("n", [7, 30])  # few units repeat their flips
def test_flip_extremes_equal_a_loop_in_any_chunks(n):
    scores = np.random.default_rng(2).normal(size=(n, 1500)).astype(np.float32)
    sums = np.array(
        [(signs[:, None] * scores).sum(0) for signs in sign_draws(5, "flip", range(300), n)]
    )
    found = np.vstack([flip_extremes(scores, 5, part) for part in (range(140), range(140, 300))])
    np.testing.assert_allclose(found, np.column_stack([sums.max(1), -sums.min(1)]), atol=1e-5)


@pytest.mark.parametrize("level", [0.1, 0.3])
def test_the_default_holds_five_percent_where_the_published_test_does_not(level):
    rng, n = np.random.default_rng(3), 120
    errors = np.zeros(2)
    for seed in range(n):
        conditions = [synchronised(rng, 16, 147, 30, level) for _ in range(2)]
        errors += [p.min() <= 0.05 for p in contrast_p(*conditions, flips=300, seed=seed)]
    assert errors[0] <= stats.binom.ppf(0.995, n, 0.05)
    assert errors[1] > n / 2


@pytest.mark.parametrize("second_length", [147, 220])
def test_a_planted_difference_is_found(second_length):
    rng = np.random.default_rng(4)
    one = synchronised(rng, 16, 147, 100, np.where(np.arange(100) < 10, 0.5, 0.1))
    p, _ = contrast_p(one, synchronised(rng, 16, second_length, 100, 0.1), flips=1000, seed=0)
    assert (p[:10] <= 0.05).all()
    assert (p[10:] <= 0.05).sum() <= 1
