import nibabel as nib
import numpy as np
import pytest
from nilearn.datasets import load_fsaverage
from nilearn.masking import apply_mask
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from natflow._errors import InputError
from natflow.spaces._definition import find_space
from natflow.spaces._layouts import mesh_space
from natflow.spaces._masks import read_mask
from natflow.spaces._mesh import fsaverage_mesh
from natflow.spaces._series import read_series
from natflow.spaces._space import read_space, write_space
from tests import images
from tests.images import AFFINE, SHAPE, nifti, noise

BOLD = noise(*SHAPE, 12)
MASK = noise(*SHAPE, seed=1) > 0.3


def test_without_a_mask_voxels_must_vary_in_half_of_the_runs(tmp_path):
    runs = [BOLD.copy() for _ in range(4)]
    for number, run in enumerate(runs):
        run[0] = 7
        run[1] = np.nan if number < 3 else run[1]
        run[2] = 0 if number < 2 else run[2]
    space = find_space([nifti(tmp_path / f"{i}.nii", run) for i, run in enumerate(runs)])
    assert not space.mask[:2].any() and space.mask[2:].all()


def test_signal_is_sought_past_constant_first_volumes(tmp_path, monkeypatch):
    monkeypatch.setattr("natflow.spaces._definition._SAMPLE_VALUES", 1)
    padded = np.concatenate([np.zeros((*SHAPE, 16), np.float32), BOLD * MASK[..., None]], axis=3)
    assert_array_equal(find_space([nifti(tmp_path / "a.nii", padded)]).mask, MASK)
    with pytest.raises(InputError, match="no place carries signal"):
        find_space([nifti(tmp_path / "flat.nii", padded[..., :16])])


def test_the_runs_own_masks_vote(tmp_path):
    masks = noise(3, *SHAPE) > 0
    files = [nifti(tmp_path / f"m{i}.nii", mask.astype(np.uint8)) for i, mask in enumerate(masks)]
    space = find_space([nifti(tmp_path / "a.nii", BOLD)], run_masks=files)
    assert_array_equal(space.mask, masks.sum(axis=0) >= 2)


def test_a_mask_gives_nilearns_features_on_any_grid(tmp_path):
    run, mask = nifti(tmp_path / "a.nii", BOLD), nifti(tmp_path / "m.nii", MASK.astype(np.uint8))
    assert_array_equal(read_series(run, find_space([run], mask)), apply_mask(run, mask))
    thirds = AFFINE @ nib.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3)
    fine = nib.Nifti1Image(np.kron(MASK, np.ones((3, 3, 3), np.uint8)), thirds)
    fine.as_reoriented([[1, -1], [0, 1], [2, -1]]).to_filename(tmp_path / "fine.nii")
    assert_array_equal(find_space([run], tmp_path / "fine.nii").mask, MASK)


def test_arrays_take_their_places_from_a_mask_in_their_languages_order(tmp_path):
    mask = nifti(tmp_path / "m.nii", MASK.astype(np.uint8))
    np.save(tmp_path / "a.npy", BOLD[MASK].T)
    savemat(tmp_path / "a.mat", {"data": BOLD.reshape(-1, 12, order="F")[MASK.ravel("F")].T})
    for path in (tmp_path / "a.npy", tmp_path / "a.mat"):
        space = find_space([path], mask)
        assert space.kind == "volume"
        assert_array_equal(read_series(path, space), BOLD[MASK].T)


def test_a_list_of_zeros_and_ones_chooses_columns(tmp_path):
    np.save(run := tmp_path / "a.npy", values := noise(9, 4))
    (mask := tmp_path / "m.txt").write_text("0\n1\n0\n1\n")
    space = find_space([run], mask)
    assert space.names == ("2", "4")
    assert_array_equal(read_series(run, space), values[:, [1, 3]])


