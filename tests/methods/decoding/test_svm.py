import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.calibration import CalibratedClassifierCV
from sklearn.frozen import FrozenEstimator
from sklearn.svm import SVC

from natflow.methods.decoding import _svm
from natflow.methods.decoding._svm import fit_platt, fit_svm, gram_matrix


def two_classes(seed, n=40, features=60, offset=0.0):
    rng = np.random.default_rng(seed)
    positive = np.arange(n) % 2 == 0
    return rng.normal(size=(n, features)) + 0.4 * positive[:, None] + offset, positive


@given(st.integers(0, 1000), st.sampled_from([0.01, 1.0]), st.sampled_from([5, 200]))
def test_weights_are_those_of_a_linear_svc(seed, c, features):
    patterns, positive = two_classes(seed, features=features)
    model = fit_svm(gram_matrix(patterns), positive, c=c)
    peer = SVC(kernel="linear", C=c, tol=1e-6).fit(patterns, positive).coef_[0]
    assert np.linalg.norm(model.weights(patterns) - peer) < 0.01 * np.linalg.norm(peer)


def test_counts_equal_repeated_patterns():
    patterns, positive = two_classes(0, features=8)
    counts = np.random.default_rng(1).integers(0, 4, len(patterns))
    model = fit_svm(gram_matrix(patterns), positive, counts, c=0.1)
    rows = np.repeat(np.arange(len(patterns)), counts)
    peer = SVC(kernel="linear", C=0.1).fit(patterns[rows], positive[rows])
    np.testing.assert_allclose(model.weights(patterns), peer.coef_[0], atol=3e-3)
    assert not model.dual[counts == 0].any()


def test_a_large_common_offset_changes_no_decision():
    (plain, positive), (shifted, _) = two_classes(0), two_classes(0, offset=1e4)
    expected = SVC(kernel="linear").fit(plain, positive).decision_function(plain)
    gram = gram_matrix(shifted)
    np.testing.assert_allclose(fit_svm(gram, positive).decision(gram), expected, atol=5e-3)


def test_svc_itself_gives_the_same_model_as_its_solver(monkeypatch):
    patterns, positive = two_classes(2, features=10)
    assert _svm._solver() is _svm._solve_directly
    direct = fit_svm(gram_matrix(patterns), positive)
    monkeypatch.setattr(_svm, "_solver", lambda: _svm._solve_by_svc)
    public = fit_svm(gram_matrix(patterns), positive)
    np.testing.assert_allclose(direct.dual, public.dual)
    assert direct.intercept == pytest.approx(public.intercept)


def test_one_class_is_refused():
    patterns, positive = two_classes(3)
    with pytest.raises(ValueError, match="both classes"):
        fit_svm(gram_matrix(patterns), positive, positive)


def test_missing_values_count_as_zero():
    assert gram_matrix(np.array([[1.0, np.nan], [2.0, 3.0]])).tolist() == [[1, 2], [2, 13]]


def test_platt_scaling_matches_scikit_learn():
    (patterns, positive), (new, truth) = two_classes(4), two_classes(5)
    svm = SVC(kernel="linear").fit(patterns, positive)
    peer = CalibratedClassifierCV(FrozenEstimator(svm), ensemble=False).fit(new, truth)
    decisions = svm.decision_function(new)
    found = fit_platt(decisions, truth).probability(decisions)
    np.testing.assert_allclose(found, peer.predict_proba(new)[:, 1], atol=1e-4)
