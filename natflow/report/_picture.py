"""An RGB picture on a figure, several times as quick to save as ``imshow``'s."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from PIL import Image


class PictureArtist(Artist):
    """Draws a picture, first row on top, at the resolution that the figure is saved with."""

    def __init__(self, picture: np.ndarray, corners: np.ndarray) -> None:
        """``corners`` are its lower left and upper right, in the coordinates of its axes."""
        super().__init__()
        self.image = Image.fromarray((255 * np.clip(picture, 0, 1)).astype(np.uint8))
        self._corners = corners

    def draw(self, renderer: Any) -> None:
        low, high = self.get_transform().transform(self._corners)
        width, height = np.ceil((high - low) * renderer.get_image_magnification()).astype(int)
        # Coarse voxels stay square, so that they do not look finer than they are.
        is_coarse = max(self.image.size) < 140
        blur = Image.Resampling.NEAREST if is_coarse else Image.Resampling.BILINEAR
        pixels = self.image.resize((max(width, 1), max(height, 1)), blur).convert("RGBA")
        context = renderer.new_gc()
        renderer.draw_image(context, *low, np.array(pixels)[::-1])
        context.restore()
