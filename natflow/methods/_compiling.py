"""Loops that numba compiles. It is imported only when one is asked for, as that takes a while."""

import inspect
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any


def _borrowed_code(function: Callable[..., Any]) -> int:
    """Return a checksum of the files whose compiled functions this one can call.

    numba itself compiles anew only when a function's own file has changed.
    """
    known = function.__globals__.values()
    homes = {getattr(v, "__module__", "") for v in known if type(v).__module__.startswith("numba")}
    ours = sorted(home for home in homes - {function.__module__} if home.startswith("natflow."))
    return zlib.crc32(b"".join(Path(inspect.getfile(sys.modules[h])).read_bytes() for h in ours))


@cache
def compiled(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """Return a function that compiles at its first call, and that threads can run side by side."""
    import numba
    from llvmlite.binding import get_host_cpu_name

    # numba names its files after this, so a cluster's unlike processors never share one.
    function.__qualname__ += f"_{get_host_cpu_name()}_{_borrowed_code(function):x}"
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # there is no folder in which to keep compiled code
        return numba.njit(function, **options)
