import numpy as np
import pytest
from scipy import stats
from sklearn.svm import SVC

from benchmarks.cases._decode_studies import patterns_of, shared_design
from natflow.methods.decoding import _stable_weights as weights
from natflow.methods.decoding._svm import gram_matrix
from natflow.methods.resampling._draws import bootstrap_counts
from natflow.methods.resampling._fdr import benjamini_hochberg

DESIGN = shared_design(7, 3)
POSITIVE = DESIGN.labels == 0


def moments_of(patterns, draws, rescale=True):
    gram = gram_matrix(patterns)
    return weights.bootstrap_duals(gram, POSITIVE, DESIGN.groups, draws, 0, rescale=rescale)


def stability(seed, n_features, as_published=False, **planted):
    patterns = patterns_of(np.random.default_rng(seed), DESIGN, n_features, **planted)
    moments = moments_of(patterns, range(100), rescale=not as_published)
    return weights.weight_stability(patterns, moments, 7, as_published=as_published)


@pytest.mark.parametrize("rescale", [False, True])
def test_moments_are_those_of_refitting_svc_to_each_sample(rescale):
    patterns = patterns_of(np.random.default_rng(0), DESIGN, 150, 0.5)
    refitted = []
    for counts in bootstrap_counts(0, "svm weights", range(30), 7):
        rows = np.repeat(np.arange(len(DESIGN)), counts[DESIGN.groups])
        fit = SVC(kernel="linear").fit(patterns[rows], POSITIVE[rows])
        refitted.append(fit.coef_[0] / (fit.dual_coef_.clip(0).sum() if rescale else 1))
    in_chunks = moments_of(patterns, range(11), rescale) + moments_of(
        patterns, range(11, 30), rescale
    )
    mean, deviation = weights.weight_moments(patterns, in_chunks)
    close = 1e-3 * np.abs(refitted).max()
    np.testing.assert_allclose(mean, np.mean(refitted, axis=0), atol=close)
    np.testing.assert_allclose(deviation, np.std(refitted, axis=0, ddof=1), atol=close)


@pytest.mark.parametrize("n_features", [40, 1000])
def test_stable_weights_are_rare_in_noise(n_features):
    p = [stability(seed, n_features, subject_spread=0.5)[1] for seed in range(25)]
    assert np.mean(np.array(p) < 0.05) < 0.065
    studies = sum((benjamini_hochberg(each) <= 0.05).any() for each in p)
    assert studies <= stats.binom.isf(0.01, 25, 0.05)


def test_the_published_reading_finds_stable_weights_in_noise():
    assert (benjamini_hochberg(stability(0, 1000, as_published=True)[1]) <= 0.05).sum() > 20


def test_planted_weights_are_found_with_their_signs():
    t, p = stability(0, 1000, effect=2.5, n_planted=50)
    assert (benjamini_hochberg(p)[:100] <= 0.05).mean() > 0.9
    assert (t[:50] > 0).all() and (t[50:100] < 0).all()


def test_an_empty_feature_is_not_tested():
    patterns = patterns_of(np.random.default_rng(1), DESIGN, 50)
    patterns[:, 3] = np.nan
    _, p = weights.weight_stability(patterns, moments_of(patterns, range(20)), 7)
    assert np.flatnonzero(np.isnan(p)).tolist() == [3]


def test_elimination_keeps_what_refitting_svc_keeps():
    patterns = patterns_of(np.random.default_rng(2), DESIGN, 300, 1.0)
    left = np.arange(300)
    while True:
        expected = SVC(kernel="linear").fit(patterns[:, left], POSITIVE).coef_[0]
        if len(left) == 30:
            break
        left = np.sort(left[np.argsort(-np.abs(expected))[: max(30, int(0.8 * len(left)))]])
    found = weights.eliminate_features(patterns, gram_matrix(patterns), POSITIVE, 30)
    np.testing.assert_array_equal(np.flatnonzero(found), left)
    np.testing.assert_allclose(found[left], expected, atol=1e-3)


def test_regions_rank_by_share_and_then_by_strength():
    regions = np.array([0, 0, 0, 0, 1, 2, 3, -1])
    selected = np.array([9, 9, -1, 0, 1, 2, np.nan, 50])
    evidence = weights.class_evidence([selected], [(0, 1)], 2)
    assert weights.region_shares(evidence > 0, regions, 4)[0].tolist() == [0.5, 1, 1, 0]
    assert weights.top_regions(evidence, regions, 4, 2) == [[2, 1], [0]]
