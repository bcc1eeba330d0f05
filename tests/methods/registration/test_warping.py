import numpy as np
import pytest
from scipy import ndimage

from natflow.methods.registration._cubic_spline import cubic_values
from natflow.methods.registration._segmentation import tissue_probabilities
from natflow.methods.registration._transforms import apply, motion_matrices
from natflow.methods.registration._warping import Image, Normalization, symmetric_normalization
from natflow.workflows.preprocess._template_tissues import template_at_2mm

(TILT,) = motion_matrices(np.array([[4, -3, 2, 0.1, -0.05, 0.08]]), np.zeros(3))


@pytest.fixture(scope="module")
def bent():
    """A coarse template, a planted normalization, and the subject that has it."""
    template = template_at_2mm().brain.smoothed(3).resized(np.full(3, 3.5))
    warp = 3 * np.sin(template.points()[:, [1, 2, 0]] / 25).reshape(*template.data.shape, 3)
    planted = Normalization(TILT, warp.astype("f4"), template.affine)
    return template, planted, planted.carry([template])[0]


def test_the_compiled_spline_is_scipys():
    rng = np.random.default_rng(0)
    volume, points = rng.random((9, 7, 8), "f4"), rng.uniform(-4, 12, (2000, 3))
    voxels = np.clip(apply(TILT, points), 0, np.array(volume.shape) - 1)
    expected = ndimage.map_coordinates(volume, voxels.T, mode="mirror")
    assert np.allclose(cubic_values(volume, TILT, points), expected, atol=1e-5)


def test_resizing_moves_nothing():
    image = Image(np.zeros((20, 20, 20), "f4"), TILT * [5, 5, 5, 1])
    ramp = Image(image.points()[:, 0].reshape(20, 20, 20), image.affine)
    resized = ramp.resized(np.full(3, 3.0))
    assert np.allclose(resized.data.ravel(), resized.points()[:, 0], atol=1e-4)


def test_carrying_inverts_the_normalization(bent):
    template, planted, _ = bent
    points = template.points(template.data > 50)
    ramp = Image(template.points()[:, 1].reshape(template.data.shape), template.affine)
    carried = planted.carry([ramp])[0].at(planted.to_subject(points))
    assert np.percentile(np.abs(carried - points[:, 1]), 99) < 0.1


def test_syn_recovers_a_planted_warp(bent):
    pytest.importorskip("dipy")
    template, planted, subject = bent
    points = template.points(template.data > 50)

    def error(found):
        return np.linalg.norm(found.to_subject(points) - planted.to_subject(points), axis=1).mean()

    assert error(symmetric_normalization(subject, template, TILT)) < error(Normalization(TILT)) / 2


def test_intensity_overrules_wrong_priors():
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=6000)
    guessed = np.where(rng.random(6000) < 0.3, rng.integers(3, size=6000), classes)
    found = tissue_probabilities(rng.normal(300 * classes + 200, 40), np.eye(3)[:, guessed])
    assert np.allclose(found.sum(axis=0), 1, atol=1e-5)
    assert np.mean(found.argmax(axis=0) == classes) > 0.99
