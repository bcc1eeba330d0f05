"""A Gaussian of the distance along a mesh, which does not reach across a sulcus."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from natflow.methods.spaces._averaging import FWHM_PER_SIGMA
from natflow.methods.spaces._clusters import neighbour_matrix
from natflow.methods.spaces._meshes import mesh_edges, vertex_areas

_REACH_SIGMAS = 3.0
_SOURCES_AT_ONCE = 256


def _path_graph(points: np.ndarray, faces: np.ndarray) -> csr_array:
    """Join each vertex to its neighbours and theirs; paths along edges alone would zigzag."""
    neighbours = neighbour_matrix(mesh_edges(faces), len(points))
    rows, columns = (neighbours @ neighbours + neighbours).nonzero()
    lengths = np.maximum(np.linalg.norm(points[rows] - points[columns], axis=1), 1e-9)
    return csr_array((lengths, (rows, columns)), shape=neighbours.shape)


def mesh_gaussian(points: np.ndarray, faces: np.ndarray, fwhm: float) -> csr_array:
    """Return the (N, N) weights of a Gaussian along the mesh, each times its vertex's area."""
    sigma = fwhm / FWHM_PER_SIGMA
    reach = _REACH_SIGMAS * sigma
    graph, tree = _path_graph(points, faces), KDTree(points)
    areas = np.maximum(vertex_areas(points, faces), 1e-9)
    blocks = []
    # The tree orders vertices by place, so each search needs only a small part of the mesh.
    for first in range(0, len(points), _SOURCES_AT_ONCE):
        sources = tree.indices[first : first + _SOURCES_AT_ONCE]
        low, high = points[sources].min(axis=0) - reach, points[sources].max(axis=0) + reach
        near = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
        distances = dijkstra(graph[near][:, near], indices=near.searchsorted(sources), limit=reach)
        rows, columns = np.nonzero(distances <= reach)
        weights = np.exp(-0.5 * (distances[rows, columns] / sigma) ** 2) * areas[near[columns]]
        places = rows.astype(np.int32), near[columns].astype(np.int32)
        shape = len(sources), len(points)
        blocks.append(csr_array((weights.astype(np.float32), places), shape=shape))
    return vstack(blocks, format="csr")[np.argsort(tree.indices)]
