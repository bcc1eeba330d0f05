from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from natflow.methods import permutation_test

_RNG = np.random.default_rng(0)
A, B = _RNG.normal(size=(2, 7, 5)) + np.array([[2, 1, 0.5, 0, 0], [0] * 5])[:, None]
A[0, 1] = np.nan
SCORE = A[:5, 0] + _RNG.normal(size=5)


def flips(values):
    flipped = np.array([*product([1, -1], repeat=7)])[:, :, None] * values
    return stats.ttest_1samp(flipped, 0, axis=1, nan_policy="omit").statistic


def welch(chosen):
    both = np.vstack([A[:5], B[:4]])
    rest = np.delete(both, chosen, axis=0)
    return stats.ttest_ind(both[list(chosen)], rest, equal_var=False, nan_policy="omit").statistic


def pearson(score):
    known = np.isfinite(A[:5])
    return [np.corrcoef(A[:5][k, f], np.array(score)[k])[0, 1] for f, k in enumerate(known.T)]


DESIGNS = {
    "one sample": ({"first": A}, lambda: flips(A)),
    "paired": ({"first": A, "second": B, "paired": True}, lambda: flips(A - B)),
    "groups": ({"first": A[:5], "second": B[:4]}, lambda: [*map(welch, combinations(range(9), 5))]),
    "score": ({"first": A[:5], "score": SCORE}, lambda: [*map(pearson, permutations(SCORE))]),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_equals_the_exhaustive_test_with_scipys_statistics(design):
    arguments, every_order = DESIGNS[design]
    null = np.array(every_order())
    found = permutation_test(**arguments, draws=40_000)
    assert_allclose(found.statistic, null[0])
    reached = np.abs(null[0]) - 1e-9
    assert_allclose(found.p_uncorrected, (np.abs(null) >= reached).mean(axis=0), atol=0.01)
    assert_allclose(found.p, (np.abs(null).max(axis=1)[:, None] >= reached).mean(axis=0), atol=0.01)
    less = permutation_test(**arguments, draws=40_000, alternative="less", correction="fdr")
    assert_allclose(less.p_uncorrected, (null <= null[0] + 1e-9).mean(axis=0), atol=0.01)
    assert_allclose(less.p, stats.false_discovery_control(less.p_uncorrected))


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_groups_do_not_depend_on_the_units(scale, offset):
    moved = permutation_test(scale * (A + offset), scale * (B + offset), draws=200)
    assert_allclose(moved.p, permutation_test(A, B, draws=200).p)


def test_a_flat_or_missing_feature_gets_no_p():
    values = np.column_stack([A[:, 0], np.full(7, 2.0), np.full(7, np.nan)])
    assert np.isnan(permutation_test(values, draws=99).p).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"score": np.ones(7)}, "needs to vary"),
        ({"score": np.ones(3)}, "each of 7 people"),
        ({"second": B[:4], "paired": True}, "second has the shape"),
        ({"second": B, "score": B[:, 0]}, "one set of people"),
    ],
)
def test_designs_that_cannot_be_tested_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        permutation_test(A, **arguments)
