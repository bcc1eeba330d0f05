from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.cases._decode_studies import patterns_of, shared_design
from natflow.methods.decoding import _stimuli as methods


def partition(labels):
    return frozenset(frozenset(np.flatnonzero(labels == k)) for k in set(labels))


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1)), min_size=2, max_size=6))
def test_the_other_groupings_are_all_that_brute_force_finds(pairs):
    labels, blocks = np.array(pairs).T
    stimuli = methods.Stimuli(np.arange(len(labels)), labels, blocks)
    orders = map(np.array, permutations(range(len(labels))))
    expected = {partition(labels[o]) for o in orders if (blocks[o] == blocks).all()}
    found = [partition(row) for row in methods.other_groupings(stimuli, 999, 0)]
    assert stimuli.n_groupings == len(expected) == len(found) + 1
    assert set(found) == expected - {partition(labels)}


def test_pieces_of_an_event_stay_one_stimulus():
    design = shared_design(3, 5)
    films = replace(design, runs=2 * design.groups + design.labels)
    stimuli = methods.shared_stimuli(replace(films, events=films.runs))
    assert (stimuli.labels.tolist(), stimuli.n_groupings) == ([0, 1], 1)
    assert methods.shared_stimuli(films).n_groupings == 126
    assert methods.shared_stimuli(replace(design, stimuli=design.events)) is None


@pytest.mark.parametrize(
    ("run_of_stimulus", "against_rest", "groupings"),
    [
        ([0, 0, 1, 1, 0, 0, 1, 1], True, 35),
        ([0, 0, 1, 1, 0, 0, 1, 1], False, 6 * 6 // 2),
        ([0, 0, 0, 1, 0, 1, 1, 1], True, 4 * 4),
    ],
)
def test_stimuli_stay_in_their_runs_where_runs_could_matter(
    run_of_stimulus, against_rest, groupings
):
    design = shared_design(3, 4)
    design = replace(design, runs=2 * design.groups + np.array(run_of_stimulus)[design.stimuli])
    assert methods.shared_stimuli(design, against_rest).n_groupings == groupings


def test_stimuli_that_are_in_both_classes_alike_are_crossed():
    design = shared_design(5, 3)
    assert not methods.is_crossed(design.stimuli, design)
    assert methods.is_crossed(design.stimuli % 3, design)
    assert methods.is_crossed((design.stimuli + 3 * design.groups) % 6, design)
    assert not methods.is_crossed((design.stimuli + 3 * (design.groups == 0)) % 6, design)


@pytest.mark.parametrize("paired", [False, True])
def test_the_difference_over_stimuli_is_scipys_t_test_of_their_means(paired):
    design = shared_design(4, 5)
    if paired:
        design = replace(design, runs=5 * design.groups + design.stimuli % 5)
    patterns = patterns_of(np.random.default_rng(0), design, 30, 0.5)
    means = patterns.reshape(4, 2, 5, -1).mean(axis=0)
    expected = (stats.ttest_rel if paired else stats.ttest_ind)(*means)
    stimuli = methods.shared_stimuli(design)
    t, p = methods.difference_over_stimuli(patterns, stimuli)
    np.testing.assert_allclose([t, p], [expected.statistic, expected.pvalue], rtol=1e-7)
    weights, over_subjects = np.ones(30), np.full(30, 0.2)
    both = methods.weights_over_stimuli(weights, over_subjects, patterns, stimuli)
    np.testing.assert_allclose(both, np.where(t > 0, np.maximum(p, 0.2), 1))
