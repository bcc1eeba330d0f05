import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.svm import SVC

from natflow.methods.alignment._hyperalignment import hyperalign
from natflow.methods.decoding._affect_classifier import fit_calibrated, fit_classifier
from natflow.methods.decoding._affect_folds import RotationCache, align_region, decode_fold
from natflow.methods.decoding._affect_selection import category_effects, responsive_features
from natflow.methods.spaces._clusters import neighbour_matrix


def two_classes(rng, n, share=0.5):
    high = rng.random(n) < share
    return rng.normal(size=(n, 5)) + np.outer(high - 0.5, [1.5, 0, 0, 0, 0]), high


def test_classifier_is_libsvms_on_scaled_patterns_whatever_their_unit():
    patterns, high = two_classes(np.random.default_rng(0), 600, share=0.25)
    centred = patterns - patterns.mean(axis=0)
    scaled = centred / np.sqrt((centred**2).sum(axis=1).mean())
    expected = SVC(kernel="linear", class_weight="balanced").fit(scaled, high)
    found = fit_classifier(100 * patterns + 7, high).decision(100 * patterns + 7)
    np.testing.assert_allclose(found, expected.decision_function(scaled), atol=0.1)


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_probabilities_approach_the_true_posterior_of_equally_likely_classes(share):
    patterns, high = two_classes(np.random.default_rng(0), 3000, share)
    fitted = fit_calibrated(patterns, high, np.arange(3000) % 6)
    assert np.abs(fitted.probability(patterns) - expit(1.5 * patterns[:, 0])).mean() < 0.03


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    patterns, high = two_classes(rng, 200)
    levels = np.where(np.arange(200) % 40 < 20, -1, high)[:, None]
    return patterns.astype(np.float32), levels, np.arange(200).reshape(5, 40)[:, :20]


def test_a_fold_does_not_depend_on_the_held_out_labels(study):
    patterns, levels, film_rows = study
    subjects, regions = np.arange(200) // 40, np.array([1, 1, 0, 1, 1])
    rotations = [align_region(patterns, film_rows, np.flatnonzero(regions))[0]]
    held = subjects == 2

    def decoded(changed):
        flipped = np.where(changed[:, None] & (levels >= 0), 1 - levels, levels)
        return np.array(
            decode_fold(patterns, subjects, flipped, ~held, held, regions, rotations, 1)
        )

    usual = decoded(subjects < 0)
    np.testing.assert_array_equal(decoded(held), usual)
    assert not np.allclose(decoded(subjects == 0), usual)


def test_cached_rotations_equal_fresh_ones(study):
    patterns, _, film_rows = study
    usual = [hyperalign(patterns[film_rows][..., m])[0] for m in ([0, 1], [2, 3, 4])]
    cache = RotationCache(patterns, film_rows, np.array([1, 1, 2, 2, 2]), usual)
    smaller, same = cache.rotations(np.array([2, 2, 1, 0, 1]))
    assert same is usual[0]
    np.testing.assert_allclose(smaller, hyperalign(patterns[film_rows][..., [2, 4]])[0], atol=1e-5)


def test_effects_are_differences_of_category_means_and_nan_without_a_class():
    categories = np.array([[0, 0], [0, 1], [1, 1]])
    regressors = np.tile(np.eye(4)[:, :3], (6, 1))
    series = np.random.default_rng(0).normal(size=(24, 2))
    contrasts = [(0, [-1, -1]), (0, [-1, 1]), (0, [-1, 0])]
    effects = category_effects(series, regressors, categories, np.zeros(24), contrasts)
    means = series.reshape(6, 4, 2).mean(axis=0)
    expected = [means[2] - means[:2].mean(axis=0), means[2] - means[1], [np.nan] * 2]
    np.testing.assert_allclose(effects, expected, atol=1e-6)


def test_selection_takes_clusters_of_one_sign_that_exceed_the_size():
    signs = np.array([1, 1, 1, 0, -1, -1, -1, 0, 1, 1, -1, -1])
    chain = neighbour_matrix(np.column_stack([np.arange(11), np.arange(1, 12)]), 12)
    spread = np.linspace(-1, 1, 9)[:, None, None]
    critical = stats.t.isf(0.001, 8) * spread.std(ddof=1) / 3
    found = responsive_features(1.01 * critical * signs + spread, chain, 0.001, 2)
    assert np.flatnonzero(found).tolist() == [0, 1, 2, 4, 5, 6]
    assert not responsive_features(0.99 * critical * signs + spread, chain, 0.001, 2).any()
