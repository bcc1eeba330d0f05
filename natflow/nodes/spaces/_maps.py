"""Steps that write, tabulate and draw maps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Maps, Series
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import DrawnMap, MapOutput, Outputs, output_path
from natflow.interfaces._step import step
from natflow.spaces._atlas import Atlas
from natflow.spaces._maps import save_map, volume_image
from natflow.spaces._space import Space


def _rows(values: np.ndarray, row: int | None) -> np.ndarray:
    maps = np.atleast_2d(values)
    return (maps if row is None else maps[[row]]).astype(np.float32)


@step({"files": "The map in the format of the runs."}, needs=Needs(0.4, small=True))
def write_map(
    values: Maps, space: Space, row: int | None = None, stem: str = "map", outside: float = 0.0
) -> Outputs:
    """Write one or more maps in the format of the runs: NIfTI, MGH, GIFTI, CIFTI or a table.

    Parameters
    ----------
    values, space
        One map or a row for each of several, and where their features lie.
    row
        Take this row, from 0, of several maps.
    stem
        The files' name, without an ending.
    outside
        The value outside the space; 1 suits p-values.

    Examples
    --------
    >>> isc = flow.add(nodes.isc(), series=flow.runs.of("part1"))
    >>> first_subject = flow.add(nodes.write_map(row=0), values=isc["subjects"])
    """
    return {"files": save_map(space, _rows(values, row), output_path(stem), outside)}


def _image_needs(size: DataSize = TYPICAL) -> Needs:
    # A brain fills under half of its box.
    grid_gb = 3 * size.run_gb
    return Needs(0.2 + size.run_gb + 2 * grid_gb, 0.05 + grid_gb / 4, disk_gb=size.run_gb)


@step({"image": "The 4-D NIfTI image."}, needs=_image_needs)
def write_image(series: Series, space: Space, tr: float | None = None) -> Outputs:
    """Write a series of voxels as a NIfTI image, for a Nipype node that takes images.

    The image covers the box around the voxels. ``load_run`` reads it back.

    Parameters
    ----------
    series, space
        A time x voxel series, and where its voxels lie.
    tr
        Repetition time in seconds, for the header.

    Examples
    --------
    >>> images = flow.each(nodes.write_image(), series=flow.runs)
    """
    if space.kind != "volume":
        raise InputError(f"write_image: the input 'space' needs voxels, but has {space.kind}")
    grid, mask = space.grid.cropped(space.mask, space.mask)
    image = volume_image(replace(space, grid=grid, mask=mask), np.asarray(series), 0.0)
    image.header.set_zooms((*image.header.get_zooms()[:3], tr or 1))
    image.header.set_xyzt_units("mm", "sec" if tr else None)
    image.to_filename(path := output_path("series.nii.gz"))
    return {"image": path}


@step(
    {
        "table": "A row per cluster; for several maps the first column numbers them.",
        "values": DrawnMap("The map with 0 in place of the dropped clusters."),
        "clusters": MapOutput("Each feature's cluster number, or 0."),
    },
    needs=Needs(0.3, small=True),
    file_names={"table": "clusters"},
)
def cluster_table(
    values: Maps,
    space: Space,
    row: int | None = None,
    atlas: Atlas | None = None,
    min_cluster: float = 0.0,
) -> Outputs:
    """Find the clusters of a map that is 0 or NaN elsewhere, and drop the small ones.

    Positive and negative clusters are kept apart. The table gives each one's peak, coordinates,
    size, hemisphere and atlas label.

    Parameters
    ----------
    values, space
        One map or a row for each of several, and where their features lie.
    row
        Take this row, from 0, of several maps.
    atlas
        From ``load_atlas``, to label the clusters.
    min_cluster
        Drop clusters under this many mm3 or mm2; parcels are never dropped.

    Examples
    --------
    >>> test = flow.add(nodes.isc_test(), series=flow.runs.of("part1"))
    >>> clusters = flow.add(nodes.cluster_table(min_cluster=100), values=test["thresholded"])
    """
    import pandas as pd

    from natflow.spaces._cluster_table import describe_clusters, find_clusters

    maps = _rows(values, row)
    clusters = np.array([find_clusters(one, space, atlas, min_cluster) for one in maps])
    tables = [describe_clusters(*pair, space, atlas) for pair in zip(maps, clusters, strict=True)]
    surviving = np.where((clusters > 0) | np.isnan(maps), maps, np.float32(0))
    if row is None and values.ndim == 2:
        table = pd.concat(dict(enumerate(tables, 1)), names=["map"]).reset_index("map")
        return {"table": table, "values": surviving, "clusters": clusters}
    return {"table": tables[0], "values": surviving[0], "clusters": clusters[0]}


@step({"figure": "The figure."}, needs=Needs(0.3))
def brain_figure(
    values: Maps,
    space: Space,
    row: int | None = None,
    atlas: Atlas | None = None,
    title: str = "",
    label: str = "",
    signed: bool = True,
    vmax: float | None = None,
    threshold: float = 0.0,
    categories: Sequence[str] = (),
    row_titles: Sequence[str] = (),
    like: Sequence[Maps] = (),
    unthresholded: Maps | None = None,
) -> Outputs:
    """Draw maps on volume slices or an inflated surface; parcels without an atlas, as a plot.

    Zero and NaN are not coloured.

    Parameters
    ----------
    values, space
        One map or a row for each of several, and where their features lie.
    row
        Take this row, from 0, of several maps.
    atlas
        From ``load_atlas``, to name parcels.
    title, label
        The figure's title, and what its colours measure.
    signed
        Show negative values too, in blue.
    vmax
        The end of the colour scale; by default the largest value.
    threshold
        Hide absolute values up to this.
    categories
        Names of the values 1, 2, ... of a map of classes.
    row_titles
        A title for each of several maps.
    like
        Maps that are compared. Figures that are given the same share colour scale and slices.
    unthresholded
        The whole map, shown in grey where parcels are plotted.

    Examples
    --------
    >>> isc = flow.add(nodes.isc(), series=flow.runs.of("part1"))
    >>> figure = flow.add(nodes.brain_figure(label="ISC", threshold=0.1), values=isc)
    """
    from natflow.report._brain import draw_maps

    figure = draw_maps(
        _rows(values, row),
        space,
        atlas,
        title=title,
        label=label,
        signed=signed,
        vmax=vmax,
        threshold=threshold,
        categories=categories,
        row_titles=row_titles,
        like=like,
        unthresholded=unthresholded,
    )
    return {"figure": figure}
