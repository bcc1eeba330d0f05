import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import zscore

from natflow.methods import isfc, windowed_isfc
from natflow.methods.connectivity._reference import reference_sets
from natflow.methods.connectivity._windowed_isfc import isfc_in_windows

PEOPLE = np.array([0, 0, 1, 1, 2, 2, 3, 4, 4, 5, 5])
REPEATS = np.array([0, 1, 0, 1, 0, 1, 0, 0, 1, 0, 1])
REFERENCE = PEOPLE < 4
DRAWS = {"size": 4, "folds": 7, "seed": 3}


def noise(*shape):
    return np.random.default_rng(0).normal(50, 3, shape)


def test_equals_the_loop_over_folds_and_references():
    series, n = noise(11, 22, 4), 4
    expected = np.zeros((11, 5, n, n))
    for run, person in enumerate(PEOPLE):
        for fold in reference_sets(person, PEOPLE, REPEATS, REFERENCE, **DRAWS):
            for other in fold:
                for index, start in enumerate(range(0, 13, 3)):
                    own, theirs = series[[run, other], start : start + 10]
                    r = np.corrcoef(own.T, theirs.T)[:n, n:]
                    expected[run, index] += (r + r.T) / 2 / (7 * 4)
    about = {"subjects": PEOPLE, "viewings": REPEATS, "reference": REFERENCE}
    found = windowed_isfc(series, 10, 3, reference_size=4, folds=7, seed=3, **about).values
    np.testing.assert_allclose(found, expected[:, :, *np.triu_indices(n, 1)], atol=1e-6)


def test_a_whole_run_window_against_the_mean_equals_brainiak():
    peer = pytest.importorskip("brainiak.isc")
    series = zscore(noise(6, 40, 5) + noise(40, 5)[::-1], axis=1)
    edges, diagonal = peer.isfc(series.transpose(1, 2, 0), pairwise=False)
    whole = isfc_in_windows(series, 1 - np.eye(6), 40, 1, against_mean=True)
    np.testing.assert_allclose(whole[:, 0], edges, atol=1e-6)
    np.testing.assert_allclose(isfc(series)[:, *np.triu_indices(5, 1)], edges, atol=1e-6)
    np.testing.assert_allclose(isfc(series).diagonal(axis1=1, axis2=2), diagonal, atol=1e-6)


@given(st.integers(0, 5), st.integers(1, 9), st.integers(0, 1000))
def test_reference_sets_are_balanced_and_never_hold_the_person(person, size, seed):
    allowed = REFERENCE & (person != PEOPLE)
    for fold in reference_sets(person, PEOPLE, REPEATS, REFERENCE, size=size, folds=5, seed=seed):
        assert allowed[fold].all() and len(set(fold)) == min(size, allowed.sum())
        if size <= 4:
            assert abs(np.sum(REPEATS[fold] == 0) - np.sum(REPEATS[fold] == 1)) <= 1


@pytest.mark.parametrize("n_edges", [30, 400])
def test_chosen_edges_are_those_of_the_whole(n_edges):
    series, weights = noise(11, 30, 30), 1 - np.eye(11)
    series[9, :12, 3] = np.nan
    edges = np.random.default_rng(0).permutation(435)[:n_edges]
    whole = isfc_in_windows(series, weights, 10, 5)
    found = isfc_in_windows(series, weights, 10, 5, edges=edges)
    np.testing.assert_allclose(found, whole[..., edges], atol=1e-6)


def test_a_flat_region_is_missing_for_its_run_and_leaves_the_others_references():
    series = noise(5, 20, 3)
    series[0, :10, 2] = 7
    found = isfc_in_windows(series, 1 - np.eye(5), 10, 10)
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 0, 1], [0, 0, 2]]
    series[0, :10] = np.nan
    without = isfc_in_windows(series[1:], 1 - np.eye(4), 10, 10)
    found = isfc_in_windows(series, 1 - np.eye(5), 10, 10)
    np.testing.assert_allclose(found[1:, 0], without[:, 0], atol=1e-6)


@pytest.mark.parametrize("function", [isfc, lambda series: windowed_isfc(series, 3)])
def test_brainiaks_order_of_axes_is_refused(function):
    with pytest.raises(ValueError, match="first axis behaves like time"):
        function(noise(100, 20, 6).cumsum(axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 31}, "3 to 30 volumes"),
        ({"window": 5, "subjects": "ab"}, "each of the 3 runs"),
        ({"window": 5, "reference": [0, 1, 2]}, "True or False"),
        ({"window": 5, "subjects": "aaa"}, "two people"),
    ],
)
def test_windows_refuse_what_does_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        windowed_isfc(noise(3, 30, 4), **options)
