import nibabel as nib
import numpy as np
from nilearn.reporting import get_clusters_table
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

from natflow.io._grid import VoxelGrid
from natflow.io._surface_files import VertexCounts
from natflow.spaces._atlas import Atlas
from natflow.spaces._cluster_table import describe_clusters, find_clusters
from natflow.spaces._layouts import mesh_space, surface_space, volume_space
from natflow.spaces._space import Space
from tests.images import AFFINE, noise


def table_of(values, space, atlas=None, min_extent=0):
    return describe_clusters(values, find_clusters(values, space, atlas, min_extent), space, atlas)


def box(shape):
    return volume_space(VoxelGrid(shape, AFFINE), np.ones(shape, bool))


def test_volume_clusters_match_nilearns():
    image = gaussian_filter(noise(16, 16, 16), 1.2)
    image /= image.std()
    ours = table_of(np.where(np.abs(image) > 1.5, image, 0).ravel(), box(image.shape), None, 96)
    theirs = get_clusters_table(nib.Nifti1Image(image, AFFINE), 1.5, 4, True, min_distance=999)
    ours, theirs = ours.sort_values("peak"), theirs.sort_values("Peak Stat")
    assert len(ours) > 8 and set(ours.sign) == {"positive", "negative"}
    columns = ["X", "Y", "Z", "Peak Stat", "Cluster Size (mm3)"]
    assert_allclose(ours[["x", "y", "z", "peak", "size"]], theirs[columns].astype(float), rtol=1e-6)


def test_signs_stay_apart_and_labels_fall_back_on_the_commonest_region():
    values = np.array([1, 3, 1, 1, -2, -5, np.nan, 0])
    atlas = Atlas(np.array([0, -1, 1, 1, 0, 2, 2, 2]), ("a", "b", "c"))
    table = table_of(values, box((8, 1, 1)), atlas)
    assert table[["peak", "x", "size", "hemisphere", "label", "regions"]].values.tolist() == [
        [3, -6, 96, "left", "b", "b 50%, a 25%"],
        [-5, 6, 48, "right", "c", "a 50%, c 50%"],
    ]
    empty = table_of(values, box((8, 1, 1)), atlas, 100)
    assert empty.empty and list(empty) == list(table)


def test_surface_clusters_are_measured_in_area():
    space = mesh_space("fsaverage5")
    values = (space.vertices >= 10242).astype(float)
    values[5] = 9
    triangles = space.mesh.points[space.mesh.faces[20480:]]
    a, b, c = np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).T
    heron = np.sqrt((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c)).sum() / 4
    (row,) = table_of(values, space, None, 400).to_dict("records")
    assert (row["unit"], row["hemisphere"]) == ("mm2", "right")
    assert_allclose(row["size"], heron, rtol=1e-5)


def test_parcels_are_never_joined_or_dropped():
    space = Space("parcels", "table", names=("a", "b", "c"))
    assert table_of(np.array([1.0, 2, 0]), space, None, 108).label.tolist() == ["b", "a"]


def test_vertices_without_a_mesh_are_grouped_by_region():
    atlas = Atlas(np.array([0, 1, 0, 0, 2, 2]), ("a", "b", "c"))
    table = table_of(np.array([1.0, 1, 2, 0, 3, -1]), surface_space(VertexCounts(3, 3)), atlas, 400)
    assert table[["label", "size", "unit"]].values.tolist() == [
        ["a", 2, "vertices"],
        ["c", 1, "vertices"],
        ["b", 1, "vertices"],
        ["c", 1, "vertices"],
    ]
