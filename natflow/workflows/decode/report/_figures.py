"""Figures of the SVM, the CNN and the stimuli's sound."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from pandas import DataFrame
from scipy.ndimage import uniform_filter1d

from natflow.report._style import BLUE, GREY, INK, PALETTE, RED, colour, new_figure, short

MOST_REGIONS = 30
_MOST_SOUNDS = 4
# Once the colours run out, the shape tells classes apart.
_MARKERS = "os^"


def roc_figure(classes: Sequence[str], roc: DataFrame, counts: np.ndarray) -> Figure:
    """Draw each pair's ROC curve, and which class was taken for which."""
    figure = new_figure(3.8)
    curves, confusion = figure.subplots(1, 2)
    pairs = roc.groupby("classes", sort=False)
    for name, curve in pairs:
        x, y = curve["false_positive_rate"], curve["true_positive_rate"]
        label = f"{short(str(name))} (AUC {np.trapezoid(y, x):.2f})"
        few = pairs.ngroups <= len(PALETTE)
        curves.plot(x, y, **({"label": label} if few else {"color": BLUE, "alpha": 0.35}))
    curves.plot([0, 1], [0, 1], ":", color=GREY, label="chance")
    curves.legend(loc="lower right", fontsize=8)
    curves.set(title="ROC curves", xlabel="1 - specificity", ylabel="sensitivity", aspect=1)

    shares = counts / counts.sum(axis=1, keepdims=True)
    confusion.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), n in np.ndenumerate(counts if len(classes) <= 10 else []):
        ink = "white" if shares[row, column] > 0.6 else INK
        confusion.text(column, row, str(n), ha="center", va="center", color=ink)
    names = [short(name) for name in classes]
    turn = {"rotation": 40, "ha": "right"} if len("".join(names)) > 36 else {}
    confusion.set_xticks(range(len(names)), names, **turn)
    confusion.set_yticks(range(len(names)), names)
    confusion.set(title="Excerpts", xlabel="decoded as", ylabel="presented")
    return figure


