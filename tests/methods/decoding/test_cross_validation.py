import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from benchmarks.cases._decode_studies import patterns_of, shared_design
from natflow.methods.decoding import _cross_validation as decoding
from natflow.methods.decoding._excerpts import Excerpts, group_folds
from natflow.methods.decoding._svm import gram_matrix


def by_subject(model, patterns, targets, design, method="predict"):
    cv = LeaveOneGroupOut()
    return cross_val_predict(model, patterns, targets, groups=design.groups, cv=cv, method=method)


@pytest.mark.parametrize(
    ("name", "peer", "method"),
    [
        ("svm", SVC(kernel="linear"), "decision_function"),
        ("svr", SVR(kernel="linear"), "predict"),
        ("pcr", make_pipeline(PCA(0.95), LinearRegression()), "predict"),
    ],
)
def test_each_learner_matches_scikit_learn_on_the_features(name, peer, method):
    design = shared_design(4)
    patterns = 5 + patterns_of(np.random.default_rng(0), design, 80, 0.5)
    fit = decoding.learner(name)
    found = decoding.pair_decisions(gram_matrix(patterns), design, group_folds(design), fit)
    expected = by_subject(peer, patterns, 1 - 2 * design.labels, design, method)
    np.testing.assert_allclose(found[0], expected, atol=5e-3)


def test_the_vote_among_classes_is_that_of_svc():
    design = shared_design(4, n_classes=4)
    patterns = patterns_of(np.random.default_rng(1), design, 80, 0.5)
    decisions = decoding.pair_decisions(gram_matrix(patterns), design, group_folds(design))
    expected = by_subject(SVC(kernel="linear", break_ties=True), patterns, design.labels, design)
    np.testing.assert_array_equal(decoding.voted_classes(decisions, design), expected)
    correct = decoding.correct_answers(decisions, design)
    assert np.isfinite(correct).sum(axis=1).tolist() == [40] * 6 + [80]
    assert correct[-1].mean() == np.mean(expected == design.labels)


def test_unequal_classes_weigh_alike():
    design = shared_design(4).subset(np.arange(40) % 10 >= 3)
    patterns = patterns_of(np.random.default_rng(2), design, 3, 0.5, n_planted=1)
    found = decoding.pair_decisions(gram_matrix(patterns), design, group_folds(design))
    peer = SVC(kernel="linear", class_weight="balanced")
    expected = by_subject(peer, patterns, design.labels == 0, design, "decision_function")
    np.testing.assert_allclose(found[0], expected, atol=1e-2)


@pytest.mark.parametrize("name", ["svm", "svr", "pcr"])
@pytest.mark.parametrize("scale", [0.1, 1.0])
def test_leaving_out_a_subject_of_one_class_does_not_betray_that_class(name, scale):
    rows = np.arange(8)
    design = Excerpts(("a", "b"), rows // 4, rows, rows, rows, rows // 4)
    rng, folds, fit = np.random.default_rng(0), group_folds(design), decoding.learner(name)
    grams = [gram_matrix(scale * rng.normal(size=(8, 15))) for _ in range(30)]
    decisions = [decoding.pair_decisions(gram, design, folds, fit) for gram in grams]
    assert np.mean([decoding.correct_answers(d, design) for d in decisions]) < 0.6


def test_features_are_scaled_inside_the_folds():
    design = shared_design(4)
    features = patterns_of(np.random.default_rng(3), design, 60, 0.5) * np.logspace(0, 4, 60)
    found = decoding.standardised_decisions(features, design, group_folds(design))
    peer = make_pipeline(StandardScaler(), SVC(kernel="linear"))
    expected = by_subject(peer, features, design.labels == 0, design, "decision_function")
    np.testing.assert_allclose(found[0], expected, atol=5e-3)
