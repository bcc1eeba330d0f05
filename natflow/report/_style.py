"""One look for all figures."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

WIDTH = 9.0
DPI, PRINT_DPI = 130, 300
INK, GREY, PALE = "#1d2733", "#8792a0", "#dde2e8"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442")
BLUE, RED, GREEN = PALETTE[:3]

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a user's name stays a $
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "natflow",
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": cycler(color=PALETTE),
    "legend.frameon": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "xtick.color": INK,
    "ytick.color": INK,
}


def house_style() -> AbstractContextManager[None]:
    """Return the context in which figures are drawn and saved."""
    return matplotlib.rc_context(_STYLE)


def new_figure(height: float = 3.0, width: float = WIDTH) -> Figure:
    """Return an empty figure that needs neither pyplot nor a screen; sizes are in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def colour(index: int) -> str:
    """Return the colour of the index-th condition, group or class."""
    return PALETTE[index % len(PALETTE)]


def short(name: object, length: int = 28) -> str:
    """Return a user's name, cut so that it cannot crowd a figure out."""
    return text if len(text := str(name)) <= length else text[: length - 1] + "…"


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG, and an SVG beside it. Their bytes depend on the picture alone."""
    # With a layout engine, even an idle one, each savefig would draw the figure twice.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)
    options: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 4}}
    figure.savefig(path, dpi=DPI, facecolor="white", **options)
    unsigned = {"Date": None, "Creator": None}
    figure.savefig(path.with_suffix(".svg"), dpi=PRINT_DPI, facecolor="white", metadata=unsigned)
