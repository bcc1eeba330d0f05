import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2
from nilearn.image import resample_to_img
from numpy.testing import assert_allclose, assert_array_equal

from natflow._errors import InputError
from natflow.spaces._atlas import place_atlas
from natflow.spaces._atlas_files import read_atlas_file
from natflow.spaces._definition import find_space
from natflow.spaces._label_list import read_region_names
from natflow.spaces._layouts import mesh_space
from natflow.spaces._maps import save_map
from natflow.spaces._series import read_series
from tests import images
from tests.images import SHAPE, nifti, noise

FSL = "<atlas><header><type>Probabilistic</type></header><data>{}</data></atlas>"
LISTS = {
    "aal.txt": "1 Frontal Pole 2001\r\n3 Insula 2002\r\n\r\n",
    "lut.txt": "# colours\n0  Unknown 0 0 0 0\n1  Frontal Pole 9 9 9 0\n3  Insula 8 8 8 0\n",
    "dseg.tsv": "\ufeffindex\tname\tcolor\n3\tInsula\t#ff0000\n1\tFrontal Pole\t#00ff00\n",
    "tabs.txt": "1\tFrontal Pole\tFP\n3\tInsula\tINS\n",
    "swapped.csv": "ROI Name;ROI Label\nFrontal Pole;1\nInsula;3\n",
    "bare.csv": "Frontal Pole,1\nInsula,3\n",
    "names.txt": "Frontal Pole\nInsula\n",
    "gaps.txt": "Background\nFrontal Pole\nAbsent\nInsula\n",
    "fsleyes.lut": "1 0.5 0.25 0.75 Frontal Pole\n3 1 0 0.8 Insula\n",
    "itksnap.txt": '# ITK\n 0 0 0 0 0 0 0 "Clear Label"\n 1 255 0 0 1 1 1 "Frontal Pole"\n'
    ' 3 0 9 0 0.5 1 1 "Insula"\n',
    "spm.txt": "FG\tFrontal Pole\t1\nIN\tInsula\t3\n",
    "codes.txt": "11 Frontal Pole 1\n12 Insula 3\n",
    "last.txt": "Frontal Pole 1\nInsula 3\n",
    "mmp.csv": "regionName,LR,region,Lobe_ID,regionID\nInsula,R,V1,1,3\nFrontal Pole,L,V1,1,1\n",
    "xcp.tsv": "index\tlabel\tnetwork_label\n1\tFrontal Pole\tVis\n3\tInsula\tVis\n",
    "pandas.csv": ",labels\n0,Background\n1,Frontal Pole\n2,Absent\n3,Insula\n",
    "r.txt": '"id" "name"\n"1" 1 "Frontal Pole"\n"2" 3 "Insula"\n',
    "titled.csv": "My atlas\n\nid,name\n1,Frontal Pole\n3,Insula\n",
    "german.csv": "Nummer;Gebiet\n1;Frontal Pole\n3;Insula\n",
    "workbench.txt": "Frontal Pole\n1 120 18 131 255\nInsula\n3 120 18 132 255\n",
    "aligned.txt": "1\tFrontal Pole\t\t25  100 40  0\n3   Insula\t9 9 9 0\n",
    "schaefer.txt": "1\tFrontal Pole\t120\t18\t131\t0\n3\tInsula\t120\t18\t132\t0\n",
    "afni.lt": '<VALUE_LABEL_DTABLE\n ni_dimen="2" >\n "1" "Frontal Pole"\n "3" "Insula"\n</V>',
    "fsl.xml": FSL.format('<label index="0">Frontal Pole</label><label index="2">Insula</label>'),
}


@pytest.mark.parametrize("name", LISTS)
def test_label_lists_as_people_have_them(tmp_path, name):
    (tmp_path / name).write_text(LISTS[name], encoding="utf-8")
    assert read_region_names(tmp_path / name, [1, 3]) == ["Frontal Pole", "Insula"]


