"""How a long loop tells the runner how far it is. Outside a run, this does nothing."""

import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

_Item = TypeVar("_Item")
_file: ContextVar[Path | None] = ContextVar("progress file", default=None)


def tracked(
    items: Iterable[_Item], total: int | None = None, weight: Callable[[_Item], int] = lambda _: 1
) -> Iterator[_Item]:
    """Yield the items of a step's main loop, and let the run show what share of them is done.

    ``total`` is their number if they have no length, or the sum of their ``weight``. A loop inside
    this one reports nothing.
    """
    total = len(items) if total is None and isinstance(items, Sized) else total
    if not (file := _file.get()) or not total:
        yield from items
        return
    _file.set(None)
    written, done = time.monotonic(), 0
    try:
        for item in items:
            if time.monotonic() - written > 1:
                written = time.monotonic()
                with suppress(OSError):
                    file.write_text(f"{done / total:.4f}")
            yield item
            done += weight(item)
    finally:
        _file.set(file)


@contextmanager
def reporting_to(file: Path) -> Iterator[None]:
    """Have `tracked` write to this file inside the block."""
    token = _file.set(file)
    try:
        yield
    finally:
        _file.reset(token)


def share_done(file: Path) -> float | None:
    """Return what `tracked` last wrote, from 0 to 1."""
    try:
        return min(1.0, float(file.read_text()))
    except (OSError, ValueError):
        return None
