"""Registration overlays, motion plots and carpet plots."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from natflow.report._style import GREY, INK, PALETTE, RED, WIDTH, new_figure

# Each cut's axis and MNI position, and the millimetres shown along x, y and z.
_CUTS = ((0, -30), (0, 6), (1, -40), (2, -8), (2, 22))
_RANGES = (np.arange(-82.0, 83), np.arange(-116.0, 85), np.arange(-72.0, 95))
_BRAIN, _WHITE = PALETTE[5], PALETTE[4]


def _planes() -> Iterator[np.ndarray]:
    for axis, position in _CUTS:
        ranges = [[position] if i == axis else span for i, span in enumerate(_RANGES)]
        yield np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).squeeze()


def slice_points() -> np.ndarray:
    """Return the (N, 3) MNI points at which `overlay_figure` needs its values."""
    return np.concatenate([plane.reshape(-1, 3) for plane in _planes()])


def _as_slices(values: np.ndarray) -> list[np.ndarray]:
    shapes = [plane.shape[:2] for plane in _planes()]
    parts = np.split(values, np.cumsum([rows * columns for rows, columns in shapes])[:-1])
    return [part.reshape(shape).T for part, shape in zip(parts, shapes, strict=True)]


def overlay_figure(values: np.ndarray, outlines: Mapping[str, Sequence[np.ndarray]]) -> Figure:
    """Draw (N,) values once for each title, under outlines from CSF, grey and white matter."""
    slices = _as_slices(values)
    widths = [picture.shape[1] for picture in slices]
    figure = new_figure(len(outlines) * (WIDTH * len(_RANGES[1]) / sum(widths) + 0.3))
    figure.set_layout_engine(None)
    rows = figure.subplots(len(outlines), len(slices), width_ratios=widths, squeeze=False)
    figure.subplots_adjust(0.005, 0.01, 0.995, 1 - 0.11 / len(rows), wspace=0.01, hspace=0.16)
    brightest = np.percentile(values, 99.5)
    for row, (title, tissues) in zip(rows, outlines.items(), strict=True):
        edges = {_BRAIN: _as_slices(np.sum(tissues, axis=0)), _WHITE: _as_slices(tissues[2])}
        for index, (axes, (axis, position)) in enumerate(zip(row, _CUTS, strict=True)):
            axes.imshow(slices[index], "gray", origin="lower", vmin=0, vmax=brightest)
            for colour, pictures in edges.items():
                if pictures[index].max() > 0.5:
                    axes.contour(pictures[index], [0.5], colors=colour, linewidths=0.5)
            axes.set(xticks=[], yticks=[], aspect="equal", adjustable="datalim", facecolor="black")
            style = {"color": "white", "size": 7, "transform": axes.transAxes}
            axes.text(0.03, 0.03, f"{'xyz'[axis]} = {position}", **style)
            if axis:
                axes.text(0.03, 0.92, "L", **style)
                axes.text(0.93, 0.92, "R", **style)
        row[0].set_title(title, size=9, pad=3)
    return figure


def motion_figure(
    motion: np.ndarray, displacement: np.ndarray, carpet: Mapping[str, np.ndarray], limit: float
) -> Figure:
    """Draw (T, 6) motion and (T,) displacement over each tissue's (voxels, T) series."""
    figure = new_figure(4.6)
    figure.set_layout_engine(None)
    shifts, turns, steps, voxels = figure.subplots(4, sharex=True, height_ratios=[1, 1, 1, 3])
    figure.subplots_adjust(0.1, 0.1, 0.93, 0.98, hspace=0.14)
    for axes, values, label in (
        (shifts, motion[:, :3], "Translation\n(mm)"),
        (turns, np.degrees(motion[:, 3:]), "Rotation\n(°)"),
    ):
        axes.plot(values, linewidth=0.9, label=list("xyz"))
        axes.set_ylabel(label)
    shifts.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
    steps.plot(displacement, color=INK, linewidth=0.9)
    steps.axhline(limit, color=RED, linewidth=0.7, linestyle="--")
    steps.set(ylabel="FD (mm)", ylim=(0, 1.15 * max(limit, np.nanmax(displacement))))
    _draw_carpet(voxels, carpet)
    voxels.set_xlabel("Volume")
    figure.align_ylabels()
    return figure


def _draw_carpet(axes: Any, carpet: Mapping[str, np.ndarray]) -> None:
    names = {"grey_matter": "Grey", "white_matter": "White", "csf": "CSF"}
    tissues = {label: carpet[name] for name, label in names.items() if len(carpet[name])}
    if not tissues:
        return
    series = np.vstack([*tissues.values()]).astype(float)
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, series.shape[1]), 1)
    series -= series @ trends @ np.linalg.pinv(trends)
    series /= np.maximum(series.std(axis=1, keepdims=True), 1e-9)
    axes.imshow(series, "gray", aspect="auto", vmin=-2, vmax=2, interpolation="nearest")
    sizes = np.array([len(rows) for rows in tissues.values()])
    for edge in np.cumsum(sizes)[:-1]:
        axes.axhline(edge - 0.5, color=_WHITE, linewidth=1)
    axes.set_yticks(np.cumsum(sizes) - sizes / 2, list(tissues))
    axes.tick_params(axis="y", color=GREY, length=0)
