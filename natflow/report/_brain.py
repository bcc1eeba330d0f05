"""Maps drawn on the brain, whatever their space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from natflow.report._brain_colours import Scale, choose_scale
from natflow.report._brain_slices import Panel, SliceViews
from natflow.report._brain_surface import SurfaceViews, drawable_mesh
from natflow.report._picture import PictureArtist
from natflow.report._style import BLUE, GREY, INK, RED, WIDTH, new_figure
from natflow.spaces._atlas import Atlas
from natflow.spaces._space import Space

MAX_MAPS = 12
# Inches.
_MARGIN, _GAP, _LINE, _KEY, _TALLEST = 0.12, 0.08, 0.24, 0.85, 2.4
_NAMED_PARCELS = 40
_UNCOLOURED = "#c3cad3"


def draw_maps(
    maps: np.ndarray,
    space: Space,
    atlas: Atlas | None = None,
    *,
    title: str = "",
    label: str = "",
    signed: bool = True,
    vmax: float | None = None,
    threshold: float = 0.0,
    categories: Sequence[str] = (),
    row_titles: Sequence[str] = (),
    like: Sequence[np.ndarray] = (),
    unthresholded: np.ndarray | None = None,
) -> Figure:
    """Draw an (F,) map, or the first ``MAX_MAPS`` of (K, F) maps on one colour scale.

    Zero, NaN and absolute values up to ``threshold`` get no colour, nor do negative values
    unless the map is ``signed``. Figures that are given the same maps as ``like`` share their
    colour scale and slices. Parcels without a place are plotted, over ``unthresholded`` in grey.
    """
    maps = np.atleast_2d(maps).astype(np.float32)
    if len(maps) > MAX_MAPS:
        title, maps = f"{title} (the first {MAX_MAPS} of {len(maps)})".strip(), maps[:MAX_MAPS]
    shown = _shown(maps, threshold, signed)
    compared = _shown(np.vstack(like), threshold, signed) if len(like) else shown
    compared = compared if np.isfinite(compared).any() else shown
    share = max(np.isfinite(rows).mean(axis=1).max() for rows in (shown, compared))
    # The compared maps set the end of the scale, also for their unthresholded versions.
    top = np.nanmax(np.abs(compared), initial=0)
    pooled = np.clip(
        np.concatenate([rows[np.isfinite(rows)] for rows in (shown, compared)]), -top, top
    )
    scale = choose_scale(
        pooled, share if signed else (np.abs(maps) > threshold).mean(), vmax, categories
    )
    titles = [
        *row_titles,
        *(str(n + 1) * (len(maps) > 1) for n in range(len(row_titles), len(maps))),
    ]
    layout = space.layout or space
    if not (views := _views(layout, space is not layout or bool(categories), len(maps) > 1)):
        names = space.names if atlas is None else [(*atlas.names, "")[i] for i in atlas.labels]
        names = names if space.kind == "parcels" else ()
        return _plot_values(shown, unthresholded, names, scale, title, label, titles)
    rows: list[str | list[Panel]] = []
    guide = np.fmax.reduce(np.abs(compared), axis=0)
    for values, row_title in zip(shown, titles, strict=False):
        both = np.array([values, guide if len(like) else values])
        values, through = both if space is layout else space.painted(both)
        rows += [row_title] if row_title else []
        rows += [row for view in views for row in view.rows(values, scale, through)]
    return _compose(rows, title, label, scale if np.isfinite(shown).any() else None)


def _shown(maps: np.ndarray, threshold: float, signed: bool) -> np.ndarray:
    """Return maps with NaN where they get no colour."""
    if np.isinf(maps).any():
        largest = np.abs(maps[np.isfinite(maps)]).max(initial=1)
        maps = np.clip(maps, -largest, largest)
    return np.where((np.abs(maps) if signed else maps) > threshold, maps, np.nan)


def _views(space: Space, is_stepped: bool, compact: bool) -> list[SurfaceViews | SliceViews]:
    views: list[SurfaceViews | SliceViews] = []
    if len(space.vertices):
        if (mesh := drawable_mesh(space)) is None:
            return []
        views.append(SurfaceViews(space, mesh, is_stepped, compact))
    if space.mask.any():
        views.append(SliceViews(space, compact or bool(views)))
    return views


def _inches_per_mm(row: list[Panel], width: float) -> float:
    fitted = (width - _GAP * (len(row) - 1)) / sum(panel.width for panel in row)
    return min(fitted, _TALLEST / max(panel.height for panel in row))


def _compose(rows: list[str | list[Panel]], title: str, label: str, scale: Scale | None) -> Figure:
    """Lay out rows of panels and their headings on one axes that is measured in inches."""
    has_legend = scale is not None and bool(scale.categories)
    width = WIDTH - 2 * _MARGIN - (0 if has_legend or scale is None else _KEY)
    figure = new_figure()
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    top = _MARGIN
    if title or scale is None:
        heading = title if scale else f"{title}: nothing to show".removeprefix(": ")
        axes.text(_MARGIN, top, heading, va="top", size=10)
        top += _LINE + 0.04
    start = top
    for row in rows:
        if isinstance(row, str):
            axes.text(_MARGIN, top, row, va="top", weight="bold")
            top += _LINE
        else:
            top += _place_row(axes, row, top, width) + _LINE
    height = top + (_LINE * np.ceil(len(scale.categories) / 4) + 0.1 if scale and has_legend else 0)
    figure.set_size_inches(WIDTH, height)
    axes.set(xlim=(0, WIDTH), ylim=(height, 0))
    if scale is not None and has_legend:
        colours = scale.colours(np.arange(1, len(scale.categories) + 1))
        patches = [Patch(color=colour) for colour in colours]
        figure.legend(patches, scale.categories, loc="lower center", ncols=min(4, len(patches)))
    elif scale is not None:
        length = min(top - start - _LINE, 1.9)
        bottom = 1 - ((start + top - _LINE) / 2 + length / 2) / height
        key = figure.add_axes((1 - _KEY / WIDTH, bottom, 0.11 / WIDTH, length / height))
        colours_bar = ScalarMappable(Normalize(scale.low, scale.high), scale.colormap())
        figure.colorbar(colours_bar, cax=key, label=label).outline.set_visible(False)
        key.tick_params(labelsize=8, length=2, color=GREY)
    return figure


def _place_row(axes: Axes, row: list[Panel], top: float, width: float) -> float:
    """Draw panels side by side, and return the row's height."""
    zoom = _inches_per_mm(row, width)
    height = zoom * max(panel.height for panel in row)
    used = zoom * sum(panel.width for panel in row) + _GAP * (len(row) - 1)
    left = _MARGIN + (width - used) / 2
    first_with_sides = next((panel for panel in row if panel.has_sides), None)
    for panel in row:
        right, upper = left + zoom * panel.width, top + (height - zoom * panel.height) / 2
        corners = np.array([[left, upper + zoom * panel.height], [right, upper]])
        axes.add_artist(PictureArtist(panel.picture, corners))
        small: dict[str, Any] = {"size": 8, "color": GREY, "va": "top"}
        axes.text((left + right) / 2, top + height + 0.04, panel.caption, ha="center", **small)
        if panel is first_with_sides:
            axes.text(left, top + height + 0.04, "L", ha="left", **small)
            axes.text(right, top + height + 0.04, "R", ha="right", **small)
        left = right + _GAP
    return height


