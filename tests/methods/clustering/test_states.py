import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score

from benchmarks.cases._states_studies import simulated_study
from natflow.methods import IsfcStates, states_test
from natflow.methods.series._cleaning import clean


def planted(seed):
    rng = np.random.default_rng(seed)
    truth = rng.integers(4, size=(10, 40))
    states = np.random.default_rng(0).normal(size=(4, 45))
    return states[truth] + rng.normal(0, 0.5, (10, 40, 45)), truth, states


def test_the_estimator_finds_planted_states_and_tells_them_in_new_runs():
    (isfc, truth, states), (new, new_truth, _) = planted(1), planted(2)
    isfc[0, 0], before = np.nan, new.copy()
    model = clone(IsfcStates(range(2, 8), restarts=5, subsamples=10)).fit(isfc)
    assert (model.k_, model.labels_[0, 0], len(model.pac_)) == (4, -1, 6)
    np.testing.assert_array_equal(model.predict(isfc), model.labels_)
    found = np.r_[model.labels_.ravel()[1:], model.predict(new).ravel()]
    assert adjusted_rand_score(found, np.r_[truth.ravel()[1:], new_truth.ravel()]) == 1
    np.testing.assert_allclose(model.states_[model.labels_[1]], states[truth[1]], atol=0.25)
    np.testing.assert_array_equal(new, before)


def test_the_estimator_says_what_does_not_fit():
    isfc = planted(1)[0]
    with pytest.raises(NotFittedError):
        IsfcStates().predict(isfc)
    with pytest.raises(ValueError, match="runs x windows x edges"):
        IsfcStates().fit(isfc[0])
    with pytest.raises(ValueError, match="whole numbers from 2"):
        IsfcStates(1).fit(isfc)
    with pytest.raises(ValueError, match="45 edges, not 10"):
        IsfcStates(2, restarts=1).fit(isfc).predict(isfc[..., :10])


def test_planted_synchrony_and_a_difference_between_groups_are_found():
    study = simulated_study(np.random.default_rng(0), effect=1, differ=True)
    about = {"subjects": study.people, "groups": study.people // 6}
    found = states_test(study.series, 8, 10, 5, draws=200, restarts=5, **about)
    assert all(test.p_mean < 0.01 for test in found.homogeneity.values())
    assert found.dissimilarity["0 vs 1"].significant.mean() > 0.5
    with pytest.raises(ValueError, match="each person one group"):
        states_test(study.series, 8, 10, subjects=study.people, groups=np.arange(24) % 2)


@pytest.mark.parametrize("condition", ["sitcom", "rest"])
def test_real_viewers_share_states_during_a_film_and_not_at_rest(shared_data, condition):
    paths = sorted(shared_data.glob(f"song/series/*_{condition}.npy"))
    series = [clean(np.load(p)[:300, ::5], detrend=2, high_pass=0.05, tr=1) for p in paths]
    found = states_test(series, 10, 20, 10, draws=200, restarts=5)
    p = found.homogeneity["all"].p_mean
    assert (p < 0.01) if condition == "sitcom" else (p > 0.05)
    assert np.isnan(found.idiosyncrasy["all"].p).all() and not found.dissimilarity
