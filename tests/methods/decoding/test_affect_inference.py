from functools import partial
from itertools import permutations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from pandas import DataFrame
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from benchmarks.cases import _affect_real as real
from benchmarks.cases import _affect_studies as studies
from natflow.methods.decoding import _affect_courses as courses
from natflow.methods.decoding import _affect_inference as inference
from natflow.methods.decoding._affect_stimuli import (
    least_p_over_stimuli,
    p_over_blocks,
    p_over_stimuli,
)
from natflow.methods.decoding._mixed_models import fit_random_intercept
from natflow.simulate._core import ar1_noise

STUDIES = {
    "pictures": (partial(studies.picture_study, n_subjects=8), 60, 2.0, ["default"]),
    "gain": (partial(studies.gain_study, n_subjects=12), 25, 3.0, ["default"]),
    "labelled film": (
        partial(studies.labelled_film_study, n_subjects=3),
        30,
        1.5,
        ["default", "course"],
    ),
    "shuffled films": (studies.course_study, 150, 0.8, ["default"]),
    "shifted films": (partial(studies.course_study, n_films=2), 300, 3.0, ["default"]),
    "film means": (partial(studies.film_mean_study, n_subjects=10), 150, 1.0, ["default"]),
}


@pytest.mark.parametrize("name", STUDIES)
def test_default_tests_hold_their_error_rate_and_find_a_planted_effect(name):
    study, n, effect, defaults = STUDIES[name]
    rng = np.random.default_rng(0)
    null, planted = [study(rng) for _ in range(n)], [study(rng, effect) for _ in range(5)]
    for test in defaults:
        assert sum(found[test] <= 0.05 for found in null) <= stats.binom.ppf(0.995, n, 0.05)
        assert sum(found[test] <= 0.05 for found in planted) >= 4


def test_shifts_tell_a_better_classifier_from_an_equal_one():
    rng = np.random.default_rng(0)

    def p(advantage):
        rating, first, second = ar1_noise(rng, (300, 3), 0.8).T
        said = (np.tile(own > 0, (4, 1)) for own in (first + advantage * rating, rating, second))
        return inference.p_by_shifting_labels(*said)

    assert sum(p(0) <= 0.05 for _ in range(300)) <= stats.binom.ppf(0.995, 300, 0.05)
    assert sum(p(5) <= 0.05 for _ in range(20)) >= 16


def test_selecting_on_everyone_decodes_noise_and_selecting_in_the_folds_does_not():
    found = studies.selection_study(np.random.default_rng(0))
    assert found["published"] > 0.65
    assert abs(found["default"] - 0.5) < 0.1


def test_balanced_accuracy_is_scikit_learns_without_the_unlabelled():
    rng = np.random.default_rng(0)
    said, labels = rng.random(90) < 0.7, rng.choice([-1, 0, 1], 90, p=[0.2, 0.2, 0.6])
    expected = balanced_accuracy_score(labels[labels >= 0], said[labels >= 0])
    assert inference.balanced_accuracy(said, labels) == pytest.approx(expected)
    assert np.isnan(inference.balanced_accuracy(said, np.maximum(labels, 1)))
    right = (said == labels)[labels >= 0]
    expected = stats.binomtest(right.sum(), right.size, alternative="greater").pvalue
    assert inference.p_binomial(said, labels) == pytest.approx(expected)


def test_published_wilcoxon_gives_the_papers_p_for_its_w():
    ranks = np.arange(1.0, 29)
    ranks[[27, 26, 25, 14]] *= -1  # these ranks add up to the paper's W = 96
    assert inference.p_wilcoxon(ranks, 0 * ranks, published=True) == pytest.approx(0.015, abs=5e-4)


@given(st.lists(st.integers(1, 6), min_size=1, max_size=6), st.integers(0, 99))
def test_reordering_moves_whole_films(lengths, seed):
    order = np.random.default_rng(seed).permutation(len(lengths))
    films = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    found = courses._reordered(np.array(lengths), order[None])[0]
    assert found.tolist() == np.concatenate([films[i] for i in order]).tolist()


def test_published_course_null_is_the_correlation_of_every_order_of_the_films():
    rng = np.random.default_rng(0)
    decoded, rated = ([rng.normal(size=n) for n in (5, 9, 6, 7, 8)] for _ in "ab")
    joined = np.concatenate(rated)
    every = [np.corrcoef(np.concatenate(order), joined)[0, 1] for order in permutations(decoded)]
    gapped = [
        [np.r_[value, film] for film in films] for value, films in ((9, decoded), (np.nan, rated))
    ]
    test = courses.course_test(*gapped, 3000, published=True)
    assert test.shuffled and test.r == pytest.approx(every[0])
    np.testing.assert_allclose(np.unique(test.null.round(9)), np.sort(every), atol=1e-8)
    assert test.p == pytest.approx(np.mean(np.array(every) >= every[0]), abs=0.03)


