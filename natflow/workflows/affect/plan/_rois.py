"""The six regions whose mean signal Chan et al. set beside their decoder."""

import re

import numpy as np

from natflow.spaces._atlas import Atlas
from natflow.spaces._space import Space

_RADIUS_MM = 8.0
_FROM_ATLAS = {"amygdala": r"amyg", "thalamus": r"(?<![a-z])thal"}
_MNI_CENTRES = {
    "nucleus accumbens": [(-11, 13, -6), (11, 13, -6)],
    "anterior insula": [(-35, 27, -9), (35, 27, -9)],
    "medial prefrontal cortex": [(-2, 51, 29)],
    "posterior cingulate cortex": [(1, -54, 25)],
}
ROI_NAMES = (*_FROM_ATLAS, *_MNI_CENTRES)


def affect_rois(space: Space, atlas: Atlas | None) -> dict[str, np.ndarray]:
    """Return the features of each region that the data reach.

    Spheres are placed among voxels and vertices, but not among parcels.
    """
    inside = {}
    if atlas is not None:
        for name, pattern in _FROM_ATLAS.items():
            found = [i for i, own in enumerate(atlas.names) if re.search(pattern, own.casefold())]
            inside[name] = np.isin(atlas.labels, found)
    if space.kind != "parcels" and (points := space.coordinates()) is not None:
        for name, centres in _MNI_CENTRES.items():
            distances = np.linalg.norm(points[:, None] - np.array(centres), axis=2)
            inside[name] = (distances <= _RADIUS_MM).any(axis=1)
    return {name: np.flatnonzero(members) for name, members in inside.items() if members.any()}
