from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linear_sum_assignment

from natflow.methods.clustering import _state_metrics as metrics
from natflow.methods.clustering._key_edges import between_group_t, strongest_edges

LABELS = np.array([[0, 0, 2, -1], [0, 1, 2, -1], [0, 2, 1, -1], [0, 3, -1, 1]])
STATES = st.lists(st.integers(0, 4), min_size=1, max_size=8)


def test_by_hand():
    np.testing.assert_allclose(metrics.homogeneity(LABELS), [1, 1 / 4, 2 / 3, np.nan])
    np.testing.assert_allclose(metrics.idiosyncrasy(LABELS), [1 / 4, 1, 2 / 3, np.nan])
    changes = np.argwhere(metrics.transition_counts(LABELS, 4)).tolist()
    assert changes == [[0, 1], [0, 2], [0, 3], [1, 2], [2, 1]]
    assert metrics.transition_counts(LABELS, 4)[0, 2] == 2


@given(STATES, STATES)
def test_dissimilarity_is_the_hungarian_cost(one, other):
    cost = np.not_equal.outer(one, other)
    expected = cost[linear_sum_assignment(cost)].sum() / min(len(one), len(other))
    first = np.arange(len(one + other)) < len(one)
    found = metrics.dissimilarities(np.array(one + other)[:, None], first[None])
    assert found.item() == pytest.approx(expected)


@given(STATES, STATES)
def test_idiosyncrasy_of_a_mask_and_its_excess_over_pairs(one, other):
    labels, first = np.array(one + other)[:, None], np.arange(len(one + other))[None] < len(one)
    distinct = len(set(one)) / len(one) if one[1:] else np.nan
    np.testing.assert_allclose(metrics.idiosyncrasies(labels, first), distinct, rtol=1e-6)
    inside, outside = (
        np.mean([a != b for a, b in combinations(side, 2)] or np.nan) for side in (one, other)
    )
    found = metrics.excess_disagreement(labels, first)
    np.testing.assert_allclose(found, inside - outside, atol=1e-9)


def test_people_change_groups_with_all_their_runs():
    people = np.array([0, 0, 1, 2, 2, 3])
    masks = metrics.permuted_groups(people < 2, people, range(200), seed=0)
    assert (masks[:, [0, 3]] == masks[:, [1, 4]]).all()
    assert (masks[:, [0, 2, 3, 5]].sum(axis=1) == 2).all() and len(np.unique(masks, axis=0)) == 6


def test_states_are_means_of_their_windows():
    isfc = np.random.default_rng(0).normal(size=(4, 4, 3)).astype(np.float32)
    isfc[0, 0, 0] = np.nan
    means = metrics.state_means(isfc, LABELS, 4, np.array([0, 2]))
    expected = np.stack([np.nanmean(isfc[state == LABELS], axis=0) for state in range(4)])
    np.testing.assert_allclose(means, expected * [1, np.nan, 1], atol=1e-6)


def test_key_edges():
    one, other = np.random.default_rng(0).normal(size=(2, 7, 5))
    np.testing.assert_allclose(between_group_t(one, other[:4]), stats.ttest_ind(one, other[:4])[0])
    graph = strongest_edges(np.array([0.1, -0.9, np.nan, 0.2, 0.8, np.nan]), share=0.5)
    assert sorted(graph.edges.data("weight")) == [(0, 2, -0.9), (1, 3, 0.8)]
