from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.cases._decode_studies import shared_design
from natflow.methods.decoding import _excerpts as methods

designs = st.builds(shared_design, st.integers(2, 8), st.integers(2, 6), st.integers(2, 4))


@given(designs, st.none() | st.integers(2, 6))
def test_group_folds_test_everything_once_and_never_train_on_a_tested_subject(design, n_folds):
    folds = methods.group_folds(design, n_folds)
    assert (np.sum([fold.test for fold in folds], axis=0) == 1).all()
    for train, test in folds:
        assert not set(design.groups[train]) & set(design.groups[test])


@given(designs, st.none() | st.integers(2, 6))
def test_new_excerpt_folds_share_neither_subjects_nor_stimuli(design, n_folds):
    folds = methods.new_excerpt_folds(design, n_folds)
    tested = np.any([fold.test for fold in folds], axis=0)
    assert set(design.stimuli[tested]) == set(design.stimuli)
    assert set(design.groups[tested]) == set(design.groups)
    for train, test in folds:
        assert not set(design.groups[train]) & set(design.groups[test])
        assert not set(design.stimuli[train]) & set(design.stimuli[test])
        assert set(design.labels[test]) == set(design.labels)


def test_there_are_no_new_excerpts_with_one_stimulus_a_class_or_none_in_common():
    design = shared_design()
    assert not methods.new_excerpt_folds(shared_design(per_class=1), 3)
    assert not methods.new_excerpt_folds(replace(design, stimuli=design.events), 3)


def test_subjects_of_one_class_each_are_spread_over_the_folds():
    design = shared_design(n_subjects=6)
    design = replace(design, labels=design.groups % 2)
    for fold in methods.group_folds(design, 3):
        assert set(design.labels[fold.test]) == {0, 1}


@given(designs, st.integers(0, 99))
def test_a_shuffle_keeps_each_runs_class_counts(design, draw):
    labels = methods.shuffle_labels(design, 0, "test", draw).labels
    for run in set(design.runs):
        assert sorted(labels[design.runs == run]) == sorted(design.labels[design.runs == run])


def test_runs_of_one_class_are_exchanged_whole_within_their_subject():
    design = shared_design(n_subjects=20)
    design = replace(design, runs=2 * design.groups + design.labels)
    labels = methods.shuffle_labels(design, 0, "test").labels
    swapped = (labels != design.labels).reshape(20, -1)
    assert (swapped == swapped[:, :1]).all()
    assert 3 < swapped[:, 0].sum() < 17


def test_always_naming_the_commoner_class_scores_chance():
    design = shared_design().subset(np.arange(60) % 10 >= 4)
    accuracy, error = methods.accuracy_over_groups(1.0 * (design.labels == 1), design)
    assert (accuracy, error) == pytest.approx((0.5, 0))
