"""The room that a run needs in its work folder."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from nipype.pipeline.engine import Node

from natflow._errors import InputError


def amount(gb: float) -> str:
    """Return a size as people say it."""
    return f"{gb:,.1f} GB" if gb >= 1 else f"{gb * 1e3:.{0 if gb >= 0.01 else 1}f} MB"


def _held_gb(node: Node) -> float:
    with suppress(OSError):
        return 1e-9 * sum(entry.stat().st_size for entry in os.scandir(node.output_dir()))
    return 0.0


def check_room(nodes: Iterable[Node], folder: Path) -> str:
    """Return a sentence on the disk that these steps need, or refuse if it is not there."""
    # A step first deletes its outdated files.
    writers = [node for node in nodes if getattr(node, "disk_gb", 0)]
    needed = sum(max(0.0, node.disk_gb - _held_gb(node)) for node in writers)
    free = 1e-9 * shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: the run needs about {amount(needed)} of disk, but only {amount(free)} are "
            "free; make room (natflow clean frees the work folder of a finished analysis), or "
            "choose another place with --work-dir"
        )
    size = f"about {amount(needed)} of" if needed >= 0.001 else "hardly any"
    return f"They need {size} disk in {folder}, where {amount(free)} are free."
