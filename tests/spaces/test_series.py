import gzip
import struct
from itertools import permutations

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from natflow._errors import InputError
from natflow.io._grid import VoxelGrid
from natflow.spaces._definition import find_space
from natflow.spaces._series import inspect_series, is_stored_series, read_series
from tests import images
from tests.images import AFFINE, SHAPE, nifti, noise

BOLD = noise(*SHAPE, 12) + 100
ROWS = BOLD.reshape(-1, 12).T


def read(path, *span):
    return read_series(path, find_space([path]), *span)


def refusal(path):
    with pytest.raises(InputError) as caught:
        read(path)
    assert path.name in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize("dtype", [np.float64, np.int16, np.uint8])
def test_nifti_is_read_as_nibabel_reads_it(tmp_path, name, kind, dtype):
    path = nifti(tmp_path / name, BOLD, kind=kind, dtype=dtype)
    series = read(path, 3, 10)
    assert series.dtype == np.float32
    assert_allclose(series, nib.load(path).get_fdata().reshape(-1, 12).T[3:10], rtol=1e-6)
    assert_allclose(series, ROWS[3:10], atol=0.03)


def test_big_endian_five_dimensional_and_mgh_volumes(tmp_path):
    header = nib.Nifti1Header(endianness=">")
    nib.Nifti1Image(BOLD, AFFINE, header).to_filename(tmp_path / "big.nii")
    nifti(tmp_path / "afni.nii", BOLD[:, :, :, None])
    nib.MGHImage(BOLD, AFFINE).to_filename(tmp_path / "a.mgz")
    for name in ("big.nii", "afni.nii", "a.mgz"):
        assert_array_equal(read(tmp_path / name), ROWS)


def test_gzip_of_several_members_is_not_taken_for_truncated(tmp_path):
    raw = nifti(tmp_path / "a.nii", BOLD).read_bytes()
    (path := tmp_path / "b.nii.gz").write_bytes(gzip.compress(raw[:999]) + gzip.compress(raw[999:]))
    assert_array_equal(read(path), ROWS)


@pytest.mark.parametrize(
    ("step", "unit", "tr"),
    [
        (0.72, "sec", 0.72),
        (1, "sec", 1),
        (720, "msec", 0.72),
        (2e6, "usec", 2),
        (2000, "sec", 2),
        (2.5, "unknown", 2.5),
        (1, "unknown", None),
        (0, "sec", None),
        (2, "msec", None),
        (np.nan, "sec", None),
        (2, "hz", None),
    ],
)
def test_tr_in_any_unit(tmp_path, step, unit, tr):
    assert inspect_series(nifti(tmp_path / "a.nii", BOLD, step=step, unit=unit)).tr == tr


