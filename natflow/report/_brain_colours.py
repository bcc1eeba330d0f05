"""The colours of a map's values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, to_rgb

from natflow.report._style import PALE, PALETTE

_DIVERGING = LinearSegmentedColormap.from_list(
    "diverging",
    [
        *("#10265c", "#1f5fae", "#56a5d8", "#b5dcee"),
        "#f4f3ee",
        *("#fdd779", "#f68d36", "#d3301f", "#6b0418"),
    ],
)
# A map that colours less of its space than this was thresholded.
_DENSE_SHARE = 0.9
# Its colours start this far along the scale, to stand out from the grey brain.
_PALEST = 0.33


@dataclass(frozen=True)
class Scale:
    """Colours from ``low`` to ``high``. A thresholded map has none between -floor and floor."""

    low: float
    high: float
    floor: float | None = None
    categories: tuple[str, ...] = ()

    def colours(self, values: np.ndarray) -> np.ndarray:
        """Return (..., 3) RGB."""
        values = np.nan_to_num(values)
        if self.categories:
            count = len(self.categories)
            palette = [*map(to_rgb, PALETTE[:6])] if count <= 6 else colormaps["tab20"](range(20))
            return np.array(palette)[(np.rint(values).astype(int) - 1) % len(palette), :3]
        top = max(-self.low, self.high)
        if self.floor is None:
            return _DIVERGING(0.5 + 0.5 * values / top)[..., :3]
        strength = (np.abs(values) - self.floor) / (top - self.floor) if top > self.floor else 0.6
        colours = _DIVERGING(0.5 + 0.5 * np.sign(values) * (_PALEST + (1 - _PALEST) * strength))[
            ..., :3
        ]
        return np.where(np.abs(values[..., None]) < self.floor * 0.999, to_rgb(PALE), colours)

    def colormap(self) -> ListedColormap:
        """Return the colours of the whole range, for a colour bar."""
        return ListedColormap(self.colours(np.linspace(self.low, self.high, 256)))


def choose_scale(
    shown: np.ndarray, share: float, vmax: float | None, categories: Sequence[str]
) -> Scale:
    """Return the scale for the non-zero values ``shown``; ``share`` of the map is non-zero."""
    if not len(shown):
        return Scale(0, 1, 0, tuple(categories))
    magnitudes = np.abs(shown)
    top = float(vmax or magnitudes.max())
    low, high = max(min(float(shown.min()), 0), -top), min(max(float(shown.max()), 0), top)
    if vmax:
        low, high = -top if low < 0 else 0, top if high > 0 else 0
    floor = None if share >= _DENSE_SHARE else min(float(magnitudes.min()), top)
    return Scale(low, high, floor, tuple(categories))
