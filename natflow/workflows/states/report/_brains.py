"""Edges on a glass brain or, where regions have no place in MNI space, on a ring."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from pandas import DataFrame

from natflow.methods.clustering._key_edges import strongest_edges
from natflow.report._style import BLUE, GREY, INK, PALE, RED, new_figure, short

_LINES, _STATES, _COLUMNS = 40, 10, 5
_VIEWS = {"z": (0, 1), "x": (1, 2)}


@cache
def _glass_brain(view: str) -> tuple[list[Path], list[float], tuple[float, ...]]:
    """nilearn's outlines, their widths and bounds; drawing them anew for each panel is slow."""
    from nilearn.plotting.glass_brain import plot_brain_schematics

    ax = Figure().add_subplot()
    bounds = plot_brain_schematics(ax, view)
    paths = [p.get_path().transformed(p.get_transform() - ax.transData) for p in ax.patches]
    return paths, [0.5 * patch.get_linewidth() for patch in ax.patches], bounds


@dataclass(frozen=True)
class Regions:
    """How many regions there are, and their (R, 3) MNI coordinates if those are known."""

    count: int
    places: np.ndarray | None

    @property
    def views(self) -> str:
        """From above and from the side; a ring has one view."""
        return "z" if self.places is None else "zx"

    def draw(self, ax: Axes, view: str, ends: np.ndarray, values: np.ndarray) -> None:
        """Draw a graph of (E, 2) regions: each region's degree, and the strongest edges."""
        points = self._backdrop(ax, view)
        top = np.argsort(np.abs(values))[-_LINES:]
        colours = np.where(values[top] > 0, RED, BLUE)
        ax.add_collection(LineCollection(points[ends[top]], colors=colours, lw=0.7, alpha=0.6))
        degree = np.bincount(ends.ravel(), minlength=self.count)
        largest = np.clip(3000 / self.count, 8, 45)
        sizes = largest * (degree / max(degree.max(), 1)) ** 2
        ax.scatter(points[:, 0], points[:, 1], sizes, INK, alpha=0.65, linewidths=0, zorder=3)
        ax.set(aspect="equal")
        ax.set_axis_off()

    def _backdrop(self, ax: Axes, view: str) -> np.ndarray:
        if self.places is None:
            angles = 2 * np.pi * np.arange(self.count + 1) / self.count
            ax.plot(np.sin(angles), np.cos(angles), color=PALE, lw=1)
            return np.column_stack([np.sin(angles), np.cos(angles)])[:-1]
        paths, widths, (left, right, bottom, top) = _glass_brain(view)
        outline = PathCollection(paths, facecolors="none", edgecolors=GREY, linewidths=widths)
        ax.add_collection(outline, autolim=False).set_alpha(0.5)
        ax.set(xlim=(left, right), ylim=(bottom, top))
        return self.places[:, _VIEWS[view]]


def _panels(regions: Regions, graphs: dict[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    bands, n_views = max(1, -(-len(graphs) // _COLUMNS)), len(regions.views)
    columns = max(1, -(-len(graphs) // bands))
    heights = [1.0, 0.7][:n_views] * bands
    figure = new_figure(2.1 * sum(heights) + 0.3 * bands, min(9, 2.4 * columns))
    axes = figure.subplots(bands * n_views, columns, squeeze=False, height_ratios=heights)
    for ax in axes.ravel():
        ax.set_axis_off()
    for index, (title, graph) in enumerate(graphs.items()):
        band, column = divmod(index, columns)
        axes[band * n_views, column].set_title(title, size=8, loc="center")
        for row, view in enumerate(regions.views, band * n_views):
            regions.draw(axes[row, column], view, *graph)
    return figure


def draw_key_edges(table: DataFrame, regions: Regions) -> Figure:
    """Draw the key edges at the peak of each metric."""
    graphs = {
        f"{statistic} at peak {metric}\n{short(group)}, {time:g} s": (
            rows[["first", "second"]].to_numpy(int) - 1,
            rows.value.to_numpy(float),
        )
        for (metric, group, time, statistic), rows in table.groupby(
            ["metric", "group", "time", "statistic"], sort=False
        )
    }
    return _panels(regions, graphs)


def draw_states(table: DataFrame, states: np.ndarray, regions: Regions) -> Figure:
    """Draw the ten states that lead a table of correlations, or else of salience courses."""
    if "regressor" in table:
        r = np.nan_to_num(table.r.to_numpy(float)).reshape(len(states), -1)
        best, strength = np.abs(r).argmax(axis=1), np.abs(r).max(axis=1)
        notes = [
            f"\n{short(table.regressor[b], 16)}, r = {row[b]:.2f}"
            for row, b in zip(r, best, strict=True)
        ]
    else:
        strength, notes = np.linalg.norm(table.iloc[:, 1:], axis=0), [""] * len(states)
    graphs = {}
    for state in np.argsort(-strength, kind="stable")[: min(_STATES, np.count_nonzero(strength))]:
        edges = np.array(list(strongest_edges(states[state]).edges.data("weight"))).reshape(-1, 3)
        graphs[f"state {state + 1}{notes[state]}"] = (edges[:, :2].astype(int), edges[:, 2])
    return _panels(regions, graphs)
