import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from nilearn.glm.first_level import make_first_level_design_matrix
from scipy import stats

from natflow.methods.series._glm import event_design, fit_glm, one_sample_t, regressor_design

ONSETS, DURATIONS, KINDS = [10, 50, 90, 130], [20] * 4, ["a", "b", "a", "b"]


def test_design_is_nilearns():
    events = pd.DataFrame({"onset": ONSETS, "duration": DURATIONS, "trial_type": KINDS})
    expected = make_first_level_design_matrix(np.arange(90) * 2.0, events, "spm", high_pass=0.01)
    design = event_design(ONSETS, DURATIONS, KINDS, 90, 2.0, high_pass=0.01)
    assert design.conditions == ("a", "b")
    np.testing.assert_allclose(design.matrix, expected, atol=1e-8)


def test_contrast_matches_statsmodels():
    rng = np.random.default_rng(0)
    design = event_design(ONSETS, DURATIONS, KINDS, 90, 2.0, nuisance=rng.normal(size=(90, 2)))
    series = rng.normal(size=(90, 3)) + design.matrix[:, :1]
    contrast = design.contrast({"a": 1, "b": -1})
    fit, betas = fit_glm(series, design, contrast), fit_glm(series, design).effect
    for feature in range(3):
        expected = sm.OLS(series[:, feature], design.matrix).fit()
        test = expected.t_test(contrast)
        np.testing.assert_allclose(betas[:, feature], expected.params[:2])
        assert fit.t[0, feature] == pytest.approx(test.tvalue.item())
        assert abs(fit.z[0, feature]) == pytest.approx(stats.norm.isf(test.pvalue.item() / 2))


def test_flat_and_missing_features_give_nan():
    series = np.random.default_rng(0).normal(size=(90, 3))
    series[:, 0], series[4, 1] = 7, np.nan
    fit = fit_glm(series, event_design(ONSETS, DURATIONS, KINDS, 90, 2.0), noise_model="ar1")
    assert np.isnan(fit.effect).all(axis=0).tolist() == [True, True, False]


def test_blocks_that_fill_the_run_keep_their_difference_but_have_no_betas():
    first = np.arange(40) % 10 < 5
    design = regressor_design(np.column_stack([first, ~first]), ["a", "b"])
    series = np.random.default_rng(0).normal(size=(40, 2))
    fit = fit_glm(series, design, design.contrast({"a": 1, "b": -1}))
    np.testing.assert_allclose(fit.t[0], stats.ttest_ind(series[first], series[~first]).statistic)
    with pytest.raises(ValueError, match="a, b cannot be estimated"):
        fit_glm(series, design)


@pytest.mark.parametrize("onset", [-500, 500])
def test_a_condition_outside_the_run_is_named(onset):
    design = event_design([10, onset], [20, 20], ["a", "lost"], 90, 2.0)
    with pytest.raises(ValueError, match="effect of lost cannot"):
        fit_glm(np.random.default_rng(0).normal(size=(90, 2)), design)


def test_group_t_matches_scipy_and_skips_missing_subjects():
    effects = np.random.default_rng(0).normal(size=(9, 4))
    effects[0, 1], effects[1:, 2], effects[:, 3] = np.nan, np.nan, 0.1
    t, p = one_sample_t(effects)
    expected = stats.ttest_1samp(effects[:, :2], 0, nan_policy="omit")
    np.testing.assert_allclose([t[:2], p[:2]], [expected.statistic, expected.pvalue])
    assert np.isnan([t[2:], p[2:]]).all()
