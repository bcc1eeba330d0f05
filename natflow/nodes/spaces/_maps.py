"""Steps that write, tabulate and draw maps."""

from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import (
    FigureStep,
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.spaces._atlas import read_atlas
from natflow.spaces._maps import save_map
from natflow.spaces._space import Space, read_space

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MapInputs(StepInputs):
    values = input_file("one map, or a row for each of several (.npy)")
    space = input_file("from define_space")
    row = traits.Int(desc="take this row, from 0, of several maps")


def _read_maps(step: Step) -> tuple[np.ndarray, Space]:
    """Return a step's (K, F) maps and their space."""
    maps, space = np.atleast_2d(np.load(step.inputs.values)), read_space(step.inputs.space)
    if maps.shape[1:] != (space.n_features,):
        raise ValueError(f"maps of shape {maps.shape} do not fit {space.n_features} features")
    row = step._optional("row")
    return (maps if row is None else maps[[row]]).astype(np.float32), space


class WriteMapInputs(MapInputs):
    stem = traits.Str("map", usedefault=True, desc="the files' name, without an ending")
    outside = traits.Float(0.0, usedefault=True, desc="the value outside the space; 1 suits p")


class WriteMapOutputs(StepOutputs):
    files = input_files("the map in the format of the runs", mandatory=False)


class WriteMap(Step):
    """Write a map in the format of the runs."""

    input_spec = WriteMapInputs
    output_spec = WriteMapOutputs

    def _compute(self) -> dict[str, Any]:
        maps, space = _read_maps(self)
        files = save_map(space, maps, self._path(self.inputs.stem), self.inputs.outside)
        return {"files": [str(path) for path in files]}


class ClusterTableInputs(MapInputs):
    atlas = input_file("from load_atlas, to label the clusters", mandatory=False)
    min_cluster = traits.Float(
        0.0, usedefault=True, desc="drop clusters under this many mm3 or mm2; never parcels"
    )


class ClusterTableOutputs(StepOutputs):
    table = output_file("a row per cluster; for several maps the first column numbers them (.tsv)")
    values = output_file("the map with 0 in place of the dropped clusters (.npy)")
    clusters = output_file("each feature's cluster number, or 0 (.npy)")


class ClusterTable(Step):
    """Find and describe the clusters of a thresholded map."""

    input_spec = ClusterTableInputs
    output_spec = ClusterTableOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.spaces._cluster_table import describe_clusters, find_clusters

        maps, space = _read_maps(self)
        atlas = read_atlas(path) if (path := self._optional("atlas")) else None
        clusters = np.array([find_clusters(m, space, atlas, self.inputs.min_cluster) for m in maps])
        tables = [
            describe_clusters(*pair, space, atlas) for pair in zip(maps, clusters, strict=True)
        ]
        surviving = np.where((clusters > 0) | np.isnan(maps), maps, np.float32(0))
        if self._optional("row") is None and np.load(self.inputs.values, mmap_mode="r").ndim == 2:
            table = pd.concat(dict(enumerate(tables, 1)), names=["map"]).reset_index("map")
        else:
            table, surviving, clusters = tables[0], surviving[0], clusters[0]
        return {
            "table": self._save_table("clusters", table),
            "values": self._save_array("values", surviving),
            "clusters": self._save_array("clusters", clusters),
        }


class BrainFigureInputs(MapInputs):
    atlas = input_file("from load_atlas, to name parcels", mandatory=False)
    title = traits.Str("", usedefault=True, desc="the figure's title")
    label = traits.Str("", usedefault=True, desc="what the colours measure")
    signed = traits.Bool(True, usedefault=True, desc="show negative values too, in blue")
    vmax = traits.Float(desc="the end of the colour scale; by default the largest value")
    threshold = traits.Float(0.0, usedefault=True, desc="hide absolute values up to this")
    categories = traits.List(traits.Str, desc="names of the values 1, 2, ... of a map of classes")
    row_titles = traits.List(traits.Str, desc="a title for each of several maps")


class BrainFigure(FigureStep):
    """Draw maps on the brain."""

    input_spec = BrainFigureInputs

    def _draw(self) -> "Figure":
        from natflow.report._brain import draw_maps

        maps, space = _read_maps(self)
        options = "title", "label", "signed", "vmax", "threshold", "categories", "row_titles"
        given = {name: value for name in options if (value := self._optional(name)) is not None}
        atlas = read_atlas(path) if (path := self._optional("atlas")) else None
        return draw_maps(maps, space, atlas, **given)
