import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from natflow.methods import condition_pls
from natflow.methods.correlation._isc import unit_series
from natflow.methods.decomposition._designs import factor_contrasts
from natflow.methods.decomposition._pls_conditions import Condition, condition_mean
from tests.plain_pls import plain_mean, uneven_conditions


@pytest.mark.parametrize("rated", [False, True])
def test_mean_equals_plain_correlations(rated):
    for condition in uneven_conditions(rated):
        np.testing.assert_allclose(condition_mean(condition), plain_mean(condition), atol=1e-6)


@given(st.integers(0, 1000))
def test_a_rotation_of_the_contrasts_changes_nothing_but_a_scaling_does(seed):
    rng = np.random.default_rng(seed)
    means, contrasts = rng.normal(size=(5, 20)), rng.normal(size=(5, 3))
    rotated = contrasts @ linalg.qr(rng.normal(size=(3, 3)))[0]
    first, second = condition_pls(means, contrasts), condition_pls(means, rotated)
    np.testing.assert_allclose(rotated @ second.design, contrasts @ first.design, atol=1e-8)
    np.testing.assert_allclose(second.brain, first.brain, atol=1e-8)
    np.testing.assert_allclose(first.singular, linalg.svdvals(contrasts.T @ means))
    assert not np.allclose(condition_pls(means, contrasts * [1, 1, 3]).explained, first.explained)


def test_contrasts_need_a_row_per_condition():
    with pytest.raises(ValueError, match="one row per condition"):
        condition_pls(np.ones((3, 4)), np.eye(2))


def test_factors_give_the_papers_equation_3():
    matrix, columns = factor_contrasts([list("aabbcc"), list("121212")])
    paper = [[1, 0, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1], [0, 1, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]]
    assert matrix.tolist() == paper
    assert columns == [(1, "1"), (1, "2"), (0, "a"), (0, "b")]


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "u2"])
def test_unit_series_equal_the_general_ones_at_a_scanners_level(dtype):
    series = np.random.default_rng(0).normal(10_000, 30, (3, 500, 6)).astype(dtype)
    series[1, :, 2] = 10_000
    block = Condition(list(series), np.arange(3)).unit(slice(None))
    np.testing.assert_allclose(block.unit, unit_series(series)[0], atol=1e-6)
    assert np.argwhere(~block.valid).tolist() == [[1, 2]]
