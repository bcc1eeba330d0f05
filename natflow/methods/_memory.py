"""Keeping the allocator from handing each block's memory back to the system."""

import numpy as np

# Just under the most that glibc will keep.
_LARGE_BYTES = 30_000_000


def reuse_freed_memory() -> None:
    """Free one large array, after which glibc reuses smaller ones instead of mapping them anew."""
    np.empty(_LARGE_BYTES, np.uint8)
