"""A step's main loop on several cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from natflow._progress import tracked

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int
) -> Iterator[_Result]:
    """Yield each item's result in order, and show the progress."""
    if threads == 1 or len(items) == 1:
        yield from map(work, tracked(items))
        return
    # Threads that each start BLAS's own would only get in each other's way.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        yield from tracked(pool.map(work, items), len(items))
