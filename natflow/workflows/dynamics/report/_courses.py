"""Tables and a figure of (M, F) time courses."""

from typing import Any

import numpy as np

from natflow.interfaces._kinds import Array, Map, Series
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.correlation._isc import summarise_correlations
from natflow.spaces._space import Space

MOST_ROWS = 300
_MOST_NAMED = 24


def _needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.3 + 8 * size.run_gb, 0.03 + size.run_gb)


def _mean(values: np.ndarray) -> np.ndarray:
    return summarise_correlations(np.asarray(values), "mean")


def _names(space: Space | None) -> list[str]:
    from natflow.report._findings import feature_names

    return feature_names(space, np.arange(space.n_features)) if space else ["whole pattern"]


@step(
    {
        "times": "A row per window: when it is, its mean, how many features are significant.",
        "features": "A row per feature: its mean, how often it is significant, and its link.",
        "course": "The course with a column per parcel or region; not for voxels or vertices.",
        "p_course": "Its p-values, likewise.",
    },
    needs=_needs,
)
def course_tables(
    course: Series,
    p_course: Series,
    windows: Array,
    p_mean: Map,
    alpha: float,
    space: Space | None = None,
    tr: float | None = None,
    rating: Array | None = None,
    r: Map | None = None,
    p_rating: Map | None = None,
) -> Outputs:
    """Tabulate a course by time and by feature."""
    import pandas as pd

    names, significant = _names(space), p_course <= alpha
    when = {"first_volume": windows[:, 0]}
    when |= {"onset": windows[:, 0] * tr, "duration": np.diff(windows)[:, 0] * tr} if tr else {}
    times = pd.DataFrame(
        {**when, "mean": _mean(course.T), "n_significant": significant.sum(axis=1)}
    )
    features = pd.DataFrame({"where": names, "mean": _mean(course), "p_mean": p_mean})
    features["n_significant_times"] = significant.sum(axis=0)
    if rating is not None:
        times["rating"], features["r_rating"], features["p_rating"] = rating, r, p_rating
    tables = {"times": times, "features": features}
    if space is None or space.kind == "parcels":
        clock = times[["onset" if tr else "first_volume"]]
        for name, values in (("course", course), ("p_course", p_course)):
            tables[name] = pd.concat([clock, pd.DataFrame(values, columns=names)], axis=1)
    return tables


def _draw_all(axes: Any, course: np.ndarray, names: list[str], span: Any, limits: Any) -> Any:
    """Draw every feature as a row, or those with the highest mean if there are many."""
    from natflow.report._style import short

    rows = np.argsort(-np.nan_to_num(_mean(course), nan=-np.inf), kind="stable")[:MOST_ROWS]
    extent = (*span, len(rows) + 0.5, 0.5)
    look = {"vmin": limits[0], "vmax": limits[1], "aspect": "auto", "interpolation": "nearest"}
    image = axes.imshow(course[:, rows].T, "viridis", extent=extent, **look)
    if len(rows) <= _MOST_NAMED:
        axes.set_yticks(range(1, len(rows) + 1), [short(names[row], 20) for row in rows], size=7)
    else:
        axes.set_ylabel("Rank")
    shown = "All" if len(rows) == len(names) else "The highest"
    axes.set_title(f"{shown} {len(rows)}, sorted by their mean")
    return image


@step({"figure": "The figure."}, needs=_needs)
def course_figure(
    course: Series,
    p_course: Series,
    windows: Array,
    like: list[Series],
    alpha: float,
    title: str,
    label: str,
    space: Space | None = None,
    tr: float | None = None,
    rating: Array | None = None,
    r: Map | None = None,
    behavior: str = "",
) -> Outputs:
    """Draw the strongest feature's course, the rating, and all features, on one time axis."""
    from natflow.report._style import BLUE, GREEN, GREY, RED, new_figure, short

    names, n_features = _names(space), course.shape[1]
    peak = int(np.nan_to_num(_mean(course) if r is None else np.abs(r), nan=-np.inf).argmax())
    unit, per_volume = ("s", tr) if tr else ("volumes", 1.0)
    if tr and windows[-1, 1] * tr > 600:
        unit, per_volume = "min", tr / 60
    time = (windows.mean(axis=1) - 0.5) * per_volume
    half = (time[1] - time[0] if len(time) > 1 else per_volume) / 2
    heights = [1.7, *[1.0] * (rating is not None), *[2.6] * (n_features > 1)]
    figure = new_figure(sum(heights) + 0.8)
    column = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    sample = np.concatenate(
        [np.nan_to_num(own[:, :: 1 + n_features // 2000]).ravel() for own in like]
    )
    where = (
        f"parcel {names[peak]}" if names[peak].isdigit() and space and space.names else names[peak]
    )
    column[0].plot(time, course[:, peak], color=BLUE, linewidth=1, label=short(where))
    if n_features > 1:
        column[0].plot(time, _mean(course.T), color=GREY, linewidth=1, label="mean of all")
    if (found := p_course[:, peak] <= alpha).any():
        column[0].plot(
            time[found], course[found, peak], ".", color=RED, ms=2.5, label="above chance"
        )
    column[0].set(title=short(title, 40), ylabel=label[0].upper() + label[1:])
    column[0].legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, markerscale=3
    )
    if rating is not None:
        column[1].plot(time, rating, color=GREEN, linewidth=1)
        column[1].set(title=short(behavior, 40), ylabel="Rating (z)")
    if n_features > 1:
        span, limits = (time[0] - half, time[-1] + half), np.quantile(sample, [0.005, 0.995])
        image = _draw_all(column[-1], course, names, span, limits)
        figure.colorbar(image, ax=column[-1], label=label, extend="both", pad=0.01)
    middle = ", at the middle of the window" * bool(windows[0, 1] > 1)
    column[-1].set(xlabel=f"Time ({unit}){middle}", xlim=(0, windows[-1, 1] * per_volume))
    return {"figure": figure}
