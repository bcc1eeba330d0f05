"""Keeping numerical libraries to a step's share of the cores."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from natflow.methods._memory import reuse_freed_memory

# Read by libraries that a step loads and by programs that it starts. The last is JAX's.
_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
    "PJRT_NPROC",
)


@lru_cache(maxsize=1)
def _controller(n_modules: int) -> ThreadpoolController:
    """Find the thread pools; the search is slow, so it is repeated only after an import."""
    return ThreadpoolController()


@cache
def _warm_up(threads: int) -> None:
    reuse_freed_memory()
    # Before a large product, OpenBLAS is three times slower on mid-sized ones.
    np.ones((800, 400), np.float32) @ np.ones((400, 800), np.float32)


@contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Limit the libraries that are loaded now, and those that are loaded inside the block."""
    before = {name: os.environ.get(name) for name in _VARIABLES}
    os.environ.update(dict.fromkeys(_VARIABLES, str(threads)))
    try:
        with _controller(len(sys.modules)).limit(limits=threads):
            _warm_up(threads)
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
