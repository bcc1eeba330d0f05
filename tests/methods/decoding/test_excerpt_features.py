import numpy as np
import pytest
from scipy import stats

from natflow.methods.decoding import _excerpt_features as features
from natflow.methods.decoding._excerpts import Excerpts

TR = 2.0


def responses(onsets, duration, n_volumes):
    """Box-cars convolved with a double gamma, without nilearn."""
    fine = np.arange(0, n_volumes * TR, 0.1)
    kernel = stats.gamma.pdf(fine[:320], 6) - stats.gamma.pdf(fine[:320], 16) / 6
    boxes = [(fine >= onset) & (fine < onset + duration) for onset in onsets]
    return np.array([np.convolve(box, kernel / kernel.sum())[: len(fine) : 20] for box in boxes]).T


def test_event_patterns_are_the_planted_responses_despite_drift_and_other_events():
    planted, onsets = np.random.default_rng(0).normal(size=(4, 5)), [20, 70, 120, 170]
    series = 100 + responses(onsets, 20, 120) @ planted + np.linspace(0, 3, 120)[:, None]
    found = features.event_patterns(series, onsets, [20] * 4, [0, -1, 1, 2], TR)
    assert found.against_rest
    np.testing.assert_allclose(found.effect, planted[[0, 2, 3]], atol=0.03)


def test_a_brief_events_effect_is_the_peak_of_its_response():
    shapes = responses([20, 80], 0.2, 70)
    series = 100 + (shapes / shapes.max(axis=0)) @ [[2.0], [-1.0]]
    found = features.event_patterns(series, [20, 80], [0, 0], [0, 1], TR)
    np.testing.assert_allclose(found.effect, [[2], [-1]], atol=0.05)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([0, 1, 0, 1, 0, 1, 0, 1], [0, 1]),
        ([0, 0, 1, 1, 0, 0, 1, 1], [0, 1, 2, 3]),
        ([0, 0, 0, 0, 1, 1, 1, 1], list(range(8))),
    ],
)
def test_the_baseline_is_the_smallest_set_that_holds_both_classes(labels, expected):
    rows = np.arange(8)
    excerpts = Excerpts(("a", "b"), np.array(labels), rows // 4, rows // 2, rows, rows)
    assert rows[features.baseline_rows(excerpts, 0, np.ones(8, bool))].tolist() == expected


def test_excerpts_that_fill_a_run_give_levels():
    planted, onsets = np.random.default_rng(1).normal(size=(4, 5)), [0, 60, 120, 180]
    series = 100 + responses(onsets, 60, 120) @ planted
    found = features.event_patterns(series, onsets, [60] * 4, range(4), TR)
    assert not found.against_rest
    np.testing.assert_allclose(found.effect, 100 + planted, atol=0.03)


def test_flat_and_missing_series_have_no_spread_and_no_scores():
    series = np.random.default_rng(2).normal(size=(30, 3))
    series[:, 0], series[4, 1] = 0.1, np.nan
    assert np.isnan(features.piece_patterns(series, [0], [30]).spread).tolist() == [1, 1, 0]
    scores = features.voxel_series(series).T
    assert np.isnan(scores[:, :2]).all()
    np.testing.assert_allclose(scores[:, 2], stats.zscore(series[:, 2]), atol=1e-6)


def test_connectivity_is_the_correlation_of_regions_means():
    series = np.random.default_rng(3).normal(size=(50, 7))
    regions = np.array([0, 0, 1, -1, 2, 2, 1])
    means = np.array([series[10:40, regions == r].mean(axis=1) for r in range(3)])
    found = features.connectivity_patterns(series, regions, [10], [30])
    np.testing.assert_allclose(found[0], np.corrcoef(means)[np.triu_indices(3, 1)], atol=1e-6)


def test_a_cube_is_tiled_into_its_octants():
    points = np.argwhere(np.ones((4, 4, 4)))
    tiles = features.spatial_tiles(points, 3)
    assert np.bincount(tiles).tolist() == [8] * 8
    assert all(np.ptp(points[tiles == tile], axis=0).tolist() == [1, 1, 1] for tile in range(8))
