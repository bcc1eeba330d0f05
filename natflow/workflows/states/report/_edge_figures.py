"""Figures of edges: the states themselves, the key edges, and the edges that were kept."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from natflow.methods.clustering._key_edges import strongest_edges
from natflow.methods.connectivity._connectivity import edge_matrix
from natflow.report import _matrices
from natflow.report._style import new_figure, short
from natflow.spaces._space import Space
from natflow.workflows.states.report._brains import Regions, draw_graphs

MAX_SHOWN, MAX_LINKED = 9, 10


def _commonest(sequences: DataFrame) -> dict[str, int]:
    """The states to show, from 0 and in the film's order, by their titles."""
    shares = sequences.state.dropna().astype(int).value_counts(normalize=True).sort_index()
    shown = shares.nlargest(MAX_SHOWN).sort_index()
    return {f"state {state} ({share:.1%})": state - 1 for state, share in shown.items()}


def _graph(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.array(list(strongest_edges(state).edges.data("weight"))).reshape(-1, 3)
    return edges[:, :2].astype(int), edges[:, 2]


def draw_matrices(states: np.ndarray, sequences: DataFrame, space: Space) -> Figure:
    """Draw the commonest states as matrices, on one scale."""
    shown, names = _commonest(sequences), space.names or [*map(str, range(1, space.n_features + 1))]
    matrices = edge_matrix(states[list(shown.values())])
    return _matrices.draw_matrices(matrices, names, label="ISFC (r)", titles=list(shown))


def draw_brains(states: np.ndarray, sequences: DataFrame, space: Space) -> Figure:
    """Draw the strongest edges of the commonest states."""
    return draw_graphs(space, {t: _graph(states[s]) for t, s in _commonest(sequences).items()})


def draw_states(table: DataFrame, states: np.ndarray, space: Space) -> Figure:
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
    leading = np.argsort(-strength, kind="stable")[: min(MAX_LINKED, np.count_nonzero(strength))]
    return draw_graphs(space, {f"state {s + 1}{notes[s]}": _graph(states[s]) for s in leading})


def draw_key_edges(table: DataFrame, space: Space) -> Figure:
    """Draw the key edges of each metric, group and time."""
    panels = list(table.groupby(["metric", "group", "time", "statistic"], sort=False))
    if len(panels) > len({key[:2] for key, _ in panels}):  # several times: keep each together
        panels.sort(key=lambda panel: panel[0][2])
    graphs = {
        f"{metric} ({statistic})\n{short(group)}, {time:g} s": (
            rows[["first", "second"]].to_numpy(int) - 1,
            rows.value.to_numpy(float),
        )
        for (metric, group, time, statistic), rows in panels
    }
    return draw_graphs(space, graphs)


def draw_kept_edges(states: np.ndarray, space: Space) -> Figure:
    """Draw which edges were kept, and how many each region keeps."""
    kept, regions = edge_matrix(1.0 * ~np.isnan(states).all(axis=0), 0), Regions.of(space)
    figure = new_figure(3, 3.6 + 2.7 * len(regions.views))
    matrix, *brains = figure.subplots(1, 1 + len(regions.views))
    extent = (0.5, regions.count + 0.5, regions.count + 0.5, 0.5)
    matrix.imshow(kept, "Greys", vmin=0, vmax=1.4, extent=extent)
    matrix.set(title="Edges kept (dark)", xlabel="region", ylabel="region")
    degree = kept.sum(axis=1)
    sizes = 3 + np.clip(4000 / regions.count, 12, 60) * degree / degree.max()
    for ax, view in zip(brains, regions.views, strict=True):
        x, y = regions.backdrop(ax, view).T
        dots = ax.scatter(x, y, sizes, degree, vmin=0, linewidths=0, zorder=3)
    figure.colorbar(
        dots, ax=brains, label="edges kept", shrink=0.8, ticks=MaxNLocator(integer=True)
    )
    return figure
