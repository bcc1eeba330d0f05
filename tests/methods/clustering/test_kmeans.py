import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from natflow.methods.clustering import _kmeans
from natflow.methods.clustering._kmeans import NO_STATE, Patterns, lloyd


def blobs(noise, n=300, k=5):
    rng = np.random.default_rng(0)
    truth = rng.integers(k, size=n)
    rows = rng.normal(size=(k, 30))[truth] + rng.normal(0, noise, (n, 30))
    return (rows * rng.uniform(1, 9, (n, 1)) + rng.normal(0, 5, (n, 1))).astype(np.float32), truth


def test_the_gram_matrix_holds_correlations():
    rows, _ = blobs(1, n=1100)
    expected = np.corrcoef(rows)
    np.testing.assert_allclose(Patterns.consuming(rows).matrix, expected, atol=1e-5)


@pytest.mark.parametrize("k", [8, 40])
def test_follows_scikit_learn_from_the_same_start(k):
    unit, _ = blobs(3, n=1000)
    members = np.arange(40, 1000)
    gram = Patterns.consuming(unit).rounded(members)
    start = np.argmax(unit[members] @ unit[:k].T, axis=1)
    centres = np.stack([unit[members][start == cluster].mean(axis=0) for cluster in range(k)])
    peer = KMeans(k, init=centres, n_init=1, tol=0).fit(unit[members])
    found = lloyd(gram, start, k)
    np.testing.assert_array_equal(found.labels, peer.labels_)
    assert found.inertia == pytest.approx(peer.inertia_, rel=1e-5)


@pytest.mark.parametrize("limit", [25_000, 100])
def test_planted_clusters_with_and_without_a_gram_matrix(monkeypatch, limit):
    monkeypatch.setattr(_kmeans, "MAX_GRAM_PATTERNS", limit)
    rows, truth = blobs(0.5)
    rows[0, :20], rows[1, :3], rows[2] = np.nan, np.nan, 4
    patterns = Patterns.consuming(rows)
    assert patterns.matrix.shape[1] == (300 if limit > 300 else 30)
    labels = patterns.best_fit(5, map(np.random.default_rng, range(5))).labels
    assert np.flatnonzero(labels == NO_STATE).tolist() == [0, 2]
    assert adjusted_rand_score(truth[labels >= 0], labels[labels >= 0]) == 1


@given(st.integers(2, 12), st.integers(1, 12), st.integers(0, 100))
def test_no_state_is_empty_even_among_duplicates(k, distinct, seed):
    rows = blobs(1, n=12)[0][np.arange(12) % distinct]
    labels = Patterns.consuming(rows).fit(k, np.random.default_rng(seed)).labels
    assert set(labels) == set(range(k))
