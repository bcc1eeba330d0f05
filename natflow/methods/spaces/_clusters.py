"""Connected clusters of features, on any graph of neighbours."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components


def voxel_pairs(mask: np.ndarray) -> np.ndarray:
    """Return the (E, 2) pairs of a 3-D mask's voxels that share a face."""
    index = np.full(mask.shape, -1, np.int32)
    index[mask] = np.arange(np.count_nonzero(mask))
    pairs = []
    for axis in range(3):
        along = np.moveaxis(index, axis, 0)
        both = (along[:-1] >= 0) & (along[1:] >= 0)
        pairs.append(np.column_stack([along[:-1][both], along[1:][both]]))
    return np.concatenate(pairs)


def neighbour_matrix(pairs: np.ndarray, n_features: int) -> csr_array:
    """Return the symmetric (F, F) boolean matrix of (E, 2) pairs."""
    rows, columns = np.concatenate([pairs, pairs[:, ::-1]]).T
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(n_features, n_features))


def label_clusters(
    selected: np.ndarray, adjacency: csr_array, extents: np.ndarray, min_extent: float = 0.0
) -> np.ndarray:
    """Number the connected clusters of the selected features, from 1 for the largest.

    Parameters
    ----------
    selected : (F,) bool array
    adjacency : (F, F) sparse matrix
    extents : (F,) array
        Each feature's size. A cluster whose size is NaN is never dropped.
    min_extent : float
        Smaller clusters are dropped.

    Returns
    -------
    (F,) int array
        0 outside the clusters.
    """
    members = np.flatnonzero(selected)
    count, component = connected_components(adjacency[members][:, members], directed=False)
    sizes = np.bincount(component, extents[members], count)
    order = np.lexsort((-np.bincount(component, minlength=count), -sizes))
    # Headers store voxel sizes in single precision, so four 27 mm3 voxels can fall short of 108.
    kept = order[~(sizes[order] < min_extent * (1 - 1e-5))]
    numbers = np.zeros(count, np.int32)
    numbers[kept] = np.arange(1, len(kept) + 1)
    labels = np.zeros(len(selected), np.int32)
    labels[members] = numbers[component]
    return labels


def label_signed_clusters(
    values: np.ndarray, adjacency: csr_array, extents: np.ndarray, min_extent: float = 0.0
) -> np.ndarray:
    """Number the clusters of an (F,) map that is 0 or NaN outside them.

    Positive and negative features never join. Positive clusters come first; within a sign the
    larger, and then the one with the stronger peak.
    """
    positive = label_clusters(values > 0, adjacency, extents, min_extent)
    negative = label_clusters(values < 0, adjacency, extents, min_extent)
    labels = np.where(negative > 0, negative + positive.max(initial=0), positive)
    peaks = values[cluster_peaks(values, labels)]
    sizes = np.nan_to_num(np.bincount(labels, extents)[1:]).round(6)
    order = np.lexsort((-np.abs(peaks), -np.bincount(labels)[1:], -sizes, peaks < 0))
    return np.concatenate([[0], np.argsort(order) + 1]).astype(np.int32)[labels]


def cluster_peaks(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return, for clusters 1, 2, ..., the feature with the largest absolute value."""
    members = np.flatnonzero(labels)
    members = members[np.argsort(-np.abs(values[members]), kind="stable")]
    return members[np.unique(labels[members], return_index=True)[1]]
