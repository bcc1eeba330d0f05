"""Geometry of a triangle mesh with (N, 3) points and (M, 3) faces."""

import numpy as np


def mesh_edges(faces: np.ndarray) -> np.ndarray:
    """Return the (3M, 2) edges of all triangles; one that two triangles share comes twice."""
    return np.column_stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()])


def face_normals(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return (M, 3) outward normals, each twice as long as its triangle's area."""
    first, second, third = np.moveaxis(points[faces], 1, 0)
    return np.cross(second - first, third - first)


def vertex_areas(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return each vertex's area: a third of every triangle that it belongs to."""
    thirds = np.linalg.norm(face_normals(points, faces), axis=1) / 6
    return np.bincount(faces.ravel(), np.repeat(thirds, 3), len(points))


def vertex_normals(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return (N, 3) outward unit normals."""
    normals = np.repeat(face_normals(points, faces), 3, axis=0)
    sums = np.column_stack([np.bincount(faces.ravel(), n, len(points)) for n in normals.T])
    return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)


def sulcal_depth(points: np.ndarray, faces: np.ndarray, rounds: int = 30) -> np.ndarray:
    """Return how far each vertex moves outwards when the surface is relaxed, for shading."""
    from natflow.methods.spaces._clusters import neighbour_matrix

    neighbours = neighbour_matrix(mesh_edges(faces), len(points)).astype(float)
    degrees = np.maximum(neighbours.sum(axis=1), 1)[:, None]
    relaxed = points.astype(float)
    for _ in range(rounds):
        relaxed = neighbours @ relaxed / degrees
    depth = ((relaxed - points) * vertex_normals(points, faces)).sum(axis=1)
    return (depth - np.median(depth)) / (2 * depth.std() or 1)
