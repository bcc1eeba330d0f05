"""Loops that numba compiles. It is imported only when one is asked for, as that takes a while."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def compiled(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """Return a function that compiles at its first call, and that threads can run side by side."""
    import numba
    from llvmlite.binding import get_host_cpu_name

    # numba names its files after this, so a cluster's unlike processors never share one.
    function.__qualname__ += f"_{get_host_cpu_name()}"
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # there is no folder in which to keep compiled code
        return numba.njit(function, **options)
