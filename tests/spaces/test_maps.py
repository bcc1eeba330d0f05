import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2
from numpy.testing import assert_allclose, assert_array_equal

from natflow.spaces._atlas import place_atlas
from natflow.spaces._atlas_files import read_atlas_file
from natflow.spaces._definition import find_space
from natflow.spaces._maps import save_map
from natflow.spaces._series import read_series
from natflow.spaces._space import read_space, write_space
from tests import images
from tests.images import AFFINE, SHAPE, nifti, noise


def written_back(path, stem="out_statmap"):
    """Save a run's volumes as maps, through a stored space."""
    write_space(path.parent / "space.npz", find_space([path]))
    space = read_space(path.parent / "space.npz")
    return save_map(space, read_series(path, space), path.parent / stem)


def test_volumes_keep_their_grid_and_format(tmp_path):
    data = noise(*SHAPE, 3) * (noise(*SHAPE, 1, seed=1) > 0)
    nib.MGHImage(data, AFFINE).to_filename(tmp_path / "a.mgz")
    for run, ending in ((nifti(tmp_path / "a.nii", data), "nii.gz"), (tmp_path / "a.mgz", "mgz")):
        (path,) = written_back(run)
        assert path.name == f"out_statmap.{ending}"
        assert_array_equal(nib.load(path).get_fdata(), data)
        assert_allclose(nib.load(path).affine, AFFINE)


def test_hemispheres_come_back_whole(tmp_path):
    values = noise(3, 40)
    values[:, [2, 25]] = 0
    left, right = written_back(images.gifti_pair(tmp_path, values))
    assert right.name == "out_hemi-R_statmap.func.gii"
    assert nib.load(left).meta["AnatomicalStructurePrimary"] == "CortexLeft"
    assert_array_equal(nib.load(right).agg_data(), values[:, 20:])
    left, _ = written_back(images.mgh_pair(tmp_path, values), "stat-isc")
    assert left.name == "stat-isc_hemi-L.mgz"
    assert_array_equal(nib.load(left).get_fdata()[:, 0, 0].T, values[:, :20])


@pytest.mark.parametrize("kind", ["d", "p"])
def test_cifti_keeps_its_axis(tmp_path, kind):
    axis = images.grayordinates()
    if kind == "p":
        parts = [(name, part) for name, _, part in axis.iter_structures()]
        axis = cifti2.ParcelsAxis.from_brain_models(parts)
    run = images.cifti(tmp_path / f"a.{kind}tseries.nii", values := noise(3, len(axis)), axis)
    path = written_back(run)[0]
    assert path.name == f"out_statmap.{kind}scalar.nii"
    assert nib.load(path).header.get_axis(1) == axis
    assert_array_equal(nib.load(path).get_fdata(), values)
    sides = find_space([run]).hemispheres()
    assert kind == "d" or [*sides] == ["left", "right", "right", "left"]


def test_parcels_are_a_table_and_are_painted_on_their_atlas(tmp_path):
    numbers = np.random.default_rng(0).integers(0, 4, SHAPE).astype(np.uint8)
    np.save(tmp_path / "a.npy", noise(5, 3))
    source = read_atlas_file(nifti(tmp_path / "atlas.nii", numbers))
    _, parcels = place_atlas(source, find_space([tmp_path / "a.npy"]))
    table, image = save_map(parcels, np.array([0.5, -1, 2]), tmp_path / "out", outside=1)
    assert pd.read_csv(table, sep="\t").value.tolist() == [0.5, -1, 2]
    assert_array_equal(nib.load(image).get_fdata(), np.array([1, 0.5, -1, 2])[numbers])
    with pytest.raises(ValueError, match="does not fit"):
        save_map(parcels, np.zeros(4), tmp_path / "out")
