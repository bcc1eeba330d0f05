import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.svm import SVC

from benchmarks.cases._decode_studies import film_study, patterns_of, shared_design
from natflow.methods import decoding_test
from natflow.methods.decoding import _accuracy_tests as methods
from natflow.methods.decoding._stimuli import shared_stimuli
from natflow.methods.decoding._svm import gram_matrix
from tests.real_series import song


def decoded(patterns, design, draws=19, **options):
    return decoding_test(
        patterns, design.labels, design.groups, design.stimuli, draws=draws, **options
    )


def distinct_stimuli(seed, design, effect):
    """Each stimulus has a strong pattern of its own, the same in everyone."""
    rng = np.random.default_rng(seed)
    own = 3 * rng.normal(size=(design.stimuli.max() + 1, 300))
    return patterns_of(rng, design, 300, effect, 100) + own[design.stimuli]


def test_the_accuracy_and_the_answers_are_scikit_learns():
    design = shared_design(4, n_classes=3)
    patterns = patterns_of(np.random.default_rng(0), design, 80, 0.6)
    names = np.array(["rock", "jazz", "talk"])[design.labels]
    found = decoding_test(patterns, list(names), design.groups + 7, design.stimuli, draws=1)
    peer = SVC(kernel="linear", break_ties=True)
    expected = cross_val_predict(peer, patterns, names, groups=design.groups, cv=LeaveOneGroupOut())
    np.testing.assert_array_equal(found.predicted, expected)
    each = (expected == names).reshape(4, -1).mean(axis=1)
    assert (found.accuracy, found.se) == pytest.approx((each.mean(), stats.sem(each)))


def test_random_classes_of_a_real_film_pass_only_the_test_over_subjects(shared_data):
    film = song(shared_data, "sitcom")
    studies = [film_study(film, np.random.default_rng(seed)) for seed in range(8)]
    found = [decoded(*study, seed=seed) for seed, study in enumerate(studies)]
    assert sum(each.p_these_stimuli <= 0.05 for each in found) >= 6
    assert sum(each.p <= 0.05 for each in found) <= stats.binom.isf(0.01, 8, 0.05)


def test_where_every_grouping_is_decoded_perfectly_only_true_classes_pass():
    design = shared_design(3, 5)
    null, true = (
        [decoded(distinct_stimuli(s, design, e), design, seed=s) for s in range(12)] for e in (0, 3)
    )
    assert {each.accuracy for each in null + true} == {1}
    assert sum(each.p <= 0.05 for each in null) <= stats.binom.isf(0.01, 12, 0.05)
    assert all(each.p <= 0.05 and each.accuracy_new_stimuli > 0.8 for each in true)


def test_without_shared_stimuli_the_test_holds_its_error_rate_and_finds_an_effect():
    design = shared_design(3, 4)

    def p(seed, effect):
        patterns = patterns_of(np.random.default_rng(seed), design, 40, effect)
        return decoding_test(
            patterns, design.labels, design.groups, range(24), draws=19, seed=seed
        ).p

    assert sum(p(seed, 0) <= 0.05 for seed in range(60)) <= stats.binom.isf(0.01, 60, 0.05)
    assert all(p(seed, 1.2) <= 0.05 for seed in range(5))


@pytest.mark.parametrize(("per_class", "least"), [(1, 1), (3, 0.1), (4, 1 / 35)])
def test_few_stimuli_give_the_exact_p(per_class, least):
    design = shared_design(5, per_class)
    found = decoded(patterns_of(np.random.default_rng(0), design, 40, 3), design, draws=39)
    assert found.p == found.smallest_p == pytest.approx(least)


def test_a_pair_is_tested_without_the_third_class_and_chunks_change_nothing():
    design = shared_design(3, 3, n_classes=3)
    patterns = patterns_of(np.random.default_rng(4), design, 30)
    gram, stimuli = gram_matrix(patterns), shared_stimuli(design)
    whole = methods.stimulus_null(gram, design, stimuli, 12, 1)
    assert np.isfinite(whole).sum(axis=0).tolist() == [9, 9, 9, 12]
    odd = methods.stimulus_null(gram, design, stimuli, 12, 1, part=slice(1, None, 2))
    np.testing.assert_array_equal(odd, whole[1::2])
    patterns[design.labels == 0] += 9
    again = methods.stimulus_null(gram_matrix(patterns), design, stimuli, 12, 1)
    np.testing.assert_array_equal(again[:, 2], whole[:, 2])
    parts = [methods.accuracy_null(gram, design, part, 1) for part in (range(2), range(2, 6))]
    np.testing.assert_array_equal(
        np.vstack(parts), methods.accuracy_null(gram, design, range(6), 1)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"patterns": np.ones((4, 3, 2))}, "presentations x features"),
        ({"subjects": [1, 2]}, "subjects needs a value for each of the 4 patterns"),
        ({"labels": ["a", None, "a", "b"]}, "labels has missing values"),
        ({"labels": ["a", "a", "b", "b"]}, "each of them in two subjects"),
    ],
)
def test_bad_arguments_are_named(change, message):
    given = {"patterns": np.eye(4), "labels": [0, 1, 0, 1], "subjects": [1, 1, 2, 2]}
    with pytest.raises(ValueError, match=message):
        decoding_test(**given | change, stimuli=range(4))
