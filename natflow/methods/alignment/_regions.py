"""The regions that are hyperaligned one by one.

Shapes: F features.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from natflow.methods.alignment._hyperalignment import region_members
from natflow.methods.spaces._clusters import label_clusters


def alignment_regions(
    selected: np.ndarray, adjacency: csr_array, coordinates: np.ndarray | None, max_size: int
) -> np.ndarray:
    """Number the contiguous clusters of the selected features from 1; 0 is outside.

    A rotation costs the cube of its region's size, so a cluster above ``max_size`` is cut into
    compact, equal pieces. Features without any neighbours, such as parcels, form one cluster.
    """
    if adjacency.nnz:
        clusters = label_clusters(selected, adjacency, np.ones(len(selected)))
    else:
        clusters = selected.astype(np.int32)
    regions = np.zeros(len(selected), np.int32)
    pieces = (
        piece
        for members in region_members(clusters)
        for piece in _cut(members, coordinates, -(-len(members) // max_size))
    )
    for number, piece in enumerate(pieces, 1):
        regions[piece] = number
    return regions


def _cut(members: np.ndarray, coordinates: np.ndarray | None, pieces: int) -> Iterator[np.ndarray]:
    """Halve along the longest axis until there are that many pieces."""
    if pieces == 1:
        yield members
        return
    if coordinates is not None:
        points = np.nan_to_num(coordinates[members])
        members = members[np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")]
    first = pieces // 2
    border = len(members) * first // pieces
    yield from _cut(members[:border], coordinates, first)
    yield from _cut(members[border:], coordinates, pieces - first)
