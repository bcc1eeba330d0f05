"""The self-contained HTML report."""

import base64
import math
import numbers
from pathlib import Path
from typing import Any

import jinja2

from natflow.report._explorer import anatomy, overlay, volume_of
from natflow.report._findings import Block, Explorer, Picture, Tabular
from natflow.spaces._space import Space


def _data_uri(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    if math.isfinite(number) and (abs(number) >= 1000 or number.is_integer()):
        return f"{round(number):,}"
    return f"{number:.2g}" if abs(number) < 0.001 else f"{number:.{1 if abs(number) > 20 else 3}f}"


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
            "rows": [[_cell(value) for value in row] for row in shown.astype(object).to_numpy()],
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
