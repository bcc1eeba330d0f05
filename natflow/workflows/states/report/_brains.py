"""Edges on a glass brain or, where regions have no place in MNI space, on a ring."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from natflow.report._style import BLUE, GREY, INK, PALE, RED, new_figure
from natflow.spaces._mni import is_mni
from natflow.spaces._space import Space

LINES, _COLUMNS = 40, 6
_VIEWS = {"z": (0, 1), "x": (1, 2)}


@cache
def _glass_brain(view: str) -> tuple[list[Path], list[float], tuple[float, ...]]:
    """nilearn's outlines, their widths and bounds; drawing them anew for each panel is slow."""
    from nilearn.plotting.glass_brain import plot_brain_schematics

    ax = Figure().add_subplot()
    bounds = plot_brain_schematics(ax, view)
    by_width = defaultdict(list)
    for patch in ax.patches:
        outline = patch.get_path().transformed(patch.get_transform() - ax.transData)
        by_width[0.5 * patch.get_linewidth()].append(outline)
    return [Path.make_compound_path(*paths) for paths in by_width.values()], [*by_width], bounds


@dataclass(frozen=True)
class Regions:
    """How many regions there are, and their (R, 3) MNI coordinates if those are known."""

    count: int
    places: np.ndarray | None

    @classmethod
    def of(cls, space: Space) -> "Regions":
        """Return the regions of a space."""
        layout = space.layout or space
        is_placed = layout.kind != "volume" or is_mni(layout)
        return cls(space.n_features, space.coordinates() if is_placed else None)

    @property
    def views(self) -> str:
        """From above and from the side; a ring has one view."""
        return "z" if self.places is None else "zx"

    def draw(self, ax: Axes, view: str, ends: np.ndarray, values: np.ndarray) -> None:
        """Draw a graph of (E, 2) regions: each region's degree, and the strongest edges."""
        points = self.backdrop(ax, view)
        top = np.argsort(np.abs(values))[-LINES:]
        colours = np.where(values[top] > 0, RED, BLUE)
        ax.add_collection(LineCollection(points[ends[top]], colors=colours, lw=0.7, alpha=0.6))
        degree = np.bincount(ends.ravel(), minlength=self.count)
        largest = np.clip(3000 / self.count, 8, 45)
        sizes = largest * (degree / max(degree.max(), 1)) ** 2
        ax.scatter(points[:, 0], points[:, 1], sizes, INK, alpha=0.65, linewidths=0, zorder=3)

    def backdrop(self, ax: Axes, view: str) -> np.ndarray:
        """Draw the brain's outline or the ring, and return the regions' (R, 2) places on it."""
        ax.set(aspect="equal")
        ax.set_axis_off()
        if self.places is None:
            angles = 2 * np.pi * np.arange(self.count + 1) / self.count
            ax.plot(np.sin(angles), np.cos(angles), color=PALE, lw=1)
            return np.column_stack([np.sin(angles), np.cos(angles)])[:-1]
        paths, widths, (left, right, bottom, top) = _glass_brain(view)
        outline = PathCollection(paths, facecolors="none", edgecolors=GREY, linewidths=widths)
        ax.add_collection(outline, autolim=False).set_alpha(0.5)
        ax.set(xlim=(left, right), ylim=(bottom, top))
        return self.places[:, _VIEWS[view]]


def draw_graphs(space: Space, graphs: dict[str, tuple[np.ndarray, np.ndarray]]) -> Figure:
    """Draw a titled panel for each graph of (E, 2) regions and (E,) values."""
    regions = Regions.of(space)
    bands, n_views = max(1, -(-len(graphs) // _COLUMNS)), len(regions.views)
    columns = max(1, -(-len(graphs) // bands))
    heights = [1.0, 0.7][:n_views] * bands
    figure = new_figure(min(2.1, 10 / columns) * sum(heights) + 0.4 * bands, min(9, 2.4 * columns))
    axes = figure.subplots(bands * n_views, columns, squeeze=False, height_ratios=heights)
    for ax in axes.ravel():
        ax.set_axis_off()
    for index, (title, graph) in enumerate(graphs.items()):
        band, column = divmod(index, columns)
        axes[band * n_views, column].set_title(title, size=8, loc="center")
        for row, view in enumerate(regions.views, band * n_views):
            regions.draw(axes[row, column], view, *graph)
    return figure
