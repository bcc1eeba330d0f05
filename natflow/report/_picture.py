"""An RGB picture on a figure, several times as quick to save as ``imshow``'s."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from PIL import Image


class PictureArtist(Artist):
    """Draws a picture, first row on top, between two corners."""

    def __init__(self, picture: np.ndarray, corners: np.ndarray) -> None:
        """``corners`` are its lower left and upper right, in the coordinates of its axes."""
        super().__init__()
        self.image = Image.fromarray((255 * np.clip(picture, 0, 1)).astype(np.uint8))
        self._corners = corners

    def draw(self, renderer: Any) -> None:
        low, high = self.get_transform().transform(self._corners)
        # Coarse voxels stay square, so that they do not look finer than they are.
        is_coarse = max(self.image.size) < 140
        if hasattr(renderer, "writer"):
            return self._embed(renderer, low, high, is_coarse)
        width, height = np.ceil((high - low) * renderer.get_image_magnification()).astype(int)
        blur = Image.Resampling.NEAREST if is_coarse else Image.Resampling.BILINEAR
        pixels = self.image.resize((max(width, 1), max(height, 1)), blur).convert("RGBA")
        context = renderer.new_gc()
        renderer.draw_image(context, *low, np.array(pixels)[::-1])
        context.restore()

    def _embed(self, svg: Any, low: np.ndarray, high: np.ndarray, is_coarse: bool) -> None:
        """Write the picture into an SVG with its own pixels; packing enlarged ones is slow."""
        # Not every viewer can be told to keep pixels square.
        zoom, packed = 1 + is_coarse * (420 // max(self.image.size)), io.BytesIO()
        size = zoom * self.image.width, zoom * self.image.height
        self.image.resize(size, Image.Resampling.NEAREST).save(packed, "png", compress_level=2)
        width, height = high - low
        box = {"x": low[0], "y": svg.height - high[1], "width": width, "height": height}
        attributes = {name: f"{value:.3f}" for name, value in box.items()}
        link = f"data:image/png;base64,{base64.b64encode(packed.getvalue()).decode()}"
        attributes |= {"preserveAspectRatio": "none", "xlink:href": link}
        svg.writer.element("image", attrib=attributes)