def test_default_course_null_pairs_films_from_their_onsets_and_drops_a_very_short_one():
    rng = np.random.default_rng(0)
    decoded, rated = ([rng.normal(size=n) for n in (22, 20, 3, 25, 21, 28)] for _ in "ab")
    cut, joined = ([film[:20] for film in films if len(film) > 3] for films in (decoded, rated))
    every = [np.corrcoef(np.ravel(order), np.ravel(joined))[0, 1] for order in permutations(cut)]
    test = courses.course_test(decoded, rated, 3000)
    assert (test.n_films, test.length) == (5, 20) and test.tested_r == pytest.approx(every[0])
    assert test.r == pytest.approx(np.corrcoef(np.hstack(decoded), np.hstack(rated))[0, 1])
    np.testing.assert_allclose(np.unique(test.null.round(9)), np.sort(every), atol=1e-8)


def test_a_shared_onset_is_no_tracking_in_real_series(shared_data):
    rng = np.random.default_rng(0)
    found = DataFrame([real.course_study(shared_data, rng, onset=1) for _ in range(200)]) <= 0.05
    assert found["default"].sum() <= stats.binom.ppf(0.995, 200, 0.05) < found["published"].sum()


def test_meaningless_classes_of_a_real_film_pass_over_people_but_not_over_stimuli(shared_data):
    rng = np.random.default_rng(0)
    found = DataFrame([real.one_order_study(shared_data, rng) for _ in range(20)]) <= 0.05
    assert found["default"].sum() <= stats.binom.ppf(0.995, 20, 0.05)
    assert found["over people only"].sum() >= 15


def test_the_test_over_stimuli_does_not_depend_on_blocks_and_knows_its_floor():
    rng = np.random.default_rng(0)
    levels = np.array([[0, 0, 0, 1, 1, 1, -1], [0, 1, 0, 1, 0, 1, 1], [1] * 7]).T
    responses = rng.normal(size=(7, 30)) + 5 * np.outer(levels[:, 0], rng.normal(size=30))
    p = p_over_stimuli([responses], levels, 4000)
    np.testing.assert_array_equal(p_over_stimuli(np.split(responses, 3, axis=1), levels, 4000), p)
    assert least_p_over_stimuli(levels[:, 0]) == 2 / 20 == pytest.approx(p[0], abs=0.015)
    assert p[1] > 0.1 and np.isnan(p[2])


def test_one_subjects_p_is_the_share_of_labellings_of_blocks_that_score_as_well():
    rng = np.random.default_rng(0)
    blocks, high = np.arange(6).repeat([3, 5, 4, 6, 2, 7]), np.array([0, 1, 1, 0, 1, 0])
    said = rng.random(len(blocks)) < 0.35 + 0.3 * high[blocks]
    every = [inference.balanced_accuracy(said, np.array(own)[blocks]) for own in permutations(high)]
    expected = np.mean(np.array(every) >= every[0] - 1e-9)
    assert p_over_blocks(said, high[blocks], blocks, 5000) == pytest.approx(expected, abs=0.02)


def test_holding_a_covariate_constant_leaves_each_subjects_residuals():
    values, covariate = np.random.default_rng(0).normal(size=(2, 3, 9))
    values[1, 0] = np.nan
    fit = np.polyval(np.polyfit(covariate[1, 1:], values[1, 1:], 1), covariate[1])
    np.testing.assert_allclose(courses.held_constant(values, covariate)[1], values[1] - fit)


def test_a_flat_course_gets_no_p():
    assert np.isnan(courses.course_test([np.ones(30)], [np.arange(30.0)], 10).p)


def test_film_correlations_skip_missing_films_and_flat_raters():
    decoded, rated = np.random.default_rng(0).normal(size=(2, 5, 7))
    decoded[0, 2], rated[1] = np.nan, 4.1
    test = courses.film_test(decoded, rated, 1, published=True)
    known = np.isfinite(decoded)
    z = [
        np.arctanh(stats.pearsonr(decoded[s, known[s]], rated[s, known[s]])[0])
        for s in (0, 2, 3, 4)
    ]
    np.testing.assert_allclose(test.z, np.insert(z, 1, np.nan))
    assert test.p == pytest.approx(stats.ttest_1samp(z, 0).pvalue)


@pytest.mark.parametrize("subject_sd", [1.0, 0.0])
@pytest.mark.filterwarnings("ignore")
def test_mixed_model_matches_the_formula_interface_and_the_planted_slope(subject_sd):
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 12, 10))
    rating = 5 + 20 * (0.05 * a) + subject_sd * rng.normal(size=(12, 1)) + 0.5 * noise
    rating[0, 0] = np.nan
    fit = fit_random_intercept(rating, {"a": 0.5 + 0.05 * a, "b": b})
    rows = {"rating": rating, "a": 0.5 + 0.05 * a, "b": b, "subject": np.indices(a.shape)[0]}
    table = DataFrame({name: values.ravel() for name, values in rows.items()}).dropna()
    expected = smf.mixedlm("rating ~ a + b", table, groups="subject").fit(reml=False, method="nm")
    np.testing.assert_allclose(fit.coefficients, expected.fe_params[1:], atol=0.01)
    np.testing.assert_allclose(fit.errors, expected.bse_fe[1:], rtol=0.02)
    assert fit.aic == pytest.approx(expected.aic, abs=0.05)
    assert fit.n == 119 and abs(fit.coefficients[0] - 20) < 3 * fit.errors[0]
    with pytest.raises(ValueError, match="do not vary"):
        fit_random_intercept(rating, {"a": 0 * a})
