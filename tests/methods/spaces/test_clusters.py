import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from natflow.methods.spaces._clusters import label_clusters, neighbour_matrix, voxel_pairs


@given(st.integers(0, 999), st.tuples(*[st.integers(1, 7)] * 3), st.integers(0, 4))
def test_clusters_are_scipys_components_largest_first(seed, shape, smallest):
    mask, chosen = np.random.default_rng(seed).random((2, *shape)) < [[[[0.8]]], [[[0.5]]]]
    n = int(mask.sum())
    adjacency = neighbour_matrix(voxel_pairs(mask), n)
    ours = label_clusters(chosen[mask], adjacency, np.full(n, 27.0), 27 * smallest)
    theirs = ndimage.label(mask & chosen)[0][mask]
    theirs[np.bincount(theirs)[theirs] < smallest] = 0
    assert np.array_equal(ours > 0, theirs > 0)
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    assert (np.diff(np.bincount(ours)[1:]) <= 0).all()


def test_a_cluster_of_exactly_the_smallest_size_survives_rounding():
    adjacency = neighbour_matrix(voxel_pairs(np.ones((4, 1, 1), bool)), 4)
    assert label_clusters(np.ones(4, bool), adjacency, np.full(4, 2.9999998**3), 108).all()
