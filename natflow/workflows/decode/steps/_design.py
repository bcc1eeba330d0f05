"""Steps that set out the excerpts and the regions."""

from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import AsJson, Outputs
from natflow.interfaces._step import step
from natflow.methods.decoding._excerpt_features import spatial_tiles
from natflow.methods.decoding._excerpts import Excerpts
from natflow.spaces._atlas import Atlas
from natflow.spaces._space import Space
from natflow.workflows.decode.plan._region_names import parcel_numbers, resolve_regions

CHOSEN = "The regions' names, and their members in the atlas (.json)."
_TILE_FEATURES, _MOST_HALVINGS = 50, 6
_SMALL = Needs(0.1, small=True)


def tile_halvings(n_features: int) -> int:
    """Return how often a space without an atlas is halved into tiles."""
    return int(np.clip(np.log2(n_features / _TILE_FEATURES), 0, _MOST_HALVINGS))


@step(
    {"excerpts": "The design, for the other decoding steps.", "table": "A row per excerpt."},
    needs=_SMALL,
    file_names={"table": "excerpts"},
)
def describe_excerpts(design: dict[str, Any], details: dict[str, Any] | None = None) -> Outputs:
    """Write down each excerpt's class, subject, run and stimulus, which the folds respect.

    Parameters
    ----------
    design
        The names of the "classes", and a number for each excerpt under "labels" (its class),
        "groups" (its subject), "runs", "events" and "stimuli". Runs count up from 0.
    details
        Further columns for the table.
    """
    import pandas as pd

    excerpts = Excerpts.from_lists(design)
    columns = {
        "excerpt": np.arange(len(excerpts)) + 1,
        "class": np.array(excerpts.classes)[excerpts.labels],
    }
    return {
        "excerpts": AsJson({"format_version": 1, **excerpts.to_lists()}),
        "table": pd.DataFrame(columns | (details or {})),
    }


def _tiles(space: Space, halvings: int) -> Atlas:
    places = space.coordinates()
    points = np.arange(space.n_features)[:, None] if places is None else np.nan_to_num(places)
    labels = spatial_tiles(points, halvings)
    names = [f"tile {tile + 1}" for tile in range(labels.max() + 1)]
    for tile in range(0 if places is None else len(names)):
        centre = points[labels == tile].mean(axis=0).round().astype(int)
        names[tile] += f" at {tuple(centre.tolist())}"
    return Atlas(labels, tuple(names))


@step({"atlas": "The regions, in the form of load_atlas's output."}, needs=_SMALL)
def define_regions(
    space: Space, atlas: Atlas | None = None, halvings: int = _MOST_HALVINGS
) -> Outputs:
    """Take the atlas's regions, or the parcels; with neither, cut the space into up to 64 tiles.

    Parameters
    ----------
    space
        From ``define_space``.
    atlas
        From ``load_atlas``.
    halvings
        How often to halve the space into tiles.
    """
    if atlas is None and space.kind == "parcels":
        atlas = Atlas(np.arange(space.n_features), space.names)
    return {"atlas": _tiles(space, halvings) if atlas is None else atlas}


@step({"chosen": CHOSEN}, needs=_SMALL)
def name_regions(regions: list[str], atlas: Atlas, space: Space) -> Outputs:
    """Choose regions by name, number or pattern.

    Parameters
    ----------
    regions
        As ``--regions`` takes them.
    atlas
        From ``define_regions``.
    space
        From ``define_space``.
    """
    try:
        return {"chosen": AsJson(resolve_regions(regions, atlas.names, parcel_numbers(space)))}
    except InputError as error:
        hint = "; a region without any of the analysed features does not count"
        raise InputError(problem + hint for problem in error.problems) from None
