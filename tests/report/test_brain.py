import base64
import io
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from natflow.io._grid import VoxelGrid
from natflow.io._surface_files import VertexCounts
from natflow.report._brain import draw_maps
from natflow.report._brain_colours import choose_scale
from natflow.report._brain_slices import choose_slices
from natflow.report._brain_surface import rasterise
from natflow.report._style import DPI, house_style, save_figure
from natflow.spaces._layouts import mesh_space, surface_space, volume_space
from natflow.spaces._mni import is_mni
from natflow.spaces._space import Space

FLIPPED = nib.affines.from_matvec(np.diag([-6.0, 6, 6]), [90, -126, -72])


def box(shape=(31, 37, 31), affine=FLIPPED, code=4):
    return volume_space(VoxelGrid(shape, affine, code), np.ones(shape, bool))


def panels(figure):
    """Return how much redder than blue each panel's pixels are, by its caption."""
    axes = figure.axes[0]
    captions = [text.get_text() for text in axes.texts if text.get_text() not in "LR"]
    pictures = [np.asarray(artist.image, float) for artist in axes.artists]
    return {c: p[..., 0] - p[..., 2] for c, p in zip(captions, pictures, strict=True)}


def centre(warmth):
    """Return where the coloured pixels lie, as shares of the height from the top and the width."""
    return np.argwhere(warmth > 40).mean(axis=0) / warmth.shape


@pytest.mark.parametrize("code", [4, 1])
def test_a_left_anterior_spot_is_cut_and_drawn_there(code):
    space = box((31, 31, 31), code=code)
    assert is_mni(space) == (code == 4)
    distances = np.linalg.norm(space.coordinates() - [-42, 30, 12], axis=1)
    drawn = panels(draw_maps(np.maximum(10 - distances, 0), space))
    row, column = centre(drawn["z = 12"])
    assert row < 0.35 and column < 0.35
    assert centre(drawn["x = -42"])[1] > 0.65
    assert centre(drawn["y = 30"])[1] < 0.35


@pytest.mark.parametrize("count", [10242, 40962])
def test_surface_views_show_their_own_side(count):
    x, y, _ = mesh_space("fsaverage5").coordinates().T
    values = np.zeros((2, count))
    values[:, :10242] = (((x < -35) & (y > 15)) * 1.0 - ((x > 45) & (y < -40))).reshape(2, -1)
    drawn = panels(draw_maps(values.ravel(), surface_space(VertexCounts(count, count))))
    assert centre(drawn["left lateral"])[1] < 0.35 and drawn["left lateral"].min() > -5
    assert centre(-drawn["right lateral"])[1] < 0.4 and drawn["right lateral"].max() < 5
    assert (drawn["left medial"] > 40).mean() < 0.005


def test_the_rasteriser_keeps_the_nearer_triangle_and_interpolates():
    far = np.array([[0, 0, 0], [8, 0, 0], [0, 8, 0.0]])
    points = np.vstack([far * 0.5 + [0, 0, 1], far])
    raster = rasterise(points, np.arange(6).reshape(2, 3), (9, 9))
    rows, columns = np.nonzero(raster.covered)
    assert len(rows) == 45
    assert_allclose(raster.blend(points[:, 0]), columns, atol=1e-5)
    assert_allclose(raster.blend(points[:, 2]), rows + columns <= 4, atol=1e-5)


def test_slices_reach_a_weak_cluster_far_from_a_strong_one():
    positions, strengths = np.r_[20:30, 80], np.r_[np.full(10, 9.0), 1]
    assert 80 in choose_slices(positions, strengths, 100, 3)
    assert choose_slices(positions[:0], strengths[:0], 2, 7) == [0, 1]


def test_stronger_values_are_darker_with_or_without_a_threshold():
    values = np.linspace(2, 5, 7)
    for share in (0.1, 1.0):
        for signed in (values, -values):
            colours = choose_scale(signed, share, None, ()).colours(signed)
            assert (np.diff(colours.sum(axis=1)) < 0).all()


@pytest.mark.parametrize(
    "space",
    [
        box((5, 4, 1)),
        Space("parcels", "table", names=("$a$", "b")),
        surface_space(VertexCounts(3, 3)),
    ],
)
def test_empty_infinite_and_several_maps_are_drawn(space):
    def texts(values, **options):
        with house_style():
            figure = draw_maps(values, space, **options)
            figure.canvas.draw()
        return " ".join(t.get_text() for t in figure.findobj(lambda a: hasattr(a, "get_text")))

    ones = np.ones(space.n_features)
    assert "nothing to show" in texts(ones * np.nan)
    assert "nothing to show" in texts(-ones, signed=False)
    assert "nothing to show" not in texts(ones * np.inf)
    assert "second $" in texts(np.array([ones, -ones]), row_titles=["first", "second $"])


def test_compared_maps_share_their_colours_and_slices():
    space = box((31, 31, 31))
    spots = [
        np.linalg.norm(space.coordinates() - at, axis=1) < 9
        for at in ([-42, 30, 12], [30, -60, 36])
    ]
    maps = [0.4 * spots[0] + 0.9 * spots[1], 0.4 * spots[0]]
    first, second = (panels(draw_maps(values, space, like=maps)) for values in maps)
    assert list(first) == list(second) and "z = 36" in second
    assert_allclose(first["z = 12"], second["z = 12"])
    assert first["z = 12"].max() != panels(draw_maps(maps[1], space))["z = 12"].max()


@pytest.mark.parametrize("code", [4, 1])  # the template's fine pixels, and a mask's coarse ones
def test_an_svg_has_each_slice_where_the_png_has_it(tmp_path, code):
    space = box((31, 31, 31), code=code)
    distances = np.linalg.norm(space.coordinates() - [-42, 30, 12], axis=1)
    save_figure(draw_maps(np.maximum(20 - distances, 0), space), tmp_path / "map.png")
    png, svg = Image.open(tmp_path / "map.png"), ElementTree.parse(tmp_path / "map.svg")
    pasted = Image.new("RGB", png.size, "white")
    for image in svg.iterfind(".//{*}image[@preserveAspectRatio]"):
        x, y, *size = (round(float(image.get(k)) * DPI / 72) for k in ("x", "y", "width", "height"))
        packed = base64.b64decode(image.get("{http://www.w3.org/1999/xlink}href").split(",")[1])
        pasted.paste(Image.open(io.BytesIO(packed)).resize(size), (x, y))
    left_of_key = (
        np.asarray(picture, float)[:, : int(0.89 * png.width)] for picture in (png, pasted)
    )
    one, other = (pixels[..., 0] - pixels[..., 2] > 40 for pixels in left_of_key)
    assert (one & other).sum() > 0.85 * (one | other).sum() > 0
