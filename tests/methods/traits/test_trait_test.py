from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata, spearmanr

from natflow.methods import trait_test
from natflow.methods.traits import _trait_test
from natflow.methods.traits._trait_test import _among


def study(seed=0, n=12, features=4):
    """Feature 0 follows a shared course more closely in those who score higher."""
    rng = np.random.default_rng(seed)
    scores, series = rng.permutation(n) // 2, rng.standard_normal((n, 120, features))
    series[:, :, 0] += 3 * scores[:, None] / n * rng.standard_normal(120)
    return series, scores.astype(float)


def plain_pairs(series, scores, model):
    (i, j), ranks = np.triu_indices(len(series), 1), rankdata(scores)
    pairs = -abs(ranks[i] - ranks[j]) if model == "nearest" else ranks[i] + ranks[j]
    return np.corrcoef(series)[i, j], pairs


@given(st.integers(0, 1000), st.sampled_from(["nearest", "mean"]))
def test_r_is_spearmans_over_the_subjects_who_have_the_feature_and_a_score(seed, model):
    series, scores = study(seed)
    series[3, :, 1], series[4, 7, 1], scores[5] = 2, np.nan, np.nan
    series[4:, :, 3] = np.nan
    result = trait_test(series, scores, model, draws=5)
    for feature, lacking in ((0, [5]), (1, [3, 4, 5])):
        own = (np.delete(x, lacking, axis=0) for x in (series[:, :, feature], scores))
        assert result.r[feature] == pytest.approx(spearmanr(*plain_pairs(*own, model))[0], abs=1e-4)
    assert np.isnan([result.r[3], result.p[3], result.p_uncorrected[3]]).all()


def test_p_is_that_of_all_orders_of_the_subjects():
    series, scores = study(n=6, features=3)
    isc = [plain_pairs(series[:, :, f], scores, "mean")[0] for f in range(3)]
    models = [plain_pairs(series[:, :, 0], order, "mean")[1] for order in permutations(scores)]
    null = np.abs(np.corrcoef(rankdata(isc + models, axis=1))[3:, :3])
    result, mark = trait_test(series, scores, "mean", draws=20_000), null[0] - 1e-9
    assert result.p == pytest.approx((null.max(axis=1)[:, None] >= mark).mean(axis=0), abs=0.015)
    assert result.p_uncorrected == pytest.approx((null >= mark).mean(axis=0), abs=0.015)


def test_a_covariate_is_partialled_out_and_takes_its_own_effect_away():
    series, motion = study(n=30)
    scores = motion + 3 * np.random.default_rng(1).standard_normal(30)
    held = [rankdata(plain_pairs(series[:, :, 0], motion, m)[1]) for m in ("nearest", "mean")]
    both = rankdata(plain_pairs(series[:, :, 0], scores, "mean"), axis=1)
    precision = np.linalg.inv(np.cov([*both, *held]))
    result = trait_test(series, scores, "mean", covariates=motion, draws=499)
    partial = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    assert result.r[0] == pytest.approx(partial, abs=1e-4)
    assert trait_test(series, scores, "mean", draws=499).p[0] < 0.01 < 0.05 < result.p[0]


def test_one_triangle_of_a_matrix_is_a_model_and_blocks_change_nothing(monkeypatch):
    series, scores = study()
    series[2, :, 1] = np.nan
    expected, ranks = trait_test(series, scores, "mean", draws=99), rankdata(scores)
    monkeypatch.setattr(_trait_test, "_PAIR_VALUES_AT_ONCE", 200)
    monkeypatch.setattr(_trait_test, "_SERIES_VALUES_AT_ONCE", 3000)
    assert trait_test(series, scores, "mean", draws=99).p == pytest.approx(expected.p)
    matrix = np.where(np.tri(12, dtype=bool), ranks[:, None] + ranks, np.nan)
    found = trait_test(series, matrix, draws=99).r
    assert found[[0, 2, 3]] == pytest.approx(expected.r[[0, 2, 3]], abs=1e-5)


def test_permutations_among_some_subjects_are_uniform():
    among = _among(np.array(list(permutations(range(5)))), np.array([1, 0, 1, 1, 0], bool))
    orders, counts = np.unique(among, axis=0, return_counts=True)
    assert list(map(tuple, orders)) == list(permutations(range(3))) and set(counts) == {20}


@pytest.mark.parametrize(
    ("scores", "covariates", "message"),
    [
        (np.ones(12), None, "constant"),
        (np.r_[1:5, [np.nan] * 8], None, "only 4 subjects"),
        (np.arange(11), None, "each of 12 subjects"),
        (np.arange(12), np.arange(12) ** 2, "explain all"),
        (np.arange(144).reshape(12, 12), None, "not symmetric"),
    ],
)
def test_what_cannot_be_tested_is_refused(scores, covariates, message):
    with pytest.raises(ValueError, match=message):
        trait_test(study()[0], scores, covariates=covariates)


def test_songs_documentary_goes_with_engagement_and_rest_does_not(shared_data):
    scores = pd.read_csv(shared_data / "song/traitscores.csv")["Overall engagement: Documentary"]
    film, rest = (
        trait_test(
            [np.load(f) for f in sorted(shared_data.glob(f"song/series/*_{c}.npy"))], scores, "mean"
        )
        for c in ("documentary", "rest")
    )
    assert (film.r.argmax(), film.r.max()) == (135, pytest.approx(0.618714, abs=1e-4))
    assert film.p[135] < 0.01 and (rest.p > 0.05).all()
