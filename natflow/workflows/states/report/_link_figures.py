"""Figures of the states' links to the film and to people's scores."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from natflow.report._style import INK, PALE, new_figure, short
from natflow.workflows.states.report._time_figures import (
    MAX_REGRESSORS,
    TIME,
    mark_scenes,
    time_span,
)

MAX_COURSES = 25


def draw_correlations(table: DataFrame, alpha: float = 0.05) -> Figure:
    """Draw courses' correlations with the regressors; a star marks the significant ones."""
    courses, regressors = table.course.unique(), table.regressor.unique()
    r, p = (table[name].to_numpy(float).reshape(len(courses), -1) for name in ("r", "p_fwe"))
    size = np.nan_to_num(np.abs(r))
    rows = np.sort(np.argsort(-size.max(axis=1), kind="stable")[:MAX_COURSES])
    columns = np.sort(np.argsort(-size.max(axis=0), kind="stable")[:MAX_REGRESSORS])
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


def draw_pls(
    table: DataFrame, scores: DataFrame, weights: DataFrame, scenes: Sequence[float] = ()
) -> Figure:
    """Draw the first LV: saliences of the states over time and of the scores, and people."""
    figure = new_figure(6)
    axes = figure.subplot_mosaic([["states", "states"], ["scores", "people"]])
    saliences = table.iloc[:, 1:].to_numpy(float).T
    limit, extent = (
        np.abs(saliences).max(),
        (*time_span(table.time.to_numpy()), len(saliences) + 0.5, 0.5),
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
    axes["states"].set(title="Saliences of the states", xlabel=TIME, ylabel="state")
    mark_scenes(axes["states"], scenes)
    axes["states"].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(image, ax=axes["states"], pad=0.01, label="salience")
    first, ax = scores[scores.lv == 1], axes["scores"]
    places = np.arange(len(first))
    ax.barh(places, first.salience, color=image.cmap(np.where(first.salience > 0, 0.9, 0.1)))
    if "low" in first:
        ax.hlines(places, first.low, first.high, color=INK, lw=1)
    ax.axvline(0, color=PALE, zorder=0)
    ax.set_yticks(places, map(short, first["name"]))
    ax.set(title="Saliences of the scores")
    ax.invert_yaxis()
    people = weights[weights.lv == 1]
    axes["people"].plot(people.score_weight, people.isfc_weight, "o", color=INK, ms=5)
    axes["people"].set(title="People's latent weights", xlabel="scores", ylabel="ISFC states")
    return figure
