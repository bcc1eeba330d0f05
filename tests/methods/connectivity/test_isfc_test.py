import numpy as np
import pytest
from brainiak.isc import isfc as brainiak_isfc
from scipy.stats import ttest_ind, ttest_rel

from natflow.methods import edge_matrix, isfc, isfc_contrast, isfc_test
from natflow.methods.connectivity import _edges_or_map
from natflow.methods.resampling._draws import shift_draws

EDGES = np.triu_indices(6, 1)
FIRST = np.arange(6) == 0


def study(seed=0, n=10, features=6, strength=1.0, volumes=150):
    """The stimulus drives features 0 and 1 alike; 2 and 3 are connected within each subject."""
    rng = np.random.default_rng(seed)
    series = rng.standard_normal((n, volumes, features))
    series[:, :, :2] += strength * rng.standard_normal((volumes, 1))
    series[:, :, 2:4] += 2 * rng.standard_normal((n, volumes, 1))
    return series


def plain_pairwise(series):
    n, _, features = series.shape
    r = np.corrcoef(np.hstack(series).T).reshape(n, features, n, features).transpose(0, 2, 1, 3)
    return np.nanmean(r[~np.eye(n, dtype=bool)], axis=0)


def test_values_are_brainiaks_and_only_the_driven_edge_is_found():
    series = study()
    series = (series - series.mean(1, keepdims=True)) / series.std(1, keepdims=True)
    result = isfc_test(series, draws=199)
    theirs = brainiak_isfc(np.moveaxis(series, 0, -1))[0].mean(axis=0)
    assert result.isfc == pytest.approx(theirs, abs=1e-5)
    assert np.flatnonzero(result.p <= 0.05).tolist() == [0]


def test_a_subject_is_left_out_where_their_series_is_flat_or_missing():
    series = study()
    series[0, :, 0], series[1, 5, 2], series[1:, :, 5] = 3, np.nan, np.nan
    result, seeded = isfc_test(series, draws=9), isfc_test(series, seed_mask=FIRST, draws=9)
    expected = np.nanmean(isfc(series[:, :, :5]), axis=0)
    np.fill_diagonal(found := edge_matrix(result.isfc)[:5, :5], np.diag(expected))
    assert found == pytest.approx(expected, abs=1e-5)
    assert seeded.isfc[:5] == pytest.approx(expected[0], abs=1e-5)
    assert np.isnan(edge_matrix(result.p)[5]).all() and np.isnan(seeded.p[5])


@pytest.mark.parametrize("mask", [None, FIRST])
def test_the_null_is_that_of_rolling_each_subject(mask, monkeypatch):
    monkeypatch.setattr(_edges_or_map, "_VALUES_AT_ONCE", 2000)
    series, chosen = study(n=5, strength=0.3), EDGES if mask is None else 0
    largest = [
        np.abs(plain_pairwise(np.array([*map(np.roll, series, -own, [0] * 5)]))[chosen]).max()
        for own in shift_draws(0, "isfc", range(60), 5, 150)
    ]
    observed = plain_pairwise(series)[chosen]
    result = isfc_test(series, seed_mask=mask, draws=60, scaled=False)
    assert result.statistic == pytest.approx(observed, abs=1e-5)
    assert result.p == pytest.approx(((np.abs(observed)[:, None] <= largest).sum(axis=1) + 1) / 61)


def test_noise_is_not_connected_to_a_region_that_follows_the_stimulus():
    studies = [study(seed, n=20, features=12, strength=2, volumes=60) for seed in range(20)]
    wrong = {
        scaled: sum((isfc_test(s, draws=39, scaled=scaled).p[1:] <= 0.05).any() for s in studies)
        for scaled in (True, False)
    }
    assert wrong[True] <= 3 and wrong[False] >= 15


@pytest.mark.parametrize("paired", [True, False])
def test_a_contrast_is_the_t_of_jackknife_pseudo_values(paired):
    sides = study(), study(1, n=10 if paired else 7, strength=0, volumes=130)
    pseudo = [
        [
            len(x) * plain_pairwise(x) - (len(x) - 1) * plain_pairwise(np.delete(x, s, 0))
            for s in range(len(x))
        ]
        for x in sides
    ]
    t = (ttest_rel(*pseudo) if paired else ttest_ind(*pseudo, equal_var=False)).statistic
    difference = plain_pairwise(sides[0]) - plain_pairwise(sides[1])
    result = isfc_contrast(*sides, paired=paired, stretch=15, draws=499)
    assert result.statistic == pytest.approx(t[EDGES], abs=1e-3)
    assert result.difference == pytest.approx(difference[EDGES], abs=1e-5)
    assert result.p[0] <= 0.05 and result.p_stretches[0] <= 0.05
    seeded = isfc_contrast(*sides, paired=paired, seed_mask=FIRST, stretch=50, draws=9)
    assert seeded.statistic == pytest.approx(t[0], abs=1e-3) and seeded.p_stretches is None


def test_groups_that_respond_differently_but_are_equally_connected_do_not_differ():
    series = study(n=16)
    assert (
        isfc_contrast(series[:8], np.roll(series[8:], 75, axis=1), paired=False, draws=499).p[0]
        > 0.05
    )


def test_too_many_edges_are_refused():
    with pytest.raises(ValueError, match="2,001,000 edges"):
        isfc_test(np.zeros((3, 10, 2001)))
