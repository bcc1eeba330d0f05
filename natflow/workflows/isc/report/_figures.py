"""Each subject's ISC."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from natflow.report._style import GREY, INK, PALE, colour, new_figure, short
from natflow.study._names import natural_order

_MOST_NAMED = 45


def draw_subjects(tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Plot a dot per subject and condition, with outliers ringed."""
    names = sorted({name for table in tables.values() for name in table.subject}, key=natural_order)
    place = {name: index for index, name in enumerate(names)}
    figure = new_figure(3.0)
    axes = figure.subplots()
    named = len(names) <= _MOST_NAMED
    for index, (condition, table) in enumerate(tables.items()):
        x = table.subject.map(place).to_numpy() + 0.4 * ((index + 0.5) / len(tables) - 0.5)
        y, flagged = table.isc.to_numpy(float), table.outlier.to_numpy(bool)
        axes.scatter(
            x, y, 22 if named else 8, color=colour(index), label=f" {short(condition)}", zorder=3
        )
        axes.scatter(x[flagged], y[flagged], 110, facecolors="none", edgecolors=INK, zorder=4)
        if np.isfinite(y).any():
            axes.axhline(np.nanmedian(y), color=colour(index), linewidth=0.7, alpha=0.6)
    axes.axhline(0, color=GREY, linewidth=0.7)
    if named:
        axes.set_xticks(range(len(names)), [short(name, 16) for name in names], rotation=90)
        axes.grid(axis="x", color=PALE, linewidth=0.5)
    else:
        axes.set_xlabel("subject, in the order of their names")
    axes.set_ylabel("leave-one-out ISC")
    figure.legend(loc="outside upper right", ncols=min(len(tables), 5), handletextpad=0)
    return figure