def _plot_values(
    maps: np.ndarray,
    unthresholded: np.ndarray | None,
    names: Sequence[str],
    scale: Scale,
    title: str,
    label: str,
    titles: Sequence[str],
) -> Figure:
    """Plot the features in their order, where nothing says where they lie."""
    is_named = 0 < len(names) <= _NAMED_PARCELS
    figure = new_figure(1.0 + 1.4 * len(maps) + 0.6 * is_named)
    column = figure.subplots(len(maps), sharex=True, sharey=True, squeeze=False)[:, 0]
    positions = np.arange(1, maps.shape[1] + 1)
    for axes, values, row_title in zip(column, maps, titles, strict=False):
        thickness = float(np.clip(400 / len(values), 0.3, 10))
        layers: list[Any] = [(values, values > 0, RED), (values, values < 0, BLUE)]
        if scale.categories:
            codes = np.arange(1, len(scale.categories) + 1)
            colours = scale.colours(codes)
            layers = [
                (values / values, values == c, k) for c, k in zip(codes, colours, strict=True)
            ]
            axes.set_yticks([])
            patches = [Patch(color=colour) for colour in colours]
            figure.legend(patches, scale.categories, loc="outside upper right", ncols=len(codes))
        if unthresholded is not None and unthresholded.shape == values.shape:
            layers.insert(0, (unthresholded, np.isnan(values), _UNCOLOURED))
        for heights, chosen, colour in layers:
            x, y = positions[chosen], heights[chosen]
            if len(values) > 2000:
                axes.plot(x, y, ".", color=colour, markersize=1, rasterized=True)
            else:
                axes.vlines(x, 0, y, [colour], linewidth=thickness)
        axes.update_datalim(
            [(1, scale.low), (1, scale.high)] if scale.floor != 0 and not scale.categories else []
        )
        axes.autoscale_view()
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set(ylabel=label, title=row_title, xlim=(0.3, len(values) + 0.7))
        if np.isnan(values).all():
            empty = "nothing to show" if unthresholded is None else "nothing passes the threshold"
            axes.text(0.5, 0.85, empty, ha="center", color=GREY, transform=axes.transAxes)
        elif names and not is_named and not scale.categories:
            peak = int(np.nanargmax(np.abs(values)))
            side = "left" if peak < len(values) / 2 else "right"
            axes.text(peak + 1, values[peak], f" {names[peak][:40]} ", ha=side, size=8, color=INK)
    if is_named:
        turn = {"rotation": 45, "ha": "right"} if max(map(len, names)) > 3 else {}
        column[-1].set_xticks(positions, [name[:30] for name in names], **turn)
    else:
        column[-1].set_xlabel("Parcel (--atlas shows them on a brain)" if names else "Vertex")
    if title:
        figure.suptitle(title, x=0.01, ha="left", size=10)
    return figure
