"""natflow 0.1.0 saved the simulated models. Never remake them: every release must read them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import zscore

from natflow import InputError
from natflow.io import read_model
from natflow.io._grid import VoxelGrid
from natflow.spaces._model import locate_features
from natflow.spaces._model_file import write_model
from natflow.spaces._space import Space

VERSION_1 = Path(__file__).parents[1] / "data" / "simulated_model_v1.npz"


@pytest.fixture(scope="module")
def stored():
    with np.load(VERSION_1, allow_pickle=False) as archive:
        return dict(archive)


def test_version_1_means_what_the_manual_says(stored):
    model, about = read_model(VERSION_1), json.loads(stored["about"].tobytes())
    assert list(model.transforms) == ["sub-01", "sub-02", "sub-03", "sub-04"]
    assert model.levels == {"valence": ("negative", "positive"), "arousal": ("low", "high")}
    np.testing.assert_array_equal(model.template["film02"], stored["template"][20:])
    series = np.random.default_rng(0).normal(5, 2, (12, 9))
    scores, packed = zscore(series), stored["rotations_2"]
    shared = np.hstack(
        [scores[:, :4] @ packed[25:].reshape(4, 4), scores[:, 4:] @ packed[:25].reshape(5, 5)]
    )
    decoded = model.decode(series, model.transforms["sub-03"])
    for weights, own in zip(stored["weights"], about["classifiers"], strict=True):
        expected = expit(own["slope"] * (shared @ weights + own["intercept"]) + own["offset"])
        np.testing.assert_allclose(decoded[own["label"]], expected, atol=1e-5)


def test_version_2_means_what_the_manual_says():
    path = VERSION_1.with_name("simulated_model_v2.npz")
    series, model = np.random.default_rng(0).normal(5, 2, (12, 6)), read_model(path)
    with np.load(path, allow_pickle=False) as stored:
        rotation, basis = (stored[name].reshape(6, 2) for name in ("rotations_1", "bases"))
    shared = model.project(series, model.transforms["sub-02"])
    np.testing.assert_allclose(shared, zscore(series) @ rotation @ basis.T, atol=1e-5)


def test_version_1_aligns_a_new_subject_whose_voxels_are_swapped():
    model = read_model(VERSION_1)
    film, later = model.template["film01"], np.random.default_rng(0).normal(size=(15, 9))
    swapped = [2, 0, 3, 1, 8, 7, 4, 5, 6]
    usual = model.decode(later, model.align({"film01": film}))
    found = model.decode(later[:, swapped], model.align({"film01": film[:, swapped]}))
    assert usual["valence"].std() > 0.05
    np.testing.assert_allclose(found["valence"], usual["valence"], atol=1e-4)


def test_version_1_finds_its_voxels_in_a_flipped_grid_and_refuses_another():
    model = read_model(VERSION_1)
    affine = np.array([[-7.0, 0, 0, 50], [0, 7, 0, -83], [0, 0, 7, -13], [0, 0, 0, 1]])

    def space(affine):
        mask = np.ones((15, 4, 5), bool)
        return Space("volume", "nifti", grid=VoxelGrid(mask.shape, affine, 4), mask=mask)

    points = space(affine).coordinates()[locate_features(model, space(affine))]
    assert points[[0, -1]].tolist() == [[-41, -76, 1], [43, -69, 8]]
    with pytest.raises(InputError, match="fitted on voxels of 7 x 7 x 7 mm"):
        locate_features(model, space(np.diag([3.0, 3, 3, 1])))
    affine[0, 3] += 2
    with pytest.raises(InputError, match="lack 9 of them"):
        locate_features(model, space(affine))


def test_what_is_read_is_written_back_alike(tmp_path, stored):
    write_model(tmp_path / "model.npz", read_model(VERSION_1))
    with np.load(tmp_path / "model.npz", allow_pickle=False) as again:
        for name in stored.keys() - {"about"}:
            np.testing.assert_array_equal(again[name], stored[name])
    assert read_model(tmp_path).classifiers["arousal"].slope == 1.0475693690886207


@pytest.mark.parametrize(
    ("films", "cause"),
    [
        ({"other": np.ones((20, 9))}, "film01, film02"),
        ({"film01": np.ones((19, 9))}, "19 volumes"),
        ({"film01": np.ones((9, 20))}, "a row per volume"),
    ],
)
def test_series_that_do_not_fit_the_model_are_refused(films, cause):
    with pytest.raises(InputError, match=cause):
        read_model(VERSION_1).align(films)


def later_version(stored):
    about = json.loads(stored["about"].tobytes()) | {"format_version": 99}
    return {"about": np.frombuffer(json.dumps(about).encode(), np.uint8)}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (later_version, "format version 99; upgrade"),
        (lambda stored: {"places": stored["places"].astype(object)}, "allow_pickle=False"),
        (lambda stored: {"template": stored["template"][1:]}, "template array"),
        (lambda stored: {"weights": np.nan * stored["weights"]}, "weights array"),
        (lambda stored: {"regions": 10**9 * stored["regions"]}, "regions are not numbered"),
        (lambda stored: {"rotations_0": stored["rotations_0"][1:]}, "rotations_0 array"),
    ],
)
def test_a_changed_file_is_refused_with_its_cause(tmp_path, stored, change, cause):
    np.savez(tmp_path / "model.npz", **stored | change(stored))
    with pytest.raises(InputError, match=cause):
        read_model(tmp_path / "model.npz").transforms["sub-01"]


@pytest.mark.parametrize("content", [b"", pickle.dumps({}), VERSION_1.read_bytes()[:3000]], ids=len)
def test_other_files_are_no_models(tmp_path, content):
    (tmp_path / "model.npz").write_bytes(content)
    with pytest.raises(InputError, match="is damaged, or is no natflow model"):
        read_model(tmp_path / "model.npz")
