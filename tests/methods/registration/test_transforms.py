import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from natflow.methods.registration import _transforms as transforms

rigid = st.lists(st.floats(-0.5, 0.5), min_size=6, max_size=6).map(
    lambda values: np.array([values]) * [20, 20, 20, 1, 1, 1]
)
CENTRE = np.array([3.0, -20, 11])
POINTS = np.random.default_rng(0).normal(0, 40, (300, 3))


@given(rigid)
def test_parameters_survive_their_matrices(parameters):
    matrices = transforms.motion_matrices(parameters, CENTRE)
    assert np.allclose(transforms.motion_parameters(matrices, CENTRE), parameters)


def test_a_positive_turn_about_z_takes_the_nose_to_the_left():
    (turn,) = transforms.motion_matrices(np.array([[0, 0, 0, 0, 0, np.pi / 2]]), np.zeros(3))
    assert np.allclose(transforms.apply(turn, np.array([0, 80, 0])), [-80, 0, 0])


@given(rigid)
def test_the_nearest_rigid_transform_drops_a_zoom(parameters):
    (matrix,) = transforms.motion_matrices(parameters, CENTRE)
    centred = POINTS - POINTS.mean(axis=0)
    assert np.allclose(transforms.nearest_rigid(matrix @ np.diag([1.1] * 3 + [1]), centred), matrix)


@given(rigid)
def test_spm_rows_are_the_inverse_of_spm_matrix(rows):
    (cx, cy, cz), (sx, sy, sz) = np.cos(rows[0, 3:]), np.sin(rows[0, 3:])
    correction = np.eye(4)
    correction[:3, 3] = rows[0, :3]
    correction[:3, :3] = (
        np.array([[1, 0, 0], [0, cx, sx], [0, -sx, cx]])
        @ np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
        @ np.array([[cz, sz, 0], [-sz, cz, 0], [0, 0, 1]])
    )
    assert np.allclose(transforms.spm_motion(rows)[0] @ correction, np.eye(4))


def test_fsl_coordinates_start_at_the_right_however_the_image_is_stored():
    las = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
    ras = las * [[-1], [1], [1], [1]]
    for affine in (las, ras):
        to_world = transforms.fsl_to_world((91, 109, 91), affine)
        assert np.allclose(transforms.apply(to_world, np.array([10, 6, 2])), [80, -120, -70])
