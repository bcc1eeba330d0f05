import numpy as np
import pytest
from scipy import linalg, stats

from benchmarks.cases import _pls_studies as studies
from natflow.methods.decomposition._pls_conditions import Condition, condition_pls
from natflow.methods.decomposition._pls_people import (
    BlockMeans,
    bootstrap_block,
    bootstrap_samples,
    half_agreement,
    half_samples,
    halves_block,
    jackknife_t,
)
from tests.plain_pls import plain_mean, uneven_conditions

CONTRASTS = np.array([[1.0, 1], [0.5, -1]])
COMPLETE = [0, 2, 3, 4, 6]


def block_means(conditions, features=slice(None)):
    return BlockMeans(conditions, [each.rows(slice(None))[:, features] for each in conditions])


def plain_effect(conditions, counts):
    sample = np.repeat(np.arange(len(counts)), counts.astype(int))
    return CONTRASTS.T @ np.array([plain_mean(each, sample) for each in conditions])[:, COMPLETE]


@pytest.mark.parametrize("rated", [False, True])
def test_bootstrap_equals_resampling_people_with_an_svd_per_sample(rated):
    conditions = uneven_conditions(rated)
    means, counts = block_means(conditions, COMPLETE), bootstrap_samples(conditions, 40, 0)
    lvs = condition_pls(means.observed, CONTRASTS)
    effects = np.array([plain_effect(conditions, each) for each in counts])
    aligned = []
    for effect in effects:
        u, s, vt = linalg.svd(effect, full_matrices=False)
        aligned.append((vt.T * s @ linalg.orthogonal_procrustes(u, lvs.design)[0]).T)
    z, grams = bootstrap_block(means, CONTRASTS @ lvs.design, counts)
    plain = lvs.singular[:, None] * lvs.brain / np.std(aligned, axis=0, ddof=1)
    np.testing.assert_allclose(z, plain, atol=1e-3)
    np.testing.assert_allclose(
        CONTRASTS.T @ grams @ CONTRASTS, effects @ effects.swapaxes(1, 2), atol=1e-5
    )


@pytest.mark.parametrize("rated", [False, True])
def test_a_flat_person_is_left_out_and_a_missing_feature_has_no_value(rated):
    conditions = uneven_conditions(rated)
    means = block_means(conditions)
    z, grams = bootstrap_block(means, np.eye(2), bootstrap_samples(conditions, 200, 0))
    assert np.flatnonzero(np.isnan(z).any(axis=0)).tolist() == [5]
    assert np.isfinite(grams).all()
    assert means.absent()[:5].tolist() == [0, 1, 0, 0, 0]


def test_agreement_equals_an_svd_of_one_half_applied_to_the_other():
    conditions = uneven_conditions(rated=False)
    halves = half_samples(conditions, 6, 0)
    ours = half_agreement(halves_block(block_means(conditions, COMPLETE), halves), CONTRASTS, 2)
    assert len(halves) == 6
    for half, agreement in zip(halves, ours, strict=True):
        u, _, vt = linalg.svd(plain_effect(conditions, half), full_matrices=False)
        held_out = u.T @ plain_effect(conditions, 1 - half)
        plain = np.sum(vt * held_out, axis=1) / np.linalg.norm(held_out, axis=1)
        np.testing.assert_allclose(agreement, plain, atol=1e-3)


def test_samples_of_different_people_per_condition_never_empty_one():
    conditions = [Condition([], np.arange(4)), Condition([], np.arange(4, 8))]
    halves, counts = half_samples(conditions, 50, 0), bootstrap_samples(conditions, 500, 0)
    assert halves.shape == (50, 8)
    assert (halves.reshape(50, 2, 4).sum(axis=2) == 2).all()
    assert 300 < len(counts) < 500
    assert (np.count_nonzero(counts.reshape(-1, 2, 4), axis=2) >= 2).all()


def test_jackknife_of_one_row_per_person_is_the_paired_t_test():
    conditions = studies.rating_study(0, effect=0.1)
    first, second = (each.rows(slice(None)) for each in conditions[:2])
    paired = stats.ttest_rel(first, second)
    ours = jackknife_t(block_means(conditions), np.array([1.0, -1, 0]))
    np.testing.assert_allclose(ours, [(first - second).mean(axis=0), *paired], atol=1e-4)


def test_only_a_real_difference_holds_across_halves():
    def holds(change, n):
        return sum(
            studies.second_lv_holds(studies.difference_study(s, change), s) for s in range(n)
        )

    assert holds(0, 80) <= stats.binom.ppf(0.995, 80, 0.05)
    assert holds(0.5, 10) >= 9


@pytest.mark.parametrize(
    "make",
    [lambda s: studies.synchrony_study(s, (0.5,) * 3), lambda s: studies.rating_study(s, 0, 0.2)],
    ids=["series", "ratings"],
)
def test_maps_hold_their_false_discovery_rate_and_find_the_effect(make):
    found = np.array([studies.first_map(make(seed), seed) for seed in range(50)])
    false = found[:, studies.PLANTED.stop :].sum(axis=1) / found.sum(axis=1)
    assert false.mean() <= 0.05 + 2 * stats.sem(false)
    assert found[:, studies.PLANTED].mean() > 0.9


def test_univariate_isc_contrast_holds_its_error_rate_and_finds_a_difference():
    p = np.array(
        [studies.univariate_p(studies.difference_study(s, 0.7), (1, -1, 0)) for s in range(100)]
    )
    assert np.sum(p[:, 0] <= 0.05) <= stats.binom.ppf(0.995, 100, 0.05)
    assert np.mean(p[:, 40] <= 0.05) > 0.9
