"""Figures of the states and their metrics along the film."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from pandas import DataFrame

from natflow.report._style import GREY, INK, colour, new_figure, short

TIME = "time in the film (s)"
MAX_REGRESSORS, MAX_GRAPH_STATES, MAX_KEYED_STATES = 8, 30, 20
_MAX_NAMED_RUNS = 70
_GOLDEN = 0.618034


def state_colours(k: int) -> np.ndarray:
    """Return (k + 1, 3) colours: white for no state, then hues far from their neighbours'."""
    index = np.arange(k)
    if k <= MAX_KEYED_STATES:
        colours = colormaps["tab20"](2 * (index % 10) + index // 10)[:, :3]
    else:
        hsv = [(0.58 + _GOLDEN * index) % 1, 0.85 - 0.25 * (index % 3), 0.65 + 0.3 * (index % 2)]
        colours = hsv_to_rgb(np.transpose(hsv))
    return np.vstack([np.ones(3), colours])


def time_span(times: np.ndarray) -> tuple[float, float]:
    """Return the limits of an axis with a column for each window."""
    half = (times[1] - times[0]) / 2
    return times[0] - half, times[-1] + half


def mark_scenes(ax: Axes, scenes: Sequence[float], shade: str = GREY) -> None:
    """Draw a dashed line at each change of scene that lies within the time axis."""
    start, end = ax.get_xlim()
    if inside := [time for time in scenes if start <= time <= end]:
        ax.vlines(inside, 0, 1, shade, "--", lw=0.7, transform=ax.get_xaxis_transform())
        ax.set_xlim(start, end)


def _draw_runs(ax: Axes, rows: DataFrame, colours: np.ndarray, every: int, viewings: bool) -> None:
    times = rows.time.unique()
    labels = rows.state.fillna(0).to_numpy(int).reshape(-1, len(times))
    extent = (*time_span(times), len(labels) - 0.5, -0.5)
    ax.imshow(colours[labels], aspect="auto", interpolation="nearest", extent=extent)
    runs = rows.iloc[:: len(times) * every]
    names = [
        short(subject, 18) + f", {short(run, 12)}" * viewings
        for subject, run in zip(runs.subject, runs.run, strict=True)
    ]
    ax.set_yticks(range(0, len(labels), every), names, size=6.5)
    ax.tick_params(axis="y", length=0)


def _draw_significance(ax: Axes, marks: dict[str, np.ndarray], times: np.ndarray) -> None:
    extent, found = (*time_span(times), len(marks) - 0.5, -0.5), np.array([*marks.values()], float)
    ax.imshow(
        found, "Greys", vmin=-0.15, vmax=1.3, aspect="auto", interpolation="nearest", extent=extent
    )
    ax.hlines(np.arange(1, len(marks)) - 0.5, *extent[:2], color="white")
    ax.set_yticks(range(len(marks)), list(marks), size=7)
    ax.tick_params(axis="y", length=0)
    ax.set_title("Significant windows")


def draw_timeline(
    sequences: DataFrame,
    windows: DataFrame,
    regressors: DataFrame | None = None,
    scenes: Sequence[float] = (),
) -> Figure:
    """Draw each run's states along the film, over the significant windows and the regressors."""
    times, groups = sequences.time.unique(), dict(list(sequences.groupby("group", sort=False)))
    shown = {} if regressors is None else dict(regressors.iloc[:, 1 : 1 + MAX_REGRESSORS].items())
    marks = {
        f"{metric}, {short(group, 20)}": rows.significant.to_numpy()
        for (metric, group), rows in windows.groupby(["metric", "group"], sort=False)
        if rows.p.notna().any()
    }
    every = -(-len(sequences) // (len(times) * _MAX_NAMED_RUNS))
    heights = [max(0.4, 0.11 * len(rows) / len(times) / every) for rows in groups.values()]
    heights += [0.14 * len(marks), *[0.35] * len(shown)]
    figure = new_figure(sum(heights) + 0.3 * len(heights) + 0.6)
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    colours, viewings = state_colours(k := int(sequences.state.max())), sequences.run.nunique() > 1
    for ax, (group, rows) in zip(axes, groups.items(), strict=False):
        _draw_runs(ax, rows, colours, every, viewings)
        ax.set_title("States" + f" in {short(group)}" * (len(groups) > 1))
        mark_scenes(ax, scenes, "white")
    _draw_significance(axes[len(groups)], marks, times)
    for ax, (name, values) in zip(axes[len(groups) + 1 :], shown.items(), strict=True):
        ax.plot(times, values, color=INK, lw=0.9)
        ax.set_ylabel(short(name, 20), rotation=0, ha="right", va="center", size=8)
        ax.tick_params(axis="y", labelsize=7)
    for ax in axes[len(groups) :]:
        mark_scenes(ax, scenes)
    axes[-1].set_xlabel(TIME)
    if k <= MAX_KEYED_STATES:
        keys = [Patch(color=colours[state], label=str(state)) for state in range(1, k + 1)]
        columns = 1 + (k > 10 and figure.get_figheight() < 4.5)
        figure.legend(
            handles=keys, loc="outside right upper", title="state", ncols=columns, fontsize=8
        )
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
    figure.colorbar(dots, ax=axes, label=TIME)
    return figure


def draw_courses(windows: DataFrame, scenes: Sequence[float] = ()) -> Figure:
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
            ax.plot(found.time, found.value, "o", ms=2.5, **style)
        ax.set(ylabel=metric, ylim=(0, None), xlim=time_span(rows.time.unique()))
        mark_scenes(ax, scenes)
        if len(order) > 1:
            ax.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    axes[-1].set_xlabel(TIME)
    return figure


def draw_transitions(table: DataFrame, sequences: DataFrame) -> Figure:
    """Draw the commonest states as a graph whose arrows are the commonest changes."""
    visits = sequences.state.dropna().astype(int).value_counts()
    states = sorted(visits.index[:MAX_GRAPH_STATES])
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
    for state, shade in zip(states, colours, strict=True):
        ink = "white" if shade @ [0.3, 0.59, 0.11] < 0.5 else INK
        x, y = places[state]
        ax.text(x, y, str(state), color=ink, size=8, ha="center", va="center")
    ax.set(aspect="equal")
    ax.set_axis_off()
    return figure
