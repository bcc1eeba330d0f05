"""Random draws that depend on the seed, a stream's name and the draw's index alone.

Any split of the draws into chunks therefore gives the same numbers.
"""

import zlib
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

_MOST_REPEATING = 24


def _seed_sequence(seed: int, stream: str, *key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(stream.encode()), *key))


def draw_generator(seed: int, stream: str, index: int = 0) -> np.random.Generator:
    """Return the generator of one draw, for draws that need more than a row of numbers."""
    return np.random.default_rng(_seed_sequence(seed, stream, index))


def uniform_draws(seed: int, stream: str, draws: range, width: int) -> np.ndarray:
    """Return (D, width) numbers in [0, 1), a row for each index in ``draws``."""
    if draws.step != 1:
        raise ValueError("draws must be a range of consecutive indices")
    bits = np.random.PCG64(_seed_sequence(seed, stream))
    bits.advance(int(draws.start * width))  # a double takes exactly one step
    return np.random.Generator(bits).random((len(draws), width))


def shift_draws(seed: int, stream: str, draws: range, n_series: int, n_volumes: int) -> np.ndarray:
    """Return (D, n_series) circular shifts, uniform over 0 .. n_volumes - 1."""
    return (uniform_draws(seed, stream, draws, n_series) * n_volumes).astype(np.intp)


def sign_draws(seed: int, stream: str, draws: range, n: int) -> np.ndarray:
    """Return (D, n) float32 signs."""
    return np.where(uniform_draws(seed, stream, draws, n) < 0.5, np.float32(-1), np.float32(1))


def permutation_draws(seed: int, stream: str, draws: range, n: int) -> np.ndarray:
    """Return (D, n) permutations of 0 .. n - 1."""
    return np.argsort(uniform_draws(seed, stream, draws, n), axis=1)


def bootstrap_counts(seed: int, stream: str, draws: range, n: int) -> np.ndarray:
    """Return (D, n) counts: how often each of n items is in each bootstrap sample."""
    picks = (uniform_draws(seed, stream, draws, n) * n).astype(np.intp)
    picks += n * np.arange(len(draws))[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)


def distinct_splits(sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of (D, N) booleans, and which of them each row is.

    Few units have few ways to fall on two sides, so their draws repeat. Many are left as they are.
    """
    if sides.shape[1] > _MOST_REPEATING:
        return sides, np.arange(len(sides))
    codes = sides @ 2 ** np.arange(sides.shape[1])
    _, first, which = np.unique(codes, return_index=True, return_inverse=True)
    return sides[first], which


def split_range(n: int, parts: int) -> list[range]:
    """Cut 0 .. n - 1 into at most ``parts`` consecutive ranges of nearly equal length."""
    parts = max(1, min(parts, n))
    return [range(a, b) for a, b in pairwise(n * i // parts for i in range(parts + 1))]


def feature_blocks(n: int, size: int) -> Iterator[slice]:
    """Yield consecutive slices of at most ``size`` that cover 0 .. n - 1."""
    size = max(1, size)
    for start in range(0, n, size):
        yield slice(start, min(start + size, n))


def p_from_hits(hits: ArrayLike, draws: ArrayLike) -> np.ndarray:
    """Return the p-value that counts the observation as one of the draws."""
    return (np.asarray(hits) + 1) / (np.asarray(draws) + 1)


def p_against_null(observed: ArrayLike, null: np.ndarray) -> np.ndarray:
    """Return upper-tail p-values of ``observed`` against one (D,) null; NaN stays NaN."""
    observed = np.asarray(observed, dtype=float)
    # A draw that repeats the observation must count as a hit despite float32 rounding.
    reached = observed * (1 - 1e-6 * np.sign(observed))
    hits = null.size - np.searchsorted(np.sort(null, axis=None), reached, side="left")
    return np.where(np.isnan(observed), np.nan, p_from_hits(hits, null.size))