def learning_figure(curves: DataFrame, n_classes: int) -> Figure:
    """Draw loss and accuracy over training: a column per split, a thin line per region."""
    splits = curves.groupby("held_out", sort=False)
    figure = new_figure(4.4)
    grid = figure.subplots(2, splits.ngroups, sharex=True, sharey="row", squeeze=False)
    for column, (held_out, split) in zip(grid.T, splits, strict=True):
        for axes, measure in zip(column, ("accuracy", "loss"), strict=True):
            for side, label, ink in (("training", "training", BLUE), ("test", "held out", RED)):
                lines = split.pivot(index="step", columns="region", values=f"{side}_{measure}")
                axes.plot(lines, color=ink, linewidth=0.5, alpha=0.3)
                axes.plot(lines.mean(axis=1), ".-", color=ink, label=label)
            chance = 1 / n_classes if measure == "accuracy" else np.log(n_classes)
            axes.axhline(chance, color=GREY, linestyle=":", label="chance")
        column[0].set_title(str(held_out).capitalize())
        column[1].set_xlabel("batches of 64 series")
    grid[0, 0].set_ylabel("accuracy")
    grid[0, 0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    grid[1, 0].set_ylabel("cross-entropy")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _region_figure(table: DataFrame, n_panels: int) -> tuple[Figure, list[Axes], list[str]]:
    regions = list(dict.fromkeys(table["region"]))[:MOST_REGIONS]
    figure = new_figure(1.5 + 0.28 * len(regions))
    panels = list(figure.subplots(1, n_panels, sharey=True, squeeze=False)[0])
    panels[0].set_yticks(range(len(regions)), [short(name) for name in regions])
    panels[0].set_ylim(len(regions) - 0.5, -0.5)
    return figure, panels, regions


def _class_dots(
    axes: Axes, classes: Sequence[str], table: DataFrame, regions: list[str], column: str
) -> None:
    for index, name in enumerate(classes):
        values = table[table["class"] == name].set_index("region")[column].reindex(regions)
        rows = np.arange(len(regions)) + 0.5 * ((index + 0.5) / len(classes) - 0.5)
        marker = _MARKERS[index // len(PALETTE) % len(_MARKERS)]
        axes.plot(values, rows, marker, color=colour(index), markersize=5, clip_on=False)


def _class_legend(figure: Figure, axes: Axes, names: Sequence[str]) -> None:
    labels = [short(name) for name in names]
    figure.legend(axes.lines[: len(names)], labels, loc="outside lower center", ncols=5)


def voxel_share_figure(classes: Sequence[str], table: DataFrame) -> Figure:
    """Draw each region's share of significant voxels: a bar over all classes, a dot for each."""
    figure, (axes,), regions = _region_figure(table, 1)
    overall = table.drop_duplicates("region").set_index("region").reindex(regions)
    rows = np.arange(len(regions))
    axes.barh(rows, overall["share"], 0.7, color=GREY, alpha=0.35)
    _class_dots(axes, classes, table, regions, "share")
    axes.plot(overall["share_by_guessing"], rows, "|", color=INK, markersize=12, clip_on=False)
    axes.set(xlim=(0, 1), xlabel="share of the region that passes the cut-off")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _class_legend(figure, axes, [*classes, "by guessing"])
    return figure


def kernel_figure(classes: Sequence[str], table: DataFrame) -> Figure:
    """Draw the two ratios of high- to low-frequency kernels, by region and class."""
    figure, panels, regions = _region_figure(table, 2)
    titles = {"L'/L": "L' (- - +) to L (+ - -)", "Gamma/Gamma'": "Γ (- + +) to Γ' (+ + -)"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        _class_dots(axes, classes, table, regions, column)
        axes.axvline(1, color=GREY, linestyle=":")
        axes.set(title=title, xlabel="ratio of kernels, high to low frequency")
        axes.set_xlim(0, max(2, axes.get_xlim()[1]))
    _class_legend(figure, panels[0], classes)
    return figure


def acoustic_figure(
    classes: Sequence[str],
    table: DataFrame,
    courses: Sequence[np.ndarray | None],
    frame_seconds: float,
) -> Figure:
    """Draw the MFCCs and centroid of each class's first stimulus, and all stimuli's centroids.

    ``courses`` holds for each class, if it has a sound, the centroid above the MFCCs, over time.
    """
    heard = [(k, course) for k, course in enumerate(courses) if course is not None]
    shown = heard[:_MOST_SOUNDS]
    figure = new_figure(5.6)
    parts = figure.add_gridspec(2, height_ratios=(3.8, 1.8))
    examples, overview = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    grid = examples.subplots(2, len(shown), sharex="col", sharey="row", squeeze=False)
    # The first coefficient is loudness, on a scale of its own.
    limit = np.percentile(np.abs(np.hstack([course[2:] for _, course in shown])), 98) or 1
    for (above, below), (k, course) in zip(grid.T, shown, strict=True):
        times = np.arange(course.shape[1]) * frame_seconds
        extent = (0, len(times) * frame_seconds, 0.5, len(course) - 1.5)
        image = above.imshow(
            course[2:], "RdBu_r", aspect="auto", origin="lower", extent=extent, clim=(-limit, limit)
        )
        image.set_interpolation("nearest")
        above.set(title=short(classes[k]), yticks=(1, 4, 8, 12))
        below.plot(times, course[0], color=colour(k), linewidth=0.4, alpha=0.3)
        over_a_second = uniform_filter1d(course[0], round(1 / frame_seconds))
        below.plot(times, over_a_second, color=colour(k), linewidth=1.2)
        below.set_xlabel("seconds")
    grid[0, 0].set_ylabel("MFCC number")
    grid[1, 0].set_ylabel("spectral centroid (Hz)")
    examples.colorbar(image, ax=grid[0, -1], label="coefficient")

    axes = overview.subplots()
    for row, (k, _) in enumerate(heard):
        centroids = table.loc[table["class"] == classes[k], "centroid_hz_mean"]
        axes.plot(centroids, np.full(len(centroids), row), "o", color=colour(k), alpha=0.7)
    axes.set_yticks(range(len(heard)), [short(classes[k]) for k, _ in heard])
    axes.set(ylim=(len(heard) - 0.5, -0.5), xlabel="each stimulus's mean spectral centroid (Hz)")
    return figure
