import numpy as np
import statsmodels.api as sm
from scipy import stats

from natflow.methods.clustering._edge_selection import (
    count_transients,
    partial_spearman_p,
    related_edges,
)


def test_counts_equal_plain_quantiles():
    rng, alphas = np.random.default_rng(0), np.array([1e-6, 0.05, 0.3])
    film, rest = (rng.standard_normal((n, 300, 7), dtype=np.float32) for n in (3, 4))
    rest[0, :9, 2] = film[1, 5, 3] = np.nan
    low, high = (np.nanquantile(rest, q, axis=(0, 1))[:, None, None] for q in (alphas, 1 - alphas))
    expected = ((film < low) | (film > high)).sum(axis=2)
    np.testing.assert_array_equal(count_transients(film, rest, alphas), expected)


def test_partial_correlation_against_scipy_and_statsmodels():
    rng = np.random.default_rng(0)
    values, (score, motion) = rng.integers(6, size=(14, 3)), rng.normal(size=(2, 14))
    plain = [stats.spearmanr(column, score).pvalue for column in values.T]
    np.testing.assert_allclose(partial_spearman_p(values, score, np.zeros(14)), plain)
    design = sm.add_constant(stats.rankdata([score, motion], axis=1).T)
    partial = [sm.OLS(stats.rankdata(column), design).fit().pvalues[1] for column in values.T]
    np.testing.assert_allclose(partial_spearman_p(values, score, motion), partial)


def test_an_effect_in_one_group_counts_and_a_group_difference_does_not():
    groups = np.arange(20) // 10
    score = np.arange(20.0)
    in_one = np.where(groups, score, 15)
    counts = np.column_stack([in_one, groups, np.ones(20)])
    score[[0, 9]] = np.nan
    assert related_edges(counts, score, groups, np.zeros(20), 0.05).tolist() == [True, False, False]