@given(st.sampled_from(list(permutations(range(3)))), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_any_orientation_gives_the_same_series(tmp_path_factory, axes, flips):
    folder = tmp_path_factory.mktemp("orientation")
    first = nifti(folder / "a.nii", BOLD)
    nib.load(first).as_reoriented(np.column_stack([axes, flips])).to_filename(folder / "b.nii")
    space = find_space([first, folder / "b.nii"])
    assert_array_equal(read_series(folder / "b.nii", space), ROWS)


def test_grids_differ_by_a_shift_a_size_or_a_mirror():
    grid = VoxelGrid(SHAPE, AFFINE)

    def moved(mm):
        return VoxelGrid(SHAPE, nib.affines.from_matvec(np.eye(3), [mm, 0, 0]) @ AFFINE)

    assert grid == moved(0.001)
    assert all(grid != other for other in (moved(0.5), moved(3), VoxelGrid((6, 7, 4), AFFINE)))
    assert grid != VoxelGrid(SHAPE, AFFINE @ np.diag([-1, 1, 1, 1]))
    assert grid != VoxelGrid(SHAPE, AFFINE @ np.diag([1.1, 1, 1, 1]))


def write_every_format(folder):
    """Return each format's file, the values in it and its TR."""
    values, dense = noise(12, 40), noise(12, len(axis := images.grayordinates()))
    np.save(folder / "a.npy", np.asfortranarray(values, float))
    np.savetxt(folder / "a.csv", values, delimiter=",")
    savemat(folder / "a.mat", {"tr": 2.0, "onsets": np.arange(5), "roi": values, "note": "text"})
    return {
        "nii": (nifti(folder / "a.nii", BOLD), ROWS, 2),
        "nii.gz": (nifti(folder / "a.nii.gz", BOLD), ROWS, 2),
        "npy": (folder / "a.npy", values, None),
        "csv": (folder / "a.csv", values, None),
        "mat": (folder / "a.mat", values, None),
        "mat73": (images.mat73(folder / "b.mat", tr=2.0, roi=values), values, None),
        "gifti": (images.gifti_pair(folder, values), values, 1.5),
        "mgh": (images.mgh_pair(folder, values), values, 1.5),
        "cifti": (images.cifti(folder / "a.dtseries.nii", dense, axis), dense, 0.72),
    }


def test_every_format_gives_time_by_feature(tmp_path):
    for path, values, tr in write_every_format(tmp_path).values():
        info, space = inspect_series(path), find_space([path])
        assert (info.n_volumes, info.n_features, info.tr) == (*values.shape, tr)
        columns = space.columns if info.format == "cifti" else slice(None)
        assert_array_equal(read_series(path, space, 2, 9), values[2:9, columns])


@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
def test_a_truncated_file_is_caught_by_its_header(tmp_path, share):
    for form, (path, *_) in write_every_format(tmp_path).items():
        if form != "csv":
            path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
            with pytest.raises(InputError, match=path.name):
                inspect_series(path)


def test_a_flipped_bit_fails_the_checksum(tmp_path):
    raw = bytearray(gzip.compress(nifti(tmp_path / "a.nii", BOLD).read_bytes(), compresslevel=0))
    raw[9000] ^= 1
    (path := tmp_path / "a.nii.gz").write_bytes(raw)
    with pytest.raises(InputError, match="damaged"):
        read_series(path, find_space([tmp_path / "a.nii"]), 0, 5)


def test_either_hemisphere_names_the_pair(tmp_path):
    left = images.gifti_pair(tmp_path, values := noise(5, 20), "sub-L_hemi-{}_bold.func.gii")
    right = tmp_path / "sub-L_hemi-R_bold.func.gii"
    assert_array_equal(read(right), values)
    right.unlink()
    assert right.name in refusal(left)
    assert "which hemisphere" in refusal(left.rename(tmp_path / "bold.func.gii"))


@pytest.mark.parametrize("encoding", ["B64GZ", "B64BIN", "ASCII"])
@pytest.mark.parametrize("ending", ["gii", "gii.gz"])
def test_gifti_in_every_encoding_and_layout(tmp_path, encoding, ending):
    values = noise(5, 20)
    for side, arrays in (("L", values[:, :10]), ("R", [values[:, 10:].T])):
        darrays = [nib.gifti.GiftiDataArray(a.copy(), encoding=encoding) for a in arrays]
        nib.GiftiImage(darrays=darrays).to_filename(tmp_path / f"a.{side}.func.{ending}")
    assert_allclose(read(tmp_path / f"a.L.func.{ending}"), values, atol=1e-6)


def test_swapped_hemispheres_are_refused(tmp_path):
    image = nib.load(left := images.gifti_pair(tmp_path, noise(5, 20)))
    image.meta["AnatomicalStructurePrimary"] = "CortexRight"
    image.to_filename(left)
    assert "holds CortexRight" in refusal(left)


def test_files_without_content(tmp_path):
    key = "../.git/annex/objects/Xx/Yy/MD5E-s1--0.nii.gz"
    (tmp_path / "link.nii.gz").symlink_to(key)
    (tmp_path / "unlocked.nii.gz").write_text("/annex/objects/MD5E-s1--0.nii.gz\n")
    (tmp_path / "lfs.npy").write_text("version https://git-lfs.github.com/spec/v1\n")
    (tmp_path / "empty.nii").touch()
    (tmp_path / "page.nii.gz").write_text("<html>not found</html>")
    (tmp_path / "folder.nii").mkdir()
    (tmp_path / "a.pkl").write_text("x")
    expected = {
        "link.nii.gz": "datalad get",
        "unlocked.nii.gz": "datalad get",
        "lfs.npy": "git lfs pull",
        "empty.nii": "is empty",
        "page.nii.gz": "not what its name says",
        "folder.nii": "not a file",
        "absent.nii": "does not exist",
        "a.pkl": "not a series",
    }
    for name, cause in expected.items():
        assert cause in refusal(tmp_path / name)


@pytest.mark.parametrize(
    ("dimensions", "cause"),
    [((30000,) * 4, "past the limit"), ((200, 200, 200, 900), "truncated"), ((6, 7, 5, 0), "dim")],
)
def test_absurd_nifti_headers(tmp_path, dimensions, cause):
    raw = bytearray(nifti(tmp_path / "a.nii", BOLD).read_bytes())
    raw[42:50] = struct.pack("<4h", *dimensions)
    (path := tmp_path / "a.nii.gz").write_bytes(gzip.compress(raw))
    assert cause in refusal(path)


def test_absurd_array_and_gifti_headers(tmp_path):
    with open(path := tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**9, 10**9)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "past the limit" in refusal(path)
    left = images.gifti_pair(tmp_path, noise(5, 20))
    left.write_text(left.read_text().replace('Dim0="10"', 'Dim0="99999999999"'))
    assert "past the limit" in refusal(left)


def test_what_is_no_series_of_real_numbers(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}], [{}, {}]]), allow_pickle=True)
    np.save(tmp_path / "image.npy", BOLD)
    savemat(tmp_path / "two.mat", {"left": ROWS, "right": ROWS})
    assert "never loaded" in refusal(tmp_path / "objects.npy")
    assert "not time x feature" in refusal(tmp_path / "image.npy")
    assert "several matrices (left, right)" in refusal(tmp_path / "two.mat")
    assert "complex64" in refusal(nifti(tmp_path / "c.nii", BOLD.astype(np.complex64)))
    assert "single volume" in refusal(nifti(tmp_path / "t1.nii", BOLD[..., 0]))


def test_only_a_finished_array_is_used_where_it_lies(tmp_path):
    np.save(path := tmp_path / "a.npy", values := noise(9, 4))
    space = find_space([path])
    assert is_stored_series(path, space) and is_stored_series(path, space, 0, 9)
    assert not is_stored_series(path, space, 1) and not is_stored_series(path, space, 0, 8)
    np.save(path, values.astype(float))
    assert not is_stored_series(path, space)
    values[3, 2] = -np.inf
    np.save(path, values)
    assert not is_stored_series(path, space)
    assert np.argwhere(np.isnan(read(path))).tolist() == [[3, 2]]
