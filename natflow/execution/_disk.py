"""The room that a run needs in its work folder."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nipype.pipeline.engine import Node

from natflow._errors import InputError

_WORTH_SAYING_GB = 0.1


def amount(gb: float) -> str:
    """Return a size as people say it."""
    return f"{gb:,.1f} GB" if gb >= 1 else f"{gb * 1e3:.{0 if gb >= 0.01 else 1}f} MB"


def _held_gb(node: Node) -> float:
    with suppress(OSError):
        return 1e-9 * sum(entry.stat().st_size for entry in os.scandir(node.output_dir()))
    return 0.0


def _to_write(nodes: Sequence[Node], stated: str) -> float:
    # A step first deletes its outdated files.
    sizes = ((node, getattr(node, stated, 0.0)) for node in nodes)
    return sum(max(0.0, gb - _held_gb(node)) for node, gb in sizes if gb)


def check_room(nodes: Sequence[Node], folder: Path) -> str:
    """Return a sentence on the disk that these steps need, or refuse if it is not there."""
    needed, perhaps = _to_write(nodes, "disk_gb"), _to_write(nodes, "perhaps_gb")
    free = 1e-9 * shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: the run needs about {amount(needed)} of disk, but only {amount(free)} are "
            "free; make room (natflow clean frees the work folder of a finished analysis), or "
            "choose another place with --work-dir"
        )
    size = f"about {amount(needed)} of" if needed >= 0.001 else "hardly any"
    text = f"They need {size} disk in {folder}, where {amount(free)} are free."
    if perhaps < _WORTH_SAYING_GB:
        return text
    more = f"If drift or a start-up transient is found, removing it takes {amount(perhaps)} more"
    advice = ", which is not there: give --detrend and --startup" * (needed + perhaps > free)
    return f"{text} {more}{advice}."
