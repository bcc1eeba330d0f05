"""Loops that are compiled when first needed, as importing the compiler takes half a second."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function compiled by numba, which threads can run side by side."""
    import numba

    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # there is no folder in which to keep compiled code
        return numba.njit(function, nogil=True, error_model="numpy")
