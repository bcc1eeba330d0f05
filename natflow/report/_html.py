"""The self-contained HTML report."""

import base64
import math
import numbers
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from natflow.report._explorer import anatomy, overlay, volume_of
from natflow.report._findings import Block, Explorer, Picture, Tabular
from natflow.spaces._space import Space


def _data_uri(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _decimals(column: Any) -> int:
    """Return how many decimals a column of numbers needs, so that all are rounded alike."""
    sizes = np.abs(column[np.isfinite(column)])
    if not sizes.size or (sizes % 1 == 0).all() or sizes.max() >= 1000:
        return 0
    return 1 if sizes.max() > 20 else 2 if sizes.max() > 2 else 3


def _cell(value: Any, decimals: int = 3) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return str(value)
    # A small p must not be rounded to zero.
    is_tiny = decimals == 3 and 0 < abs(float(value)) < 0.00095
    return f"{value:.1e}" if is_tiny else f"{value:z,.{decimals}f}"


def _cells(column: Any) -> list[str]:
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float)
        return [_cell(value, _decimals(values)) for value in values.tolist()]
    return [_cell(value, 3 * isinstance(value, float)) for value in column.astype(object)]


def _block(block: Block, space: Space | None) -> dict[str, Any]:
    if isinstance(block, Explorer):
        if space is None or not volume_of(space) or block.values.shape != (space.n_features,):
            return {}
        return {"explorer": overlay(space, block.values, block.thresholded)}
    if isinstance(block, Picture):
        kind = {".svg": "svg+xml", ".jpg": "jpeg"}.get(Path(block.path).suffix, "png")
        image = _data_uri(Path(block.path).read_bytes(), kind)
        return {"image": image, "caption": block.caption, "folded": block.folded}
    if isinstance(block, Tabular):
        shown = block.table.head(block.max_rows)
        return {
            "header": [str(column).replace("_", " ") for column in shown.columns],
            "numeric": [dtype.kind in "iuf" for dtype in shown.dtypes],
            "rows": list(zip(*(_cells(column) for _, column in shown.items()), strict=True)),
            "total": len(block.table),
            "caption": block.caption,
        }
    return {"text": block}


def render_report(graph: str, space: Space | None = None, **content: Any) -> str:
    """Return the page; every text in ``content`` is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["block"] = lambda block: _block(block, space)
    blocks = [block for section in content["sections"] for block in section.blocks]
    if (layout := volume_of(space)) and any(isinstance(block, Explorer) for block in blocks):
        content["anatomy"] = anatomy(layout)
    page = environment.get_template("report.html")
    return page.render(graph=_data_uri(graph.encode(), "svg+xml"), **content)
