"""The table of a thresholded map's clusters."""

import numpy as np
import pandas as pd

from natflow.methods.spaces._clusters import cluster_peaks, label_signed_clusters, neighbour_matrix
from natflow.spaces._atlas import Atlas
from natflow.spaces._space import Space

_LISTED_REGIONS, _SMALLEST_SHARE = 3, 0.05


def find_clusters(
    values: np.ndarray, space: Space, atlas: Atlas | None = None, min_extent: float = 0.0
) -> np.ndarray:
    """Number the clusters of an (F,) map that is 0 or NaN outside them.

    Each parcel is its own cluster. Vertices whose mesh is unknown are grouped by hemisphere and
    region instead.
    """
    adjacency = space.adjacency()
    if len(space.vertices) and space.mesh is None:
        members = np.flatnonzero(np.abs(values[: len(space.vertices)]) > 0)
        regions = 0 if atlas is None else atlas.labels[members] + 1
        groups = 4 * regions + 2 * (space.vertices[members] < space.counts.left)
        groups += values[members] > 0
        _, first, group = np.unique(groups, return_index=True, return_inverse=True)
        links = np.column_stack([members, members[first][group]])
        adjacency = adjacency + neighbour_matrix(links, space.n_features)
    return label_signed_clusters(values, adjacency, space.extents(), min_extent)


def _regions(labels: np.ndarray, peak_label: int, names: tuple[str, ...]) -> tuple[str, str]:
    """Return the peak's region (or else the commonest), and the largest regions' shares."""
    regions, counts = np.unique(labels[labels >= 0], return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_LISTED_REGIONS]
    if not len(order):
        return "", ""
    shares = zip(regions[order], counts[order] / len(labels), strict=True)
    listed = ", ".join(f"{names[r]} {share:.0%}" for r, share in shares if share >= _SMALLEST_SHARE)
    return names[peak_label if peak_label >= 0 else regions[order[0]]], listed


def describe_clusters(
    values: np.ndarray, clusters: np.ndarray, space: Space, atlas: Atlas | None = None
) -> pd.DataFrame:
    """Return a row per cluster. Every space gives the same columns, empty where unknown."""
    peaks = cluster_peaks(values, clusters)
    counts = np.bincount(clusters)[1:]
    extents = np.bincount(clusters, space.extents())[1:]
    points = space.coordinates()
    points = np.full((len(peaks), 3), np.nan) if points is None else points[peaks].round(1) + 0.0
    members = np.split(np.argsort(clusters, kind="stable"), np.cumsum(np.bincount(clusters)))[1:-1]
    if space.kind == "parcels":
        names = space.names if atlas is None else [(*atlas.names, "")[i] for i in atlas.labels]
        regions = [(names[peak], "") for peak in peaks]
    elif atlas is not None:
        pairs = zip(members, atlas.labels[peaks], strict=True)
        regions = [_regions(atlas.labels[inside], label, atlas.names) for inside, label in pairs]
    else:
        regions = [("", "")] * len(peaks)
    is_vertex, is_measured = peaks < len(space.vertices), np.isfinite(extents)
    units = np.select(
        [is_vertex & is_measured, is_measured, is_vertex], ["mm2", "mm3", "vertices"], "parcels"
    )
    return pd.DataFrame(
        {
            "cluster": np.arange(1, len(peaks) + 1),
            "sign": np.where(values[peaks] > 0, "positive", "negative"),
            "peak": values[peaks],
            **dict(zip("xyz", points.T, strict=True)),
            "size": np.where(is_measured, extents.round(1), counts),
            "unit": units,
            "n_features": counts,
            "hemisphere": space.hemispheres()[peaks],
            "label": [label for label, _ in regions],
            "regions": [shares for _, shares in regions],
            "peak_feature": peaks,
        }
    )
