"""Region x region matrices, on one colour scale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from natflow.report._style import WIDTH, new_figure, short

_MOST_NAMED = 40
_MOST_IN_ROW = 3


def draw_matrices(
    matrices: np.ndarray,
    names: Sequence[str] = (),
    *,
    title: str = "",
    label: str = "",
    titles: Sequence[str] = (),
    vmax: float | None = None,
) -> Figure:
    """Draw (K, R, R) matrices, red above zero and blue below; NaN is left blank."""
    n, size = len(matrices), matrices.shape[-1]
    columns = min(n, _MOST_IN_ROW)
    rows, side = -(-n // columns), min(WIDTH / columns - 0.4, 5.0)
    figure = new_figure(rows * side + 0.3, min(WIDTH, columns * side + 1.4))
    values = np.abs(matrices[np.isfinite(matrices) & (matrices != 0)])
    limit = vmax or (float(np.quantile(values, 0.995)) if values.size else 1.0)
    grid = figure.subplots(rows, columns, squeeze=False)
    for place, axes in enumerate(grid.flat):
        if place >= n:
            axes.set_axis_off()
            continue
        extent = (0.5, size + 0.5, size + 0.5, 0.5)
        image = axes.imshow(matrices[place], "RdBu_r", vmin=-limit, vmax=limit, extent=extent)
        axes.set_title(titles[place] if titles else str(place + 1) * (n > 1))
        axes.spines[:].set_visible(True)
        if names and size <= _MOST_NAMED:
            ticks, shown = np.arange(1, size + 1), [short(name, 20) for name in names]
            axes.set_xticks(ticks, shown, rotation=90, fontsize=6)
            axes.set_yticks(ticks, shown if place % columns == 0 else [""] * size, fontsize=6)
        else:
            axes.set_xlabel("region" if names else "feature")
    figure.colorbar(image, ax=grid, label=label, shrink=0.7 / rows, extend="both")
    figure.suptitle(title, x=0.01, ha="left", fontsize=10)
    return figure
