from itertools import combinations

import numpy as np

from natflow.methods.clustering._consensus import furthest_below_trend, pac, subsample_labels
from natflow.methods.clustering._kmeans import Patterns


def test_pac_equals_a_count_over_pairs():
    rng = np.random.default_rng(0)
    labels = np.stack([rng.integers(k, size=(12, 30)) for k in (2, 6, 300)], axis=1)
    labels = np.where(rng.random((12, 1, 30)) < 0.8, labels, -1).astype(np.int16)
    consensus = []
    for i, j in combinations(range(30), 2):
        both = labels[(labels[:, 0, i] >= 0) & (labels[:, 0, j] >= 0)]
        consensus.append(np.mean(both[:, :, i] == both[:, :, j], axis=0))
    consensus = np.array(consensus)
    np.testing.assert_allclose(pac(labels), np.mean((consensus > 0.1) & (consensus < 0.9), axis=0))


def test_finds_the_planted_number_whatever_the_chunks():
    rng, candidates = np.random.default_rng(0), list(range(2, 9))
    rows = rng.normal(size=(4, 40))[np.arange(600) % 4] + rng.normal(0, 0.5, (600, 40))
    patterns = Patterns.consuming(rows.astype(np.float32))
    labels = subsample_labels(patterns, candidates, range(20), 0.8, seed=1)
    assert ((labels >= 0).sum(axis=2) == 480).all()
    later = subsample_labels(patterns, candidates[2:], range(18, 20), 0.8, seed=1)
    np.testing.assert_array_equal(later, labels[18:, 2:])
    assert furthest_below_trend(np.array(candidates), pac(labels)) == 4


def test_a_dip_wins_over_the_lowest_value():
    k = np.arange(10, 251, 10)
    assert furthest_below_trend(k, 0.4 * np.exp(-k / 80) * np.where(k == 130, 0.8, 1)) == 130
    assert furthest_below_trend(np.array([3, 9]), np.array([0.2, 0.0])) == 9
