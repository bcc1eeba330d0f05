"""A seed, by the name of its region."""

import difflib
from collections.abc import Sequence

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._node import SMALL
from natflow.interfaces._outputs import MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.spaces._atlas import Atlas
from natflow.spaces._space import Space


def find_region(owner: str, region: str, names: Sequence[str]) -> list[int]:
    """Return the places of a name among regions' names, whatever its case; "1" is "region 1"."""
    wanted = region.casefold(), f"region {region}"
    if found := [n for n, name in enumerate(names) if name.casefold() in wanted]:
        return found
    if not names:
        raise InputError(f"{owner}: {region!r} needs an atlas that has it; a mask will do as one")
    near = ", ".join(difflib.get_close_matches(region, names, 8, 0))
    raise InputError(f"{owner}: no region is called {region!r}; the nearest names are {near}")


@step({"mask": MapOutput("True at the region's features.")}, needs=SMALL)
def region_mask(region: str, space: Space, atlas: Atlas | None = None) -> Outputs:
    """Mark the features of a region, as the seed of ``isfc_test`` or ``isfc_contrast``.

    Parameters
    ----------
    region
        The name of a region of the atlas, or of a parcel.
    space, atlas
        Where the features lie, and the regions there. Parcels need no atlas.

    Examples
    --------
    >>> seed = flow.add(nodes.region_mask(region="1"))
    >>> flow.add(nodes.isfc_test(draws=200), series=flow.runs.of("part1"), seed_mask=seed)
    """
    labels = atlas.labels if atlas else np.arange(space.n_features)
    return {"mask": np.isin(labels, find_region("region_mask", region, (atlas or space).names))}
