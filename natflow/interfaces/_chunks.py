"""Heavy resampling, split over a few nodes."""

import math

from natflow.methods.resampling._draws import split_range

_MOST_CHUNKS = 32


def chunk_share(n: int, chunk: int, n_chunks: int) -> range:
    """Return the part of 0 .. n - 1 that falls to a chunk; empty if chunks outnumber them."""
    if not 0 <= chunk < n_chunks:
        raise ValueError(f"chunk must be from 0 to {n_chunks - 1}, not {chunk}")
    parts = split_range(n, n_chunks)
    return parts[chunk] if chunk < len(parts) else range(0)


def chunk_count(minutes: float, most: float = _MOST_CHUNKS) -> int:
    """Return into how many chunks to cut this much work, which has at ``most`` so many parts.

    The number is even, and grows more slowly than the work so that chunks stay sizeable.
    """
    wanted = 2 * round(math.sqrt(minutes * 60 / 16))
    return max(1, min(wanted, math.ceil(most), _MOST_CHUNKS))
