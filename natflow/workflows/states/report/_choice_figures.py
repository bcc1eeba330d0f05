"""Figures of how the edges and the number of states were chosen."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from natflow.report._style import BLUE, GREY, RED, new_figure


def _mark_choice(ax: Axes, x: Any, y: Any, chosen: Any) -> None:
    ax.plot(x, y, "o-", color=BLUE, ms=4)
    ax.plot(x[chosen], y[chosen], "o", color=RED, ms=11, mfc="none", label="chosen")
    ax.legend()


def draw_consensus(table: DataFrame) -> Figure:
    """Draw the proportion of ambiguously clustered pairs against the number of states."""
    ax = (figure := new_figure(2.8, 6)).subplots()
    ax.plot(table.k, table.trend, "--", color=GREY, label="exponential trend")
    _mark_choice(ax, table.k, table.pac, table.chosen)
    ax.set(xlabel="number of states", ylabel="ambiguous pairs (PAC)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def draw_selection(table: DataFrame) -> Figure:
    """Draw how many edges each threshold for transients keeps."""
    ax = (figure := new_figure(2.6, 6)).subplots()
    _mark_choice(ax, table.alpha, table.edges_kept, table.chosen)
    ax.set(
        xlabel="tail share at rest that counts as a transient", ylabel="edges kept", xscale="log"
    )
    ax.xaxis.set_major_formatter("{x:g}")
    return figure
