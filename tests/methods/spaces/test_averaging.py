import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.datasets import load_fsaverage
from nilearn.image import smooth_img
from nilearn.surface import vol_to_surf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay
from scipy.stats import zscore

from natflow.io._grid import VoxelGrid
from natflow.methods.spaces._averaging import (
    FWHM_PER_SIGMA,
    VolumeGaussian,
    sampling_matrix,
    smooth_rows,
    smoothed_blocks,
    standard_scores,
    varying,
    weighted_means,
)
from natflow.methods.spaces._mesh_smoothing import mesh_gaussian
from natflow.spaces._mesh import fsaverage_mesh
from tests.images import AFFINE, noise


def test_volume_smoothing_is_nilearns_divided_by_the_smoothed_mask():
    mask = np.pad(noise(8, 9, 7) > -0.5, 6)
    data = noise(*mask.shape, 3) * mask[..., None]
    blurred, weight = (
        smooth_img(nib.Nifti1Image(np.float32(image), AFFINE), 6).get_fdata()[mask]
        for image in (data, mask[..., None])
    )
    ours = smooth_rows(data[mask].T, VolumeGaussian(mask, [3, 2, 4], 6))
    assert_allclose(ours, (blurred / weight).T, atol=1e-5)


def test_flat_and_missing_values_neither_spread_nor_change():
    series = np.tile(np.float32([[1], [2], [3]]), 6)
    series[:, 1], series[:, 3], series[1, 4] = 500, np.nan, np.nan
    weights = VolumeGaussian(np.ones((6, 1, 1), bool), [2, 2, 2], 5)
    assert_allclose(smooth_rows(series, weights, varying(series)), series, rtol=1e-6)


def test_projection_is_nilearns_vol_to_surf():
    affine = nib.affines.from_matvec(np.diag([-4.0, 4, 4]), [90, -126, -72])
    data, meshes = noise(46, 55, 46, 2), load_fsaverage("fsaverage5")
    theirs = [
        vol_to_surf(
            nib.Nifti1Image(data, affine),
            meshes["pial"].parts[side],
            inner_mesh=meshes["white_matter"].parts[side],
            interpolation="linear",
        )
        for side in ("left", "right")
    ]
    positions = VoxelGrid(data.shape[:3], affine).positions(fsaverage_mesh().ribbon())
    matrix = sampling_matrix(positions, np.ones(data.shape[:3], bool))
    assert_allclose(
        weighted_means(data.reshape(-1, 2).T, matrix.dot).T, np.vstack(theirs), atol=1e-4
    )


def test_projection_does_not_fade_at_the_edge_of_the_mask():
    mask = np.array([1, 1, 0, 0], bool)[:, None, None]
    matrix = sampling_matrix(np.array([[[0.5, 0, 0], [1.7, 0, 0], [3, 0, 0], [-9, 0, 0]]]), mask)
    assert_allclose(weighted_means(np.float32([[2, 4]]), matrix.dot), [[3, 4, np.nan, np.nan]])


@pytest.fixture(scope="module")
def sheet():
    """An uneven mesh of a flat 60 mm square, and the vertex at its centre."""
    lattice = np.argwhere(np.ones((41, 41))) * 1.5 - 30
    points = np.pad(lattice + 0.2 * noise(41 * 41, 2), ((0, 0), (0, 1)))
    return points, Delaunay(lattice).simplices, 41 * 41 // 2


@pytest.mark.parametrize("fwhm", [6, 12])
def test_mesh_smoothing_has_the_width_asked_for(sheet, fwhm):
    points, faces, centre = sheet
    weights = mesh_gaussian(points, faces, fwhm)[[centre]].toarray()[0]
    variance = np.average(((points - points[centre]) ** 2).sum(axis=1), weights=weights) / 2
    assert np.sqrt(variance) * FWHM_PER_SIGMA == pytest.approx(fwhm, rel=0.05)


def test_mesh_smoothing_does_not_cross_a_fold(sheet):
    points, faces, _ = sheet
    folded = np.column_stack([np.abs(points[:, 0]), points[:, 1], np.sign(points[:, 0]) / 2])
    kernel = mesh_gaussian(folded, faces, 8)
    bank = np.flatnonzero(points[:, 0] > 12)
    assert kernel[bank][:, bank].nnz and not kernel[bank][:, np.flatnonzero(points[:, 0] < 0)].nnz


def test_standard_scores_are_scipys():
    series = 1e4 + 9 * noise(30, 4)
    series[:, 1], series[5, 2] = 3, np.nan
    scores = standard_scores(series)
    assert_array_equal(np.isnan(scores).sum(axis=0), [0, 30, 1, 0])
    expected = zscore(series[:, [0, 2, 3]].astype(float), nan_policy="omit")
    assert_allclose(scores[:, [0, 2, 3]], expected, atol=1e-6)


@given(st.integers(0, 50), st.booleans())
def test_smoothing_in_slabs_equals_a_plain_gaussian_filter(seed, has_gap):
    rng = np.random.default_rng(seed)
    mask = rng.random((21, 7, 6)) < 0.4
    mask[8:16] = seed % 2
    series = np.float32(rng.normal(size=(5, mask.sum())))
    series[:, 0], series[:, 1] = 3, np.nan
    series[2, 2] = np.nan if has_gap else 0
    usable = np.isfinite(series) & (np.arange(mask.sum()) > 1)

    def plain(rows):
        images = np.zeros((len(rows), *mask.shape))
        images[:, mask] = rows
        sigma = [0, *(6 / np.sqrt(8 * np.log(2)) / np.array([2, 3, 2.5]))]
        return gaussian_filter(images, sigma, mode="constant")[:, mask]

    expected = np.where(usable, plain(np.where(usable, series, 0)) / plain(usable), series)
    found = np.vstack([*smoothed_blocks(series, VolumeGaussian(mask, [2, 3, 2.5], 6))])
    np.testing.assert_allclose(found, expected, atol=1e-5)


@given(st.tuples(*[st.integers(1, 40)] * 3), st.floats(0.1, 30), st.floats(0.02, 1))
def test_the_compiled_gaussian_equals_scipy_in_any_mask(shape, fwhm, share):
    rng, voxel_mm = np.random.default_rng(0), np.array([2, 3, 1.5])
    mask = rng.random(shape) < share
    mask.flat[rng.integers(mask.size)] = True
    volumes = rng.normal(size=(2, *shape)) * mask
    sigmas = fwhm / np.sqrt(8 * np.log(2)) / voxel_mm
    expected = gaussian_filter(volumes, sigmas, mode="constant", axes=(1, 2, 3))[:, mask]
    usual = gaussian_filter(mask.astype(float), sigmas, mode="constant")[mask]
    weigh = VolumeGaussian(mask, voxel_mm, fwhm).weigher(10**9)
    found = weigh(volumes[:, mask]) / weigh(np.ones((1, mask.sum())))
    assert_allclose(found, expected / usual, atol=1e-5)
