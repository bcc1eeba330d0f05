"""Figures of decoded affect against labels and ratings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from natflow.report._findings import format_p
from natflow.report._style import BLUE, GREY, INK, PALE, RED, WIDTH, new_figure, short

MOST_FILMS = 24
_MOST_LABELS = 8
_MOST_NAMES = 60


class Course(NamedTuple):
    """One film's group means at each volume."""

    seconds: np.ndarray
    decoded: np.ndarray
    rated: np.ndarray


def course_figure(
    courses: Mapping[str, Course],
    label: str,
    high: str,
    test: Mapping[str, Any] | None,
    null: np.ndarray | None,
) -> Figure:
    """Draw a panel for each film, and under them the null, if there are ratings."""
    shown = list(courses.items())[:MOST_FILMS]
    columns = 1 if len(shown) <= 4 else 2 if len(shown) <= 8 else 3
    rows, has_null = -(-len(shown) // columns), test is not None and test["r"] is not None
    heights = [0.7 + 1.3 * rows, *[1.7] * has_null]
    figure = new_figure(sum(heights))
    top, *below = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    grid = top.subplots(rows, columns, sharey=True, squeeze=False)
    decoded, rated = (np.concatenate([own[i] for own in courses.values()]) for i in (1, 2))
    for axes, (name, own) in zip(grid.flat, shown, strict=False):
        if has_null:
            # Ratings take the decoded course's mean and spread, so that one axis serves both.
            scaled = (own.rated - np.nanmean(rated)) / (np.nanstd(rated) or 1)
            axes.plot(own.seconds, decoded.mean() + scaled * decoded.std(), color=RED, lw=1.3)
        axes.plot(own.seconds, own.decoded, color=BLUE, lw=0.9)
        axes.set_title(short(name), fontsize=9)
        axes.margins(x=0.01)
    for axes in grid.flat[len(shown) :]:
        axes.set_visible(False)
    top.supxlabel("time in the film (s)", fontsize=9)
    top.supylabel(f"probability that it is {short(high, 14)}", fontsize=9)
    names = [f"rated {short(label)}, rescaled"] * has_null + [f"decoded {short(label)}"]
    top.legend(grid[0, 0].lines, names, loc="outside upper right", ncols=2)
    if below and test is not None and null is not None:
        _draw_null(below[0].subplots(), test, null)
    return figure


def _draw_null(axes: Axes, test: Mapping[str, Any], null: np.ndarray) -> None:
    axes.hist(null[np.isfinite(null)], bins=60, color=GREY)
    if test["tested_r"] is not None:
        axes.axvline(test["tested_r"], color=INK)
    axes.set(xlabel="correlation of decoded and rated courses", yticks=[])
    axes.spines["left"].set_visible(False)
    kind = "shuffles of the films" if test["null"] == "film order" else "shifts in time"
    axes.set_title(f"Observed (line) against {len(null):,} {kind}: {format_p(test['p'])}")


def subjects_figure(table: pd.DataFrame, alpha: float) -> Figure:
    """Draw each subject's accuracy for each label; a point is filled if its own p is small."""
    labels = list(table.groupby("label", sort=False))[:_MOST_LABELS]
    figure = new_figure(1.1 + 1.6 * len(labels))
    grid = figure.subplots(len(labels), sharex=True, sharey=True, squeeze=False)[:, 0]
    kinds = [(n, c) for n, c in (("unaligned", GREY), ("aligned", BLUE)) if table[n].notna().any()]
    for axes, (label, rows) in zip(grid, labels, strict=True):
        x = np.arange(len(rows))
        axes.plot([x, x], rows[["unaligned", "aligned"]].to_numpy(float).T, color=PALE, zorder=1)
        for name, colour in kinds:
            faces = np.where(rows[f"p_{name}"].to_numpy(float) <= alpha, colour, "white").tolist()
            axes.scatter(x, rows[name], s=26, facecolors=faces, edgecolors=colour, zorder=2)
        axes.axhline(0.5, color=GREY, linestyle=":", linewidth=1)
        axes.set(title=short(label), ylabel="accuracy")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    every = -(-len(rows) // _MOST_NAMES)
    grid[-1].set_xticks(x[::every], [short(s, 12) for s in rows["subject"][::every]], rotation=90)
    keys = [Line2D([], [], marker="o", linestyle="", color=c, label=n) for n, c in kinds]
    figure.legend(handles=keys, loc="outside upper right", ncols=2)
    return figure


def film_means_figure(
    decoded: np.ndarray, rated: np.ndarray, labels: Sequence[str], films: Sequence[str]
) -> Figure:
    """Draw (S, M, L) decoded means against own ratings, as group means with standard errors."""
    shown = [i for i in range(len(labels)) if np.isfinite(rated[..., i]).any()]
    width = min(WIDTH, 4.5 * len(shown))
    entries = [f"{number}: {short(name, 18)}" for number, name in enumerate(films[:_MOST_NAMES], 1)]
    step = int(width / 1.5)
    key = ["     ".join(entries[i : i + step]) for i in range(0, len(entries), step)]
    figure = new_figure(3.4 + 0.15 * len(key), width)
    figure.supxlabel("\n".join(key), fontsize=8)
    for axes, index in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for film in range(len(films)):
            pairs = np.column_stack([decoded[:, film, index], rated[:, film, index]])
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            if len(pairs):
                (x, y), errors = (
                    pairs.mean(axis=0),
                    pairs.std(axis=0) / max(len(pairs) - 1, 1) ** 0.5,
                )
                axes.errorbar(
                    x, y, errors[1], errors[0], "o", color=BLUE, ecolor=GREY, lw=0.8, ms=11
                )
                axes.text(x, y, str(film + 1), fontsize=7, color="white", ha="center", va="center")
        axes.set(xlabel="mean decoded probability", ylabel="own rating", title=short(labels[index]))
    return figure
