"""ISC by subject, by frequency band and by lag."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from natflow.report._style import GREY, INK, PALE, colour, new_figure, short
from natflow.study._names import natural_order

_MOST_NAMED = 45
_MARKERS = "osD^v"


def _look(index: int, condition: str) -> dict[str, Any]:
    # The space keeps a name that starts with _ in the legend.
    return {"color": colour(index), "marker": _MARKERS[index % 5], "label": f" {short(condition)}"}


def _finish(figure: Figure, axes: Axes, n_conditions: int) -> Figure:
    axes.axhline(0, color=GREY, linewidth=0.7, zorder=0)
    figure.legend(loc="outside upper right", ncols=min(n_conditions, 4), handletextpad=0.2)
    return figure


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
        axes.scatter(x, y, 22 if named else 8, zorder=3, **_look(index, condition))
        axes.scatter(x[flagged], y[flagged], 110, facecolors="none", edgecolors=INK, zorder=4)
        if np.isfinite(y).any():
            axes.axhline(np.nanmedian(y), color=colour(index), linewidth=0.7, alpha=0.6)
    if named:
        axes.set_xticks(range(len(names)), [short(name, 16) for name in names], rotation=90)
        axes.grid(axis="x", color=PALE, linewidth=0.5)
    else:
        axes.set_xlabel("subject, in the order of their names")
    axes.set_ylabel("leave-one-out ISC")
    return _finish(figure, axes, len(tables))


def draw_bands(
    conditions: Sequence[str], bands: Sequence[np.ndarray], isc: Sequence[np.ndarray]
) -> Figure:
    """Plot the mean and the middle 80% of each condition's (B, F) ISC in its (B, 2) bands."""
    limits = sorted({(low, high) for own in bands for low, high in own.tolist()}, key=sum)
    figure = new_figure(3.0)
    axes = figure.subplots()
    for index, (name, own, maps) in enumerate(zip(conditions, bands, isc, strict=True)):
        x = np.array([limits.index((low, high)) for low, high in own.tolist()], float)
        x += 0.2 * ((index + 0.5) / len(conditions) - 0.5)
        if (known := maps[:, np.isfinite(maps).all(axis=0)]).size:
            axes.plot(x, known.mean(axis=1), markersize=5, **_look(index, name))
            lowest, highest = np.percentile(known, [10, 90], axis=1)
            axes.vlines(x, lowest, highest, colors=colour(index), linewidth=1)
    names = [f"{low:.3g} to {high:.3g}" for low, high in limits]
    axes.set_xticks(range(len(limits)), names, rotation=45 * (len(limits) > 7))
    axes.set(xlabel="frequency band (Hz)", ylabel="ISC")
    return _finish(figure, axes, len(conditions))


def draw_lags(
    conditions: Sequence[str], lags: Sequence[np.ndarray], isc: Sequence[np.ndarray]
) -> Figure:
    """Plot the mean of each condition's (L, F) ISC against its (L,) lags in seconds."""
    figure = new_figure(3.0)
    axes = figure.subplots()
    for index, (name, seconds, maps) in enumerate(zip(conditions, lags, isc, strict=True)):
        if (known := maps[:, np.isfinite(maps).all(axis=0)]).size:
            axes.plot(seconds, known.mean(axis=1), markersize=4, **_look(index, name))
    axes.axvline(0, color=PALE, linewidth=0.7, zorder=0)
    axes.set(xlabel="lag behind the others (s)", ylabel="leave-one-out ISC")
    return _finish(figure, axes, len(conditions))
