"""Series as SPM, AFNI, MATLAB and CONN save them."""

import gzip

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from natflow import InputError, load_study
from natflow.nodes import load_run
from natflow.spaces._definition import find_space
from natflow.spaces._series import inspect_series, read_series
from tests.images import AFFINE, SHAPE, nifti, noise, study_table

BOLD = noise(*SHAPE, 12) + 100
ROWS = BOLD.reshape(-1, 12).T


def only_run(folder, cell):
    (run,) = load_study(study_table(folder, [cell])).runs
    return run, read_series(run.path, find_space([run.path]))


def hashed(run):
    inputs = load_run(run).inputs
    return {inputs.path, *inputs.companions}


def volumes(folder, name, data=BOLD, kind=nib.Nifti1Image):
    folder.mkdir(exist_ok=True)
    for t in range(data.shape[-1]):
        kind(data[..., t], AFFINE, dtype=np.int16).to_filename(folder / name.format(t=t + 1))


@pytest.mark.parametrize(
    ("name", "kind", "cell"),
    [
        ("swf-{t}.nii", nib.Nifti1Image, "run"),
        ("swf-{t:03}.nii", nib.Nifti1Image, "run/swf-001.nii"),
        ("f07-0005-{t:05}-{t:06}-01.nii", nib.Nifti1Image, "run/f*.nii"),
        ("fM00223_{t:03}.img", nib.Spm2AnalyzeImage, "run"),
        ("vol{t:04}.img", nib.Nifti1Pair, "run/*.hdr"),
    ],
)
def test_a_file_for_each_volume(tmp_path, name, kind, cell):
    volumes(tmp_path / "run", name, kind=kind)
    files = set(map(str, (tmp_path / "run").iterdir()))
    nifti(tmp_path / "run/mean-001.nii", BOLD[..., 0])
    run, series = only_run(tmp_path, cell)
    assert_allclose(series, ROWS, atol=0.01)
    assert_allclose(run.info.grid.affine, AFFINE)
    assert hashed(run) == files


def test_volumes_that_are_no_single_run_are_refused(tmp_path):
    folder = tmp_path / "run"
    volumes(folder, "f-05-{t:02}-{t:03}.nii", BOLD[..., :5])
    volumes(folder, "f-06-{t:02}-{t:03}.nii", BOLD[..., 5:])
    with pytest.raises(InputError, match=r"several series.*such as .*run/f-06-\*-\*\.nii"):
        only_run(tmp_path, "run")
    assert_allclose(only_run(tmp_path, "run/f-06-*")[1], ROWS[5:], atol=0.01)
    with pytest.raises(InputError, match="matches only some"):
        only_run(tmp_path, "run/f-06-*2.nii")
    nifti(folder / "f-05-02-002.nii", BOLD[..., 1], AFFINE + np.eye(4, k=3))
    with pytest.raises(InputError, match="resliced"):
        only_run(tmp_path, "run/f-05-*")
    (folder / "f-06-03-003.nii").unlink()
    with pytest.raises(InputError, match=r"002\.nii: is followed by f-06-04-004\.nii"):
        only_run(tmp_path, "run/f-06-*")
    volumes(folder, "sub-{t:02}.nii")
    with pytest.raises(InputError, match="single volume"):
        only_run(tmp_path, "run/sub-01.nii")


@pytest.mark.parametrize("ending", ["img", "hdr", "img.gz"])
@pytest.mark.parametrize("kind", [nib.AnalyzeImage, nib.Spm2AnalyzeImage, nib.Nifti1Pair])
def test_analyze_is_read_as_nibabel_reads_it(tmp_path, kind, ending):
    image = kind(BOLD, AFFINE)
    image.header.set_zooms((3, 2, 4, 2.5))
    image.to_filename(path := tmp_path / f"a.{ending}")
    info = inspect_series(path)
    assert info.tr == 2.5
    assert_array_equal(read_series(path, find_space([path])), ROWS)
    if ending != "img.gz":
        assert_allclose(info.grid.affine, nib.load(path).affine)
        (tmp_path / "a.img").write_bytes(b"short")
        with pytest.raises(InputError, match=r"a\.img: is truncated"):
            inspect_series(path)


@pytest.mark.parametrize("cell", ["a+tlrc", "a+tlrc.", "a+tlrc.HEAD", "a+tlrc.BRIK.gz"])
def test_afnis_brik_with_a_scale_for_each_volume(tmp_path, cell):
    factors = np.linspace(0.01, 0.02, 12)
    attributes = {
        "DATASET_RANK": [3, 12],
        "DATASET_DIMENSIONS": [*SHAPE],
        "BRICK_TYPES": [1] * 12,
        "BRICK_FLOAT_FACS": factors,
        "DELTA": [-3.0, -2.0, 4.0],
        "IJK_TO_DICOM_REAL": (AFFINE[:3] * [[-1], [-1], [1]]).ravel(),
        "TAXIS_NUMS": [12, 0, 77002],
        "TAXIS_FLOATS": [0.0, 1.5, 0.0],
    }
    text = "type = string-attribute\nname = BYTEORDER_STRING\ncount = 10\n'MSB_FIRST~\n"
    for name, values in attributes.items():
        kind = "float" if isinstance(values[0], float) else "integer"
        text += f"\ntype = {kind}-attribute\nname = {name}\ncount = {len(values)}\n"
        text += f" {' '.join(map(str, values))}\n"
    (tmp_path / "a+tlrc.HEAD").write_text(text)
    stored = (BOLD / factors).round().astype(">i2").tobytes("F")
    (tmp_path / "a+tlrc.BRIK.gz").write_bytes(gzip.compress(stored))
    run, series = only_run(tmp_path, cell)
    assert_allclose(series, ROWS, atol=0.011)
    assert_allclose(run.info.grid.affine, AFFINE)
    assert run.tr == 1.5
    assert hashed(run) == set(map(str, tmp_path.glob("a+*")))


@pytest.mark.parametrize(
    "options", [{}, {"do_compression": True}, {"format": "4"}], ids=["v6", "v7", "v4"]
)
def test_a_damaged_mat_file_gets_a_message(tmp_path, options):
    path, values = tmp_path / "a.mat", noise(6, 3).astype(float)
    savemat(path, {"note": "text", "data": values}, **options)
    space, sound = find_space([path]), path.read_bytes()
    assert_allclose(read_series(path, space), values)
    refused = 0
    for place in range(0 if options.get("format") else 124, min(len(sound), 260)):
        path.write_bytes(sound[:place] + b"\x63" + sound[place + 1 :])
        try:
            assert read_series(path, space).shape == values.shape
        except InputError as error:
            refused += "a.mat" in str(error)
    assert refused > 20


def test_conns_regions_without_its_confounds(tmp_path):
    def cell(*items):
        return np.array([[*items, None]], object)[:, :-1]

    values = noise(20, 8).astype(float)
    content = {
        "names": cell("Grey Matter", "CSF", "atlas.FP r", "atlas.FP l", "Effect of film"),
        "data": cell(values[:, :1], values[:, 1:5], values[:, 5:6], values[:, 6:7], values[:, 7:]),
        "conditionweights": cell((np.arange(20) >= 8)[:, None] * 1.0),
    }
    savemat(tmp_path / "ROI_Subject001_Condition002.mat", content, do_compression=True)
    run, series = only_run(tmp_path, "ROI_Subject001_Condition002.mat")
    assert run.info.names == ("atlas.FP r", "atlas.FP l")
    assert_allclose(series, values[8:, 5:7])
