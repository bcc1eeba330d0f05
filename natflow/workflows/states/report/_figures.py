"""Figures of states over time, from the workflow's tables."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from natflow.report._style import BLUE, GREY, INK, PALE, RED, colour, new_figure, short

_MAX_REGRESSORS, _MAX_COURSES, _MAX_GRAPH_STATES = 8, 25, 30
_GOLDEN = 0.618034


def state_colours(k: int) -> np.ndarray:
    """Return (k + 1, 3) colours: white for no state, then hues far from their neighbours'."""
    index = np.arange(k)
    hsv = [(0.58 + _GOLDEN * index) % 1, 0.75 - 0.15 * (index % 3), 0.75 + 0.2 * (index % 2)]
    colours = colormaps["tab10"](index)[:, :3] if k <= 10 else hsv_to_rgb(np.transpose(hsv))
    return np.vstack([np.ones(3), colours])


def _span(times: np.ndarray) -> tuple[float, float]:
    half = (times[1] - times[0]) / 2
    return times[0] - half, times[-1] + half


def draw_timeline(
    sequences: DataFrame, windows: DataFrame, regressors: DataFrame | None = None
) -> Figure:
    """Draw each run's states along the film, with significant moments and regressors beside."""
    times, groups = sequences.time.unique(), dict(list(sequences.groupby("group", sort=False)))
    names = [] if regressors is None else list(regressors.columns[1 : 1 + _MAX_REGRESSORS])
    marks = dict(list(windows.groupby(["metric", "group"], sort=False)))
    widths = [6 * len(rows) / len(sequences) for rows in groups.values()]
    figure = new_figure(6.5)
    axes = figure.subplots(
        1,
        len(groups) + 1 + len(names),
        sharey=True,
        width_ratios=[*widths, min(0.17 * len(marks), 2.5), *[0.6] * len(names)],
    )
    (start, end), colours = _span(times), state_colours(int(sequences.state.max()))
    for ax, (group, rows) in zip(axes, groups.items(), strict=False):
        labels = rows.state.fillna(0).to_numpy(int).reshape(-1, len(times)).T
        extent = (0.5, labels.shape[1] + 0.5, end, start)
        ax.imshow(colours[labels], aspect="auto", interpolation="nearest", extent=extent)
        ax.set(title=short(group), xlabel="run")
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes[0].set_ylabel("time in the film (s)")
    ax, marked = axes[len(groups)], np.array([rows.significant for rows in marks.values()]).T
    extent = (-0.5, len(marks) - 0.5, end, start)
    ax.imshow(
        0.1 + marked,
        cmap="Greys",
        vmin=0,
        vmax=1.4,
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    ax.vlines(np.arange(1, len(marks)) - 0.5, start, end, color="white")
    ax.set_xticks(
        range(len(marks)), [f"{m}, {short(g, 16)}" for m, g in marks], rotation=90, size=7
    )
    ax.set_title("sig.", size=8, loc="center")
    for ax, name in zip(axes[len(groups) + 1 :], names, strict=True):
        assert regressors is not None
        ax.plot(regressors[name], times, color=INK, lw=0.9)
        ax.set_xticks([])
        ax.set_xlabel(short(name), rotation=90)
    return figure


def draw_null(windows: DataFrame, table: DataFrame) -> Figure:
    """Draw each window's homogeneity against its idiosyncrasy, over the values of the null."""
    groups = list(table.group.unique())
    figure = new_figure(3.6, min(9, 1.2 + 4 * len(groups)))
    axes = figure.subplots(1, len(groups), sharex=True, sharey=True, squeeze=False)[0]
    for ax, group in zip(axes, groups, strict=True):
        null, own = table[table.group == group], windows[windows.group == group]
        x, y = (own[own.metric == metric] for metric in ("homogeneity", "idiosyncrasy"))
        weight = np.sqrt(null.proportion / null.proportion.max())
        greys = colormaps["Greys"](0.15 + 0.3 * weight)
        ax.scatter(null.homogeneity, null.idiosyncrasy, 170, greys, marker="s", linewidths=0)
        sizes = np.linspace(60, 6, len(x))
        dots = ax.scatter(x.value, y.value, sizes, x.time, cmap="plasma", linewidths=0)
        ax.set(title=short(group), xlabel="homogeneity", xlim=(0, 1.05))
    axes[0].set_ylabel("idiosyncrasy")
    figure.colorbar(dots, ax=axes, label="time in the film (s)")
    return figure


def draw_courses(windows: DataFrame) -> Figure:
    """Draw each metric over time, with the middle 95% of its null and its significant windows."""
    metrics = dict(list(windows.groupby("metric", sort=False)))
    figure = new_figure(0.4 + 1.6 * len(metrics))
    axes = figure.subplots(len(metrics), sharex=True, squeeze=False)[:, 0]
    order = list(windows.group.unique())
    for ax, (metric, rows) in zip(axes, metrics.items(), strict=True):
        lines, names = [], []
        for group, course in rows.groupby("group", sort=False):
            style = {"color": colour(order.index(group))}
            ax.fill_between(
                course.time, course.null_low, course.null_high, alpha=0.13, lw=0, **style
            )
            lines += ax.plot(course.time, course.value, lw=1, **style)
            names.append(short(group))
            found = course[course.significant]
            ax.plot(found.time, found.value, ".", ms=4, **style)
        ax.set(ylabel=metric)
        ax.margins(x=0.005)
        ax.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    axes[-1].set_xlabel("time in the film (s)")
    return figure


def _mark_choice(ax: Axes, x: Any, y: Any, chosen: Any) -> None:
    ax.plot(x, y, "o-", color=BLUE, ms=4)
    ax.plot(x[chosen], y[chosen], "o", color=RED, ms=11, mfc="none", label="chosen")
    ax.legend()


def draw_consensus(table: DataFrame) -> Figure:
    """Draw the proportion of ambiguously clustered pairs against the number of states."""
    ax = (figure := new_figure(2.8, 6)).subplots()
    ax.plot(table.k, table.trend, "--", color=GREY, label="exponential trend")
    _mark_choice(ax, table.k, table.pac, table.chosen)
    ax.set(xlabel="number of states", ylabel="PAC")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def draw_selection(table: DataFrame) -> Figure:
    """Draw how many edges each threshold for transients keeps."""
    ax = (figure := new_figure(2.6, 6)).subplots()
    _mark_choice(ax, table.alpha, table.edges_kept, table.chosen)
    ax.set(xlabel="alpha of a transient", ylabel="edges kept", xscale="log")
    ax.xaxis.set_major_formatter("{x:g}")
    return figure


def draw_transitions(table: DataFrame, sequences: DataFrame) -> Figure:
    """Draw the commonest states as a graph whose arrows are the commonest changes."""
    visits = sequences.state.dropna().astype(int).value_counts()
    states = sorted(visits.index[:_MAX_GRAPH_STATES])
    among = table[table["from"].isin(states) & table["to"].isin(states)]
    among = among.sort_values("count").tail(3 * len(states))
    graph = nx.empty_graph(states, nx.DiGraph)
    graph.add_edges_from(zip(among["from"], among["to"], strict=True))
    ax = (figure := new_figure(5, 6)).subplots()
    angles = 2 * np.pi * np.arange(len(states)) / len(states)
    places = dict(zip(states, np.column_stack([np.sin(angles), np.cos(angles)]), strict=True))
    sizes = 170 + 5000 / len(states) * (visits[states] / visits.max()).to_numpy()
    weight = (among["count"] / among["count"].max()).to_numpy(float)
    if len(among):
        nx.draw_networkx_edges(
            graph,
            places,
            list(zip(among["from"], among["to"], strict=True)),
            width=0.4 + 2.6 * weight,
            edge_color=list(colormaps["Greys"](0.3 + 0.6 * weight)),
            node_size=list(sizes),
            connectionstyle="arc3,rad=0.15",
            ax=ax,
        )
    colours = state_colours(int(visits.index.max()))[states]
    nx.draw_networkx_nodes(graph, places, node_size=sizes, node_color=colours, ax=ax)
    nx.draw_networkx_labels(graph, places, font_size=8, ax=ax)
    ax.set(aspect="equal")
    ax.set_axis_off()
    return figure


def draw_correlations(table: DataFrame, alpha: float = 0.05) -> Figure:
    """Draw courses' correlations with the regressors; a star marks the significant ones."""
    courses, regressors = table.course.unique(), table.regressor.unique()
    r, p = (table[name].to_numpy(float).reshape(len(courses), -1) for name in ("r", "p_fwe"))
    size = np.nan_to_num(np.abs(r))
    rows = np.sort(np.argsort(-size.max(axis=1), kind="stable")[:_MAX_COURSES])
    columns = np.sort(np.argsort(-size.max(axis=0), kind="stable")[:_MAX_REGRESSORS])
    r, p = r[np.ix_(rows, columns)], p[np.ix_(rows, columns)]
    ax = (figure := new_figure(1.2 + 0.28 * len(rows), 3.6 + 0.65 * len(columns))).subplots()
    image = ax.imshow(r, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(r):
        text = "" if np.isnan(value) else f"{value:.2f}" + "*" * bool(p[row, column] <= alpha)
        ax.text(
            column, row, text, ha="center", va="center", color="white" if abs(value) > 0.6 else INK
        )
    ax.set_yticks(range(len(rows)), [short(name, 32) for name in courses[rows]])
    ax.set_xticks(range(len(columns)), map(short, regressors[columns]), rotation=30, ha="right")
    figure.colorbar(image, ax=ax, label="r")
    return figure


def draw_pls(table: DataFrame, scores: DataFrame, weights: DataFrame) -> Figure:
    """Draw the first LV: saliences of the states over time and of the scores, and people."""
    figure = new_figure(6)
    axes = figure.subplot_mosaic([["states", "states"], ["scores", "people"]])
    saliences = table.iloc[:, 1:].to_numpy(float).T
    limit, extent = (
        np.abs(saliences).max(),
        (*_span(table.time.to_numpy()), len(saliences) + 0.5, 0.5),
    )
    image = axes["states"].imshow(
        saliences,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    axes["states"].set(title="ISFC saliences", xlabel="time in the film (s)", ylabel="state")
    axes["states"].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(image, ax=axes["states"], pad=0.01)
    first, ax = scores[scores.lv == 1], axes["scores"]
    places = np.arange(len(first))
    ax.barh(places, first.salience, color=np.where(first.salience > 0, RED, BLUE))
    if "low" in first:
        ax.hlines(places, first.low, first.high, color=INK, lw=1)
    ax.axvline(0, color=PALE, zorder=0)
    ax.set_yticks(places, map(short, first["name"]))
    ax.set(title="Score saliences")
    ax.invert_yaxis()
    people = weights[weights.lv == 1]
    axes["people"].plot(people.score_weight, people.isfc_weight, "o", color=INK, ms=5)
    axes["people"].set(title="Latent weights", xlabel="scores", ylabel="ISFC states")
    return figure
