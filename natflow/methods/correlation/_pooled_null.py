"""A shift null that is pooled over features, and never kept.

S subjects, T volumes, F features, D draws for each feature.
"""

import math
from dataclasses import dataclass

import numpy as np

from natflow.methods.correlation._shift_null import null_isc
from natflow.methods.correlation._sources import Source, Thinned, over_blocks
from natflow.methods.correlation._unit_block import unit_block
from natflow.methods.resampling._draws import feature_blocks, p_from_hits

PUBLISHED_DRAWS = 10_000_000
MOST_POOLED = 16_384
_FEWEST_POOLED = 2048
_VALUES_BEYOND_THRESHOLD = 10
_NULL_VALUES_AT_ONCE = 4_000_000


def needed_draws(n_tests: int, fdr: float) -> int:
    """Return how many pooled null values a false discovery rate needs.

    A lone significant feature has p <= fdr / n_tests, and ten values should lie beyond that. Past
    ten million values it is enough to resolve a thousandth of the map.
    """
    for_one, for_a_thousandth = (_VALUES_BEYOND_THRESHOLD * n / fdr for n in (n_tests, 1000))
    return round(np.clip(min(for_one, max(for_a_thousandth, PUBLISHED_DRAWS)), 1e5, 1e9))


def pool_step(n_features: int) -> int:
    """Return the step between the features whose shifts make up the pool."""
    return math.ceil(n_features / MOST_POOLED)


def block_size(n_subjects: int, n_volumes: int) -> int:
    """Return how many features share their shifts."""
    return int(np.clip(8_000_000 // (n_subjects * n_volumes), 16, 512))


@dataclass(frozen=True)
class PooledNull:
    """The null of (F,) observed values, each less its feature's centre and over its scale.

    A feature whose scale is NaN is not tested. ``reach`` is that of `null_isc`.
    """

    observed: np.ndarray
    scale: np.ndarray
    centre: np.ndarray | None = None
    reach: int = 0

    @classmethod
    def of_isc(cls, isc: np.ndarray, null_sd: np.ndarray, standardise: bool) -> "PooledNull":
        """Return the null of the mean pairwise ISC, in units of its SD or as it is."""
        return cls(isc, null_sd if standardise else null_sd / null_sd)

    def count(
        self,
        series: Source,
        draws: int,
        seed: int,
        *,
        sample: Source | None = None,
        chunk: int = 0,
        n_chunks: int = 1,
        threads: int = 1,
    ) -> tuple[np.ndarray, int]:
        """Return how many null values reach each of the (F,) observed, and how many were drawn.

        In a large map, evenly spaced features stand for all and get the more draws; ``sample``
        may hold their series. The counts of all ``n_chunks`` chunks add up to those of the whole.
        """
        if not 0 <= chunk < n_chunks:
            raise ValueError(f"chunk must be from 0 to {n_chunks - 1}, not {chunk}")
        step, tested = pool_step(len(self.scale)), np.isfinite(self.scale)
        if step > 1 and tested[::step].sum() < _FEWEST_POOLED:
            step, sample = 1, None
        pool = sample or Thinned(series, step)
        centre = np.zeros_like(self.scale) if self.centre is None else self.centre
        scores = (self.observed - centre) / self.scale
        order = np.argsort(scores)
        # A draw that repeats the observation must count as a hit despite float32 rounding.
        marks = (scores - 1e-5 * np.abs(scores))[order].astype(np.float32)
        centre, scale = (values[::step].astype(np.float32) for values in (centre, self.scale))

        size, each = block_size(*pool.shape[:2]), -(-draws // max(1, int(tested[::step].sum())))
        blocks, own = range(-(-len(scale) // size)), range(each)
        if len(blocks) >= 2 * n_chunks:
            blocks = blocks[len(blocks) * chunk // n_chunks : len(blocks) * (chunk + 1) // n_chunks]
        else:
            own = own[each * chunk // n_chunks : each * (chunk + 1) // n_chunks]

        def reached(features: slice, values: np.ndarray) -> np.ndarray:
            """Return the hits of the marks, and last the number of values."""
            hits, kept = np.zeros(len(marks) + 1, np.int64), np.isfinite(scale[features])
            block = unit_block(values if kept.all() else values[:, :, kept], len(self.scale))
            unit, valid = block.unit, block.valid
            at_once = _NULL_VALUES_AT_ONCE // max(unit.shape[2], 64)
            for part in feature_blocks(len(own) * bool(kept.any()), at_once):
                null = null_isc(unit, valid, seed, f"shift/{features.start}", own[part], self.reach)
                null -= centre[features][kept]
                null /= scale[features][kept]
                (ordered := null.ravel()).sort()
                hits += null.size - np.append(np.searchsorted(ordered, marks), 0)
            return hits

        within = range(blocks.start * size, min(blocks.stop * size, len(scale)))
        counts = np.zeros(len(marks) + 1) + over_blocks(reached, [pool], size, within, threads)
        return np.where(tested, counts[np.argsort(order)], np.nan), int(counts[-1])

    def p(self, series: Source, draws: int, seed: int, threads: int = 1) -> tuple[np.ndarray, int]:
        """Return (F,) one-sided p-values, and how many null values were drawn."""
        hits, n_values = self.count(series, draws, seed, threads=threads)
        return p_from_hits(hits, n_values), n_values
