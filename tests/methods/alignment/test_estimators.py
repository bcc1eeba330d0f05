import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import polar, subspace_angles
from scipy.stats import ortho_group, zscore
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from natflow.methods import Hyperalignment, SharedResponseModel, hyperalign
from natflow.methods.alignment._procrustes import nearest_orthonormal
from natflow.methods.alignment._shared_response import shared_response


@pytest.fixture(scope="module")
def planted():
    """Six subjects' 400 volumes of four shared series, each in their own 30 features."""
    rng = np.random.default_rng(0)
    shared, maps = rng.normal(size=(400, 4)), ortho_group.rvs(30, 6, rng)[:, :4]
    return shared, maps, 3 * shared @ maps + rng.normal(size=(6, 400, 30))


@given(st.integers(1, 9), st.integers(0, 5), st.integers(0, 99))
def test_nearest_orthonormal_is_the_polar_factor(columns, extra, seed):
    matrix = np.random.default_rng(seed).normal(size=(columns + extra, columns))
    np.testing.assert_allclose(nearest_orthonormal(matrix), polar(matrix)[0], atol=1e-6)
    matrix[:, 0] = 0
    found = nearest_orthonormal(matrix)
    np.testing.assert_allclose(found.T @ found, np.eye(columns), atol=1e-6)


def test_the_shared_response_recovers_the_planted_maps_and_series(planted):
    shared, maps, series = planted
    found, response = shared_response(series, 4)
    assert subspace_angles(response, shared).max() < 0.2
    for own, true, data in zip(found, maps, series, strict=True):
        assert subspace_angles(own, true.T).max() < 0.2
        np.testing.assert_allclose(own, polar(data.T @ response)[0], atol=1e-3)


@pytest.mark.parametrize("model", [Hyperalignment(), SharedResponseModel(4)], ids=repr)
def test_held_out_volumes_and_a_new_subject_agree_once_aligned(planted, model):
    first, second = np.split(planted[2], 2, axis=1)
    with pytest.raises(NotFittedError):
        clone(model).transform(second)
    model = clone(model).fit(first[:5])
    assert model.score(second[:5]) > 0.9 > 0.2 > model.score(second[:5][::-1][[1, 0, 3, 4, 2]])
    new, old = (
        t.apply(zscore(s))
        for t, s in ((model.align(first[5]), second[5]), (model.transforms_[0], second[0]))
    )
    assert np.corrcoef(new.ravel(), old.ravel())[0, 1] > 0.45
    with pytest.raises(ValueError, match="is of 5 subjects with 30 features"):
        model.transform(second)


def test_regions_are_aligned_apart_and_may_leave_features_out(planted):
    series, regions = planted[2], np.repeat([7, 0, 3], [12, 15, 3])
    scores = zscore(series[..., :12], axis=1)
    found = Hyperalignment(regions).fit_transform(series)
    np.testing.assert_allclose(found[..., :12], scores @ hyperalign(scores)[0], atol=2e-3)
    assert not found[..., 12:27].any()
    assert SharedResponseModel(4, regions).fit_transform(series).shape == (6, 400, 3 + 4)
    with pytest.raises(ValueError, match="from 1 to 12, not 13"):
        SharedResponseModel(13, regions).fit(series)


def test_brainiaks_order_of_axes_is_refused():
    walks = np.random.default_rng(0).normal(size=(100, 12, 5)).cumsum(axis=0)
    with pytest.raises(ValueError, match="BrainIAK"):
        Hyperalignment().fit(walks)


def test_sherlock_reaches_brainiaks_share_of_segments(shared_data):
    images = (nib.load(path) for path in sorted(shared_data.glob("sherlock/bold/*_bold.nii.gz")))
    volumes = (image.get_fdata(dtype=np.float32) for image in images)
    series = np.stack([own[own[..., :9].std(axis=3) > 0].T[:1892] for own in volumes])
    assert SharedResponseModel(50).fit(series[:, :946]).score(series[:, 946:]) >= 0.27
