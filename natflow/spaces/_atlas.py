"""An atlas on the features of a space."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._parcel_names import is_region, name_key
from natflow.spaces._atlas_files import AtlasFile
from natflow.spaces._layouts import transfer
from natflow.spaces._space import FORMAT_VERSION, Space


@dataclass(frozen=True, eq=False)
class Atlas:
    """The (F,) ``labels`` index ``names``, or are -1. Every name has at least one feature."""

    labels: np.ndarray
    names: tuple[str, ...]


def write_atlas(path: str | Path, atlas: Atlas) -> None:
    """Write an atlas as .npz."""
    about = json.dumps({"format_version": FORMAT_VERSION, "names": atlas.names}).encode()
    with open(path, "wb") as file:
        np.savez_compressed(file, labels=atlas.labels, about=np.frombuffer(about, np.uint8))


def read_atlas(path: str | Path) -> Atlas:
    """Read the output of ``load_atlas``."""
    with np.load(path, allow_pickle=False) as stored:
        return Atlas(stored["labels"], tuple(json.loads(stored["about"].tobytes())["names"]))


def _numbered(space: Space) -> bool:
    """Tell whether the parcels have only the numbers that natflow gave them."""
    return space.names == tuple(str(column + 1) for column in space.columns)


def _regions_of_parcels(source: AtlasFile, space: Space) -> np.ndarray:
    """Match parcels to regions by name, by the region's number, or else by position."""
    keys = [name_key(name) for name in space.names]
    by_name = {name_key(name): region for region, name in enumerate(source.names)}
    by_value = {str(value): region for region, value in enumerate(source.values)}
    for lookup in (by_name, by_value) if not _numbered(space) else ():
        regions = [lookup.get(key, -1) for key in keys]
        if len(lookup) == len(source.names) and -1 not in regions and len({*regions}) == len(keys):
            return np.array(regions)
    # Without the medial wall's column, the others count from 0 again.
    is_whole = space.n_columns == len(source.names)
    places = space.columns if is_whole else np.arange(len(keys))
    n_regions = sum(map(is_region, space.headers)) if space.headers else space.n_columns
    if not is_whole and not n_regions == len(keys) == len(source.names):
        raise InputError(
            f"{source.path}: has {len(source.names):,} regions, but the runs have "
            f"{space.n_columns or len(keys):,} columns; give the atlas that the runs were "
            "parcellated with, or name the columns after its regions"
        )
    for name, key, column in zip(space.names, keys, places, strict=True):
        if by_name.get(key, column) != column:
            raise InputError(
                f"{source.path}: names only some of the runs' columns, and has {name!r} in "
                "another position; name all columns after the atlas's regions"
            )
    return places


def place_atlas(source: AtlasFile, space: Space) -> tuple[Atlas, Space]:
    """Return the atlas on a space, and the space whose features are the atlas's regions."""
    if space.kind == "parcels":
        regions = _regions_of_parcels(source, space)
        is_unnamed = all(name.isdigit() for name in space.names)
        names = tuple(source.names[r] for r in regions) if is_unnamed else space.names
        parcel_of_region = np.full(len(source.names) + 1, -1)
        parcel_of_region[regions] = np.arange(len(regions))
        parcels = replace(space, names=names)
        if space.layout is None:
            placed = parcel_of_region[source.labels]
            parcels = replace(parcels, layout=source.space, layout_parcels=placed)
        return Atlas(np.arange(len(names)), names), parcels
    numbers = transfer(source.path, source.space, source.labels + 1, space)
    present = np.flatnonzero(np.bincount(numbers)[1:])
    if not len(present):
        raise InputError(f"{source.path}: labels none of the data; is it in the runs' space?")
    labels = np.where(numbers > 0, np.searchsorted(present, numbers - 1), -1).astype(np.int32)
    names = tuple(source.names[region] for region in present)
    return Atlas(labels, names), Space(
        "parcels", "table", names=names, layout=space, layout_parcels=labels
    )