@pytest.mark.parametrize("text", ["1 Area 4\n3 Area 6\n", "Area 4\nArea 6\n"])
def test_a_number_may_be_part_of_a_name(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert read_region_names(tmp_path / "a.txt", [1, 3]) == ["Area 4", "Area 6"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0 a\n1 b\n", "no name for 1"), ("a\nb\nc\nd\n", "lists 4"), ("1 a\n1 b\n3 c", "than once")],
)
def test_a_list_that_does_not_fit_is_refused(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_region_names(tmp_path / "a.txt", [1, 3])


def names_at_features(atlas):
    return np.array([*atlas.names, ""])[atlas.labels]


def test_aal_on_another_grid_matches_nilearns_resampling(shared_data):
    mask, aal = shared_data / "sherlock/mask.nii.gz", shared_data / "atlases/aal.nii.gz"
    space = find_space([shared_data / "sherlock/bold/sub-01_task-sherlock_bold.nii.gz"], mask)
    atlas, parcels = place_atlas(read_atlas_file(aal), space)
    numbers = resample_to_img(aal, mask, "nearest").get_fdata()[space.mask].astype(int)
    listed = ["", *(shared_data / "atlases/aal.txt").read_text().split()[1::3]]
    assert_array_equal(names_at_features(atlas), np.array(listed)[numbers])
    assert parcels.hemispheres()[parcels.names.index("Precuneus_R")] == "right"


def test_annot_labels_vertices_without_the_medial_wall(shared_data):
    source = read_atlas_file(shared_data / "atlases/rh.aparc.annot")
    atlas, _ = place_atlas(source, mesh_space("fsaverage5"))
    assert len(atlas.names) == 68
    numbers, _, names = nib.freesurfer.read_annot(shared_data / "atlases/rh.aparc.annot")
    expected = np.flatnonzero(numbers == names.index(b"precuneus")) + 10242
    assert_array_equal(np.flatnonzero(names_at_features(atlas) == "R_precuneus"), expected)
    coarse, _ = place_atlas(source, mesh_space("fsaverage4"))
    assert_array_equal(names_at_features(coarse)[2562:], names_at_features(atlas)[10242:12804])


def test_schaefer_in_the_volume_and_on_the_surface_agree(shared_data):
    volume = read_atlas_file(shared_data / "atlases/schaefer200.nii.gz")
    surface = read_atlas_file(shared_data / "atlases/lh.schaefer200.annot")
    sampled, _ = place_atlas(volume, mesh_space("fsaverage5"))
    assert (sampled.labels == surface.labels)[surface.labels >= 0].mean() > 0.7
    columns = find_space([shared_data / "song/series/sub-001_sitcom.npy"])
    first, second = (place_atlas(source, columns)[1] for source in (volume, surface))
    assert np.linalg.norm(first.coordinates() - second.coordinates(), axis=1).mean() < 5
    assert [*first.hemispheres()] == [*second.hemispheres()] == ["left"] * 100 + ["right"] * 100
    assert second.names[15] == "7Networks_LH_SomMot_2"


def test_label_gifti_and_dlabel(tmp_path):
    numbers = np.int32([np.arange(1284) % 3])
    path = images.gifti_pair(tmp_path, numbers, "a.{}.label.gii", {0: "???", 1: "a", 2: "b"})
    atlas, _ = place_atlas(read_atlas_file(path), mesh_space("fsaverage3"))
    assert [*names_at_features(atlas)[[0, 1, 2, 643, 644]]] == ["", "L_a", "L_b", "R_a", "R_b"]

    axis = images.grayordinates()
    structures, numbers = np.unique(axis.name, return_inverse=True)
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", *structures])}
    rows = cifti2.LabelAxis(["atlas"], [table])
    path = images.cifti(tmp_path / "a.dlabel.nii", np.float32([numbers + 1]), axis, rows)
    space = find_space([images.cifti(tmp_path / "a.dtseries.nii", noise(4, len(axis)), axis)])
    atlas, _ = place_atlas(read_atlas_file(path), space)
    assert_array_equal(names_at_features(atlas), axis.name[space.columns])


@pytest.fixture
def slabs(tmp_path):
    """An atlas of three slabs, numbered 10, 20 and 30 from left to right."""
    (tmp_path / "slabs.txt").write_text("10 west\n20 middle\n30 east\n")
    image = np.broadcast_to(np.int16([10, 10, 20, 20, 30, 30])[:, None, None], SHAPE)
    return read_atlas_file(nifti(tmp_path / "slabs.nii.gz", image))


def columns_named(folder, *names):
    np.savetxt(
        folder / "a.csv", noise(6, len(names)), delimiter=",", header=",".join(names), comments=""
    )
    return find_space([folder / "a.csv"])


def test_columns_meet_regions_by_name_or_else_by_position(tmp_path, slabs):
    _, parcels = place_atlas(slabs, columns_named(tmp_path, "East", "west"))
    assert_allclose(parcels.coordinates()[:, 0], [4.5, -7.5])
    _, parcels = place_atlas(slabs, columns_named(tmp_path, "a", "b", "c"))
    assert parcels.names == ("a", "b", "c")
    assert_allclose(parcels.coordinates()[:, 0], [-7.5, -1.5, 4.5])
    with pytest.raises(InputError, match="another position"):
        place_atlas(slabs, columns_named(tmp_path, "east", "centre", "west"))
    with pytest.raises(InputError, match="has 3 regions, but the runs have 2 columns"):
        place_atlas(slabs, columns_named(tmp_path, "a", "b"))


@pytest.mark.parametrize("names", [("east", "middle", "west"), ("a", "b", "c")])
def test_the_backgrounds_column_is_no_region(tmp_path, slabs, names):
    space = columns_named(tmp_path, "Background", *names)
    assert place_atlas(slabs, space)[1].names == names
    assert_allclose(read_series(tmp_path / "a.csv", space), noise(6, 4)[:, 1:])


def test_a_ptseries_loses_its_medial_wall(tmp_path):
    axis, names = images.grayordinates(), ["MEDIAL.WALL", "A", "B"]
    numbers = np.arange(len(axis)) % 3 + 1
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", *names])}
    rows = cifti2.LabelAxis(["atlas"], [table])
    atlas = images.cifti(tmp_path / "a.dlabel.nii", np.float32([numbers]), axis, rows)
    parcels = [(name, axis[numbers == key]) for key, name in enumerate(names, 1)]
    run = tmp_path / "a.ptseries.nii"
    images.cifti(run, noise(9, 3), cifti2.ParcelsAxis.from_brain_models(parcels))
    _, space = place_atlas(read_atlas_file(atlas), find_space([run]))
    assert space.names == ("A", "B")
    assert_array_equal(read_series(run, space), noise(9, 3)[:, 1:])
    save_map(space, np.float32([1, 2]), tmp_path / "map")
    assert nib.load(tmp_path / "map.pscalar.nii").get_fdata().tolist() == [[0, 1, 2]]


def test_an_interpolated_or_probabilistic_atlas_is_refused(tmp_path):
    with pytest.raises(InputError, match="fractional"):
        read_atlas_file(nifti(tmp_path / "a.nii", np.abs(noise(*SHAPE))))
    with pytest.raises(InputError, match="has 4 volumes"):
        read_atlas_file(nifti(tmp_path / "a.nii", np.ones((*SHAPE, 4), np.uint8)))