def test_the_medial_wall_is_left_out_and_surface_masks_apply(tmp_path):
    values = noise(6, 2 * 642)
    values[:, :10], values[:, 642:650] = 0, np.nan
    space = find_space([images.gifti_pair(tmp_path, values)])
    assert space.n_features == 2 * 642 - 18
    for side, vertex in (("lh", 20), ("rh", 30)):
        (tmp_path / f"{side}.roi.label").write_text(f"#\n1\n{vertex} 0 0 0 0\n")
    assert space.vertices[read_mask(tmp_path / "rh.roi.label", space)].tolist() == [20, 672]
    roi = images.gifti_pair(tmp_path, np.float32([np.arange(1284) % 2]), "roi.{}.shape.gii")
    assert_array_equal(read_mask(roi, space), space.vertices % 2 == 1)


def test_grayordinates_keep_their_places(tmp_path):
    axis = images.grayordinates()
    path = images.cifti(tmp_path / "a.dtseries.nii", noise(5, len(axis)), axis)
    space = find_space([path])
    ordered = axis[space.columns]
    assert ordered.surface_mask.sum() == len(space.vertices)
    voxels = ordered.voxel[ordered.volume_mask]
    assert_allclose(space.coordinates()[-16:], nib.affines.apply_affine(AFFINE, voxels))
    assert [name.rsplit("_")[-1].lower() for name in ordered.name] == [*space.hemispheres()]
    assert_allclose(space.extents()[-16:], 24)
    assert not space.adjacency()[:-16, -16:].count_nonzero()


def test_arrays_cut_with_a_cifti_mask_are_in_its_order(tmp_path):
    axis = images.grayordinates()
    values, keep = noise(5, len(axis)), noise(len(axis), seed=1) > 0
    rows = nib.cifti2.ScalarAxis(["mask"])
    mask = images.cifti(tmp_path / "m.dscalar.nii", np.float32([keep]), axis, rows)
    dense = images.cifti(tmp_path / "a.dtseries.nii", values, axis)
    np.save(cut := tmp_path / "a.npy", values[:, keep])
    assert_array_equal(*(read_series(path, find_space([path], mask)) for path in (dense, cut)))


def test_an_inflated_mesh_is_refused(tmp_path):
    (tmp_path / "lh.inflated").write_text("x")
    with pytest.raises(InputError, match="white, pial or midthickness"):
        mesh_space(str(tmp_path / "lh.inflated"))


def test_the_bundled_mesh_is_nilearns():
    mesh, theirs = fsaverage_mesh(), load_fsaverage("fsaverage5")
    assert_array_equal(mesh.outer[10242:], theirs["pial"].parts["right"].coordinates)
    assert_array_equal(mesh.inner[:10242], theirs["white_matter"].parts["left"].coordinates)
    assert_array_equal(mesh.faces[20480:] - 10242, theirs["pial"].parts["right"].faces)


@pytest.mark.parametrize("name", ["fsaverage3", "fsaverage4", "fsaverage5"])
def test_each_hemisphere_is_a_subdivided_icosahedron(name):
    degrees = mesh_space(name).adjacency().sum(axis=1)
    assert (degrees == 5).sum() == 24 and (degrees == 6).sum() == len(degrees) - 24


def test_a_users_mesh_is_stored_with_the_space(tmp_path):
    mesh = fsaverage_mesh("fsaverage3")
    for side, hemisphere in enumerate(("lh", "rh")):
        own, faces = slice(642 * side, 642 * side + 642), np.split(mesh.faces, 2)[side] % 642
        for shape, points in (("white", mesh.inner), ("pial", mesh.outer)):
            nib.freesurfer.write_geometry(
                tmp_path / f"{hemisphere}.{shape}", 2 * points[own], faces
            )
    np.save(run := tmp_path / "a.npy", noise(5, 1284))
    write_space(tmp_path / "1.npz", find_space([run], surface=str(tmp_path / "rh.white")))
    space = read_space(tmp_path / "1.npz")
    assert_allclose(space.extents(), 4 * mesh_space("fsaverage3").extents(), rtol=1e-4)
    write_space(tmp_path / "2.npz", space)
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "2.npz").read_bytes()
