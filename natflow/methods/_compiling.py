"""Compiling loops. Import a module that does so only where it is used: numba loads slowly."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function at its first call, and keep the code for later processes if possible."""
    try:
        return numba.njit(function, cache=True)
    except RuntimeError:  # no folder can be written to
        return numba.njit(function)
