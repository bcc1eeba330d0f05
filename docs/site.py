"""MkDocs hooks: the notebooks become pages, and the API's index becomes its full reference."""

import base64
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
# MkDocs puts the import path back once this file is loaded.
sys.path.insert(0, str(ROOT))

from docs.reference import api_objects  # noqa: E402


def _notebook_files(path: Path) -> Iterator[tuple[str, str | bytes]]:
    parts = []
    for number, cell in enumerate(json.loads(path.read_text(encoding="utf-8"))["cells"]):
        source = "".join(cell["source"])
        is_code = cell["cell_type"] == "code"
        parts.append(f"```python\n{source}\n```" if is_code else source.replace("../docs/", "../"))
        for place, output in enumerate(cell.get("outputs", ())):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{number}-{place}.png"
                yield f"notebooks/{name}", base64.b64decode(data["image/png"])
                parts.append(f"![Output of the code above]({name})")
            elif "text/html" in data:
                parts.append("".join(data["text/html"]))
            elif text := "".join(output.get("text", data.get("text/plain", ""))):
                parts.append(f"```text\n{text}\n```")
    yield f"notebooks/{path.stem}.md", "\n\n".join(parts)


def on_files(files: Any, config: Any) -> Any:
    for notebook in sorted((ROOT / "notebooks").glob("*.ipynb")):
        for name, content in _notebook_files(notebook):
            files.append(File.generated(config, name, content=content))
    return files


def _api_reference() -> str:
    return "\n\n".join(
        f"## {package}\n\n"
        + "\n\n".join(f"::: {item.__module__}.{item.__qualname__}" for item in objects.values())
        for package, objects in api_objects()
    )


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri == "api.md":
        return markdown.partition("<!-- api -->")[0] + _api_reference()
    return re.sub(r"\]\((?:\.\./(?=notebooks))?([\w/]+)\.ipynb\)", r"](\1.md)", markdown)
