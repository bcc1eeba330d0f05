"""Run the notebooks, and store them with small pictures and without this machine's paths."""

import base64
import io
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
_WIDTH = 800
_INLINE = re.compile(r"(?<=data:image/png;base64,)[\w+/=]+")
_FOLDERS = re.compile(r"(?<![\w.:/<])/(?:[\w.-]+/)+(?=[\w.-])")


def _small(encoded: str) -> str:
    image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    image.thumbnail((_WIDTH, 4 * _WIDTH), Image.Resampling.LANCZOS)
    image.quantize(96, dither=Image.Dither.NONE).save(buffer := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def _tidy(output: Any) -> Any:
    if "text" in output:
        output["text"] = _FOLDERS.sub("", output["text"])
    data = output.get("data", {})
    for kind, content in data.items():
        if kind == "image/png":
            data[kind] = _small(content)
        elif _INLINE.search(content):
            data[kind] = _INLINE.sub(lambda found: _small(found[0]), content)
        else:
            data[kind] = _FOLDERS.sub("", content)
    return output


def store(path: Path) -> None:
    """Run a notebook in a scratch folder, and write its outputs into it."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        where = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=900, record_timing=False, resources=where).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [_tidy(out) for out in cell.outputs if out.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        store(ROOT / "notebooks" / f"{name}.ipynb")
