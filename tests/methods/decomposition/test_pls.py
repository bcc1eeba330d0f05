import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from natflow.methods.decomposition._pls import (
    aligned_designs,
    decompose,
    lv_p_values,
    score_pls,
    score_pls_bootstrap,
    score_pls_null,
)
from natflow.methods.resampling._draws import bootstrap_counts, permutation_draws


def correlations(x, y):
    return np.corrcoef(y.T, x.T)[: y.shape[1], y.shape[1] :]


def test_matches_the_matlab_toolbox(shared_data):
    matlab = np.load(shared_data / "matlab_pls" / "behavioral.npz")
    lvs = score_pls(matlab["x"], matlab["y"])
    signs = np.sign(np.sum(lvs.design * matlab["y_saliences"], axis=0))
    np.testing.assert_allclose(lvs.singular, matlab["singular_values"], atol=1e-4)
    np.testing.assert_allclose(lvs.design * signs, matlab["y_saliences"], atol=1e-4)
    np.testing.assert_allclose(lvs.brain.T * signs, matlab["x_saliences"], atol=1e-4)
    # MATLAB drew 500 other samples, so its ratios agree only to a few per cent.
    z, _ = score_pls_bootstrap(matlab["x"], matlab["y"], lvs.design, range(1000), seed=0)
    ours, theirs = (z.T * signs).ravel(), matlab["bootstrap_ratios"].ravel()
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99
    assert ours @ theirs / (theirs @ theirs) == pytest.approx(1, abs=0.05)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(1, 12), st.integers(0, 1000))
def test_lvs_rebuild_the_effect_space_with_fixed_signs(rows, features, seed):
    effect = np.random.default_rng(seed).normal(size=(rows, features))
    lvs, mirrored = decompose(effect), decompose(-effect)
    np.testing.assert_allclose(lvs.design * lvs.singular @ lvs.brain, effect, atol=1e-9)
    np.testing.assert_allclose(mirrored.design, lvs.design, atol=1e-9)
    assert (lvs.design.max(axis=0) >= -lvs.design.min(axis=0)).all()
    assert lvs.explained.sum() == pytest.approx(1)


def test_redundant_rows_and_missing_features_are_left_out():
    effect = np.random.default_rng(0).normal(size=(3, 10))
    effect[2] = effect[0] + effect[1]
    effect[1, 4] = np.nan
    lvs = decompose(effect)
    np.testing.assert_allclose(lvs.singular, linalg.svdvals(np.delete(effect, 4, axis=1))[:2])
    assert np.flatnonzero(np.isnan(lvs.brain).any(axis=0)).tolist() == [4]
    with pytest.raises(ValueError, match="no feature"):
        decompose(np.full((2, 3), np.nan))


def test_null_equals_an_svd_per_permutation():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(15, 40)), rng.normal(size=(15, 3))
    orders = permutation_draws(5, "pls/permutation", range(20), 15)
    slow = [linalg.svdvals(correlations(x, y[order])) for order in orders]
    np.testing.assert_allclose(score_pls_null(x, y, range(7, 20), 5), slow[7:], atol=1e-5)


def test_bootstrap_equals_an_svd_and_a_procrustes_rotation_per_sample():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(15, 40)), rng.normal(size=(15, 3))
    lvs = score_pls(x, y)
    aligned = []
    for counts in bootstrap_counts(5, "pls/bootstrap", range(50), 15):
        sample = np.repeat(np.arange(15), counts)
        u, s, vt = linalg.svd(correlations(x[sample], y[sample]), full_matrices=False)
        aligned.append((vt.T * s @ linalg.orthogonal_procrustes(u, lvs.design)[0]).T)
    slow = lvs.singular[:, None] * lvs.brain / np.std(aligned, axis=0, ddof=1)
    z, _ = score_pls_bootstrap(x, y, lvs.design, range(50), 5)
    np.testing.assert_allclose(z, slow, atol=1e-4)


def test_alignment_undoes_a_change_of_order():
    design = decompose(np.random.default_rng(3).normal(size=(4, 9))).design
    gram = design * [1, 9, 2, 5] @ design.T
    np.testing.assert_allclose(aligned_designs(gram[None], design)[0], design, atol=1e-9)


def first_p(seed, effect):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(30, 50)), rng.normal(size=(30, 4))
    x[:, :15] += effect * y[:, :1]
    return lv_p_values(score_pls(x, y).singular, score_pls_null(x, y, range(99), seed))[0]


def test_permutation_holds_its_error_rate_and_finds_an_effect():
    low, high = stats.binom.interval(0.999, 400, 0.05)
    assert low <= sum(first_p(seed, 0) <= 0.05 for seed in range(400)) <= high
    assert sum(first_p(seed, 0.8) <= 0.05 for seed in range(20)) >= 18
