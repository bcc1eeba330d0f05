"""Figures of decoded affect against ratings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from natflow.report._findings import format_p
from natflow.report._style import BLUE, GREY, INK, PALE, RED, WIDTH, new_figure

_ROW_VOLUMES = 400
_MAX_ROWS = 8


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
    """Draw the films side by side in rows, and under them the null, if there are ratings."""
    rows = _rows(courses)
    heights = [1.35] * len(rows) + [1.7] * (test is not None)
    figure = new_figure(0.35 + sum(heights))
    grid = figure.subplots(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    decoded, rated = (np.concatenate([own[i] for own in courses.values()]) for i in (1, 2))
    width = max(sum(len(courses[name].decoded) for name in row) for row in rows)
    for axes, row in zip(grid, rows, strict=False):
        axes.sharey(grid[0])
        start = 0
        for name in row:
            own = courses[name]
            x = start + np.arange(len(own.decoded))
            if test is not None:
                # Ratings take the decoded course's mean and spread, so that one axis serves both.
                scaled = (own.rated - np.nanmean(rated)) / (np.nanstd(rated) or 1)
                axes.plot(x, decoded.mean() + scaled * decoded.std(), color=GREY, linewidth=1.8)
            axes.plot(x, own.decoded, color=BLUE, linewidth=0.9)
            axes.axvline(start - 0.5, color=PALE, linewidth=1)
            step = own.seconds[-1] - own.seconds[-2]
            title = f"{name[: max(4, 90 * len(x) // width - 6)]}, {len(x) * step:.0f} s"
            axes.text(start, 1.02, title, transform=axes.get_xaxis_transform(), fontsize=8)
            start += len(x)
        axes.set(xlim=(-1, width), xticks=[], ylabel=f"P({high[:14]})")
    names = [f"rated {label}, rescaled"] * (test is not None) + [f"decoded {label}"]
    figure.legend(grid[0].lines[: len(names)], names, loc="outside upper right", ncols=2)
    if test is not None and null is not None:
        _draw_null(grid[-1], test, null)
    return figure


def _rows(courses: Mapping[str, Course]) -> list[list[str]]:
    total = sum(len(own.decoded) for own in courses.values())
    room = total / min(-(-total // _ROW_VOLUMES), _MAX_ROWS)
    rows: list[list[str]] = [[]]
    used = 0
    for name, own in courses.items():
        if used and used + len(own.decoded) / 2 > room:
            rows, used = [*rows, []], 0
        rows[-1].append(name)
        used += len(own.decoded)
    return rows


def _draw_null(axes: Axes, test: Mapping[str, Any], null: np.ndarray) -> None:
    if test["r"] is None:
        axes.set_visible(False)
        return
    axes.hist(null, bins=60, color=GREY)
    axes.axvline(test["r"], color=RED)
    axes.set(xlabel="correlation of the joined courses", yticks=[])
    axes.spines["left"].set_visible(False)
    kind = "shuffles of the films" if test["null"] == "film order" else "circular shifts"
    axes.set_title(f"r = {test['r']:.3f} (red) against {len(null):,} {kind}: {format_p(test['p'])}")


def film_means_figure(
    decoded: np.ndarray, rated: np.ndarray, labels: Sequence[str], films: Sequence[str]
) -> Figure:
    """Draw (S, M, L) decoded means against own ratings, as group means with standard errors."""
    shown = [i for i in range(len(labels)) if np.isfinite(rated[..., i]).any()]
    figure = new_figure(3.4, min(WIDTH, 4.5 * len(shown)))
    for axes, index in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for film, name in enumerate(films):
            pairs = np.column_stack([decoded[:, film, index], rated[:, film, index]])
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            if len(pairs):
                (x, y), errors = (
                    pairs.mean(axis=0),
                    pairs.std(axis=0) / max(len(pairs) - 1, 1) ** 0.5,
                )
                axes.errorbar(x, y, errors[1], errors[0], "o", color=BLUE, ecolor=GREY, lw=0.8)
                place = {"xytext": (4, 4), "textcoords": "offset points"}
                axes.annotate(name[:14], (x, y), fontsize=7, color=INK, **place)  # type: ignore[arg-type]
        axes.set(xlabel="mean decoded probability", ylabel="own rating", title=labels[index])
    return figure
