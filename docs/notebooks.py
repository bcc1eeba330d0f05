"""Run the notebooks, and store them with small pictures and without absolute paths."""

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
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# Forrest's real files come from a local server, and Partly Cloudy's are a simulated stand-in.
_OFFLINE = {
    "forrest": "from tests.forrest_server import install; install()",
    "partly_cloudy": "from tests.development_stand_in import install; install()",
}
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


def execute(path: Path) -> Any:
    """Run a notebook in a scratch folder and without a network; return it with its outputs."""
    notebook = nbformat.read(path, as_version=4)
    set_up = f"import sys; sys.path.insert(0, {str(ROOT)!r}); {_OFFLINE.get(path.stem, '')}"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(set_up))
    with tempfile.TemporaryDirectory() as folder:
        where = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=900, record_timing=False, resources=where).execute()
    del notebook.cells[0]
    return notebook


def store(path: Path) -> None:
    """Run a notebook, and write its outputs into it."""
    notebook = execute(path)
    for number, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        cell.outputs = [_tidy(out) for out in cell.outputs if out.get("name") != "stderr"]
        for counted in (cell, *(out for out in cell.outputs if "execution_count" in out)):
            counted["execution_count"] = number
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in NOTEBOOKS:
        # A stand-in's simulated results must not pass for those of the real data.
        if path.stem in (sys.argv[1:] or [path.stem]) and path.stem != "partly_cloudy":
            store(path)
