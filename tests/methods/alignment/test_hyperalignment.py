import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import orthogonal_procrustes
from scipy.sparse import csr_array
from scipy.stats import ortho_group

from natflow.methods import Transform, hyperalign, procrustes
from natflow.methods.alignment._hyperalignment import (
    fill_missing_films,
    held_out_fit,
    pack_rotations,
    unpack_rotations,
)
from natflow.methods.alignment._regions import alignment_regions
from natflow.methods.alignment._segment_matching import segment_accuracy
from natflow.methods.spaces._clusters import neighbour_matrix, voxel_pairs


def plain_three_passes(series):
    def turned(own, reference):
        return own @ orthogonal_procrustes(own, reference)[0]

    aligned = [series[0]]
    for own in series[1:]:
        aligned.append(turned(own, np.mean(aligned, axis=0)))
    template = np.mean([turned(own, np.mean(aligned, axis=0)) for own in series], axis=0)
    return [orthogonal_procrustes(own, template)[0] for own in series], template


def test_three_passes_match_a_plain_version_on_scipy():
    rng = np.random.default_rng(0)
    series = rng.normal(size=(60, 7)) + rng.normal(size=(5, 60, 7))
    for found, expected in zip(hyperalign(series), plain_three_passes(series), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_planted_rotations_are_undone_in_new_data():
    rng = np.random.default_rng(0)
    planted, (film, later) = ortho_group.rvs(6, 4, rng), rng.normal(size=(2, 40, 6))
    aligned = later @ planted @ hyperalign(film @ planted)[0]
    np.testing.assert_allclose(aligned, np.broadcast_to(aligned[0], aligned.shape), atol=1e-9)


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 99))
def test_procrustes_is_orthogonal_and_as_close_as_scipys_at_any_shape(volumes, features, seed):
    source, target = np.random.default_rng(seed).normal(size=(2, volumes, features))
    rotation, best = procrustes(source, target), orthogonal_procrustes(source, target)[0]
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(features), atol=1e-9)
    errors = [np.linalg.norm(source @ own - target) for own in (rotation, best)]
    assert errors[0] == pytest.approx(errors[1], abs=1e-6)


def test_with_more_features_than_volumes_the_unseen_directions_stay_in_place():
    source, target = np.random.default_rng(0).normal(size=(2, 5, 30)).astype(np.float32)
    np.testing.assert_allclose(procrustes(source, source), np.eye(30), atol=1e-4)
    unseen = np.linalg.svd(np.vstack([source, target]))[2][10:]
    np.testing.assert_allclose(unseen @ procrustes(source, target), unseen, atol=1e-4)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        (np.ones((1, 5, 2)), "two subjects"),
        ([np.ones((5, 2)), np.ones((6, 2))], "differ in shape"),
        (np.full((2, 5, 2), np.nan), "missing values"),
    ],
)
def test_unusable_series_are_refused(series, cause):
    with pytest.raises(ValueError, match=cause):
        hyperalign(series)


def test_a_missing_film_is_the_mean_of_those_who_saw_it():
    series = np.random.default_rng(0).normal(size=(4, 6, 2))
    seen = np.ones((4, 6), bool)
    seen[:2, 3:] = False
    expected = series.copy()
    expected[:2, 3:] = series[2:, 3:].mean(axis=0)
    np.testing.assert_allclose(fill_missing_films(series, seen), expected)


def test_a_transform_turns_each_region_by_its_own_packed_matrix():
    regions, series = np.array([2, 1, 2, 1, 1]), np.random.default_rng(0).normal(size=(4, 5))
    rotations = [ortho_group.rvs(n, random_state=0) for n in (3, 2)]
    aligned = Transform(regions, unpack_rotations(pack_rotations(rotations), regions)).apply(series)
    np.testing.assert_allclose(
        aligned[:, [1, 3, 4]], series[:, [1, 3, 4]] @ rotations[0], atol=1e-6
    )
    np.testing.assert_allclose(aligned[:, [0, 2]], series[:, [0, 2]] @ rotations[1], atol=1e-6)


def test_held_out_fit_tells_a_rotated_copy_from_noise():
    template, noise = np.random.default_rng(0).normal(size=(2, 200, 30))
    copy, regions = template @ ortho_group.rvs(30, random_state=0), np.ones(30, int)
    assert held_out_fit(copy, template, regions) == pytest.approx((1, 1 / 70), abs=1e-5)
    r, p = held_out_fit(noise, template, regions)
    assert abs(r) < 3 / np.sqrt(70 * 30) and p > 1 / 70


def test_regions_are_the_clusters_and_a_large_one_is_cut_across_its_length():
    mask = np.ones((12, 2, 2), bool)
    points, adjacency = np.argwhere(mask), neighbour_matrix(voxel_pairs(mask), mask.size)
    selected = points[:, 0] != 9
    whole = alignment_regions(selected, adjacency, points, 100).reshape(12, 4)
    assert (whole.T == [1] * 9 + [0, 2, 2]).all()
    cut = alignment_regions(selected, adjacency, points, 12).reshape(12, 4)
    assert (cut.T == [1, 1, 1, 2, 2, 2, 3, 3, 3, 0, 4, 4]).all()


def test_parcels_are_one_region():
    regions = alignment_regions(np.array([True, False, True]), csr_array((3, 3)), None, 10)
    assert regions.tolist() == [1, 0, 1]


def test_segment_matching_equals_a_plain_loop_whatever_the_blocks():
    rng = np.random.default_rng(0)
    series = 0.5 * rng.normal(size=(63, 7)) + rng.normal(size=(4, 63, 7)) + rng.normal(size=(63, 1))
    expected = []
    for subject, own in enumerate(series):
        others = np.delete(series, subject, axis=0).mean(axis=0)
        r = np.corrcoef(own[:60].reshape(15, -1), others[:60].reshape(15, -1))[:15, 15:]
        expected.append(np.mean(r.argmax(axis=1) == np.arange(15)))
    assert 0.2 < np.mean(expected) < 1
    np.testing.assert_allclose(segment_accuracy([series[..., :2], series[..., 2:]], 4), expected)
