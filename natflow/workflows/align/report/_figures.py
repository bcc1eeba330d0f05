"""The figure of what alignment gains."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from natflow.report._style import BLUE, GREY, INK, PALE, WIDTH, new_figure

_COLUMNS = 4
_MAX_PANELS = 24


def gain_figure(panels: Mapping[str, tuple[np.ndarray, np.ndarray, float]], label: str) -> Figure:
    """Draw, for each name, subjects' accuracies without and with alignment, and chance."""
    shown = list(panels.items())[:_MAX_PANELS]
    columns, rows = min(len(shown), _COLUMNS), -(-len(shown) // _COLUMNS)
    figure = new_figure(2.9 * rows, min(WIDTH, 1.2 + 2.9 * columns))
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, (name, (before, after, chance)) in zip(grid.flat, shown, strict=False):
        jitter = np.linspace(-0.08, 0.08, len(after))
        axes.plot([jitter, 1 + jitter], [before, after], color=PALE, linewidth=1, zorder=1)
        for place, values, colour in ((0, before, GREY), (1, after, BLUE)):
            axes.scatter(place + jitter, values, s=16, color=colour, zorder=2)
            if np.isfinite(values).any():
                mean, side = np.nanmean(values), 2 * place - 1
                axes.hlines(mean, place - 0.16, place + 0.16, color=INK, zorder=3)
                align = "left" if place else "right"
                axes.text(place + 0.2 * side, mean, f"{mean:.1%}", ha=align, va="center")
        axes.axhline(chance, color=GREY, linestyle=":", linewidth=1)
        axes.set(xlim=(-0.7, 1.7), xticks=[0, 1], xticklabels=["unaligned", "aligned"])
        axes.set_title(name[:40])
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for axes in grid[:, 0]:
        axes.set_ylabel(label)
    for axes in grid.flat[len(shown) :]:
        axes.set_visible(False)
    return figure
