"""Is there any synchrony? A circular-shift null of the mean ISC, pooled over features.

S subjects, T volumes, F features, D draws for each feature.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import mean_isc, pair_counts, unit_series
from natflow.methods.correlation._shift_null import lag_sums, shift_null_sd
from natflow.methods.resampling._draws import feature_blocks, p_from_hits, shift_draws

_MOST_PAIRED = 32
_TEAMS = 16
_NULL_VALUES_AT_ONCE = 4_000_000


def block_size(n_subjects: int, n_volumes: int) -> int:
    """Return how many features to work on at once; those of one block share their shifts."""
    return int(np.clip(8_000_000 // (n_subjects * n_volumes), 16, 512))


def _round_length(n_volumes: int) -> int:
    return max(1000, 4 * n_volumes)


def team_shifts(
    seed: int, stream: str, draws: range, n_subjects: int, n_volumes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return (S,) own and (D, 16) team shifts for draws of one round; subject s is in team s % 16.

    Pairs grow as S squared. So in a large study a subject's shift is the sum of their own, drawn
    once a round, and their team's, drawn each time. Each draw is still uniform over all shifts,
    but needs only the pairs of teams.
    """
    index = draws.start // _round_length(n_volumes)
    own = shift_draws(seed, f"{stream}/own", range(index, index + 1), n_subjects, n_volumes)[0]
    return own, shift_draws(seed, stream, draws, _TEAMS, n_volumes)


def null_isc(
    unit: np.ndarray, valid: np.ndarray, seed: int, stream: str, draws: range
) -> np.ndarray:
    """Return the (D, F) mean pairwise ISC of (S, T, F) unit series under random shifts."""
    n_subjects, n_volumes, n_features = unit.shape
    pairs = pair_counts(valid).astype(np.float32)
    if n_subjects <= _MOST_PAIRED:
        sums = lag_sums(unit, shift_draws(seed, stream, draws, n_subjects, n_volumes))
        return np.divide(sums, pairs, out=sums)
    rounds, length = [], _round_length(n_volumes)
    for first in range(draws.start - draws.start % length, draws.stop, length):
        part = range(max(first, draws.start), min(first + length, draws.stop))
        own, shifts = team_shifts(seed, stream, part, n_subjects, n_volumes)
        teams = np.zeros((_TEAMS, n_volumes, n_features), np.float32)
        for subject, shift in enumerate(own):
            teams[subject % _TEAMS] += np.roll(unit[subject], shift, axis=0)
        within = (np.einsum("gtf,gtf->f", teams, teams, dtype=float) - valid.sum(axis=0)) / 2
        rounds.append((lag_sums(teams, shifts) + within.astype(np.float32)) / pairs)
    return np.concatenate(rounds)


def null_scale(unit: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return each feature's null SD, NaN where shifting changes nothing."""
    sd = shift_null_sd(unit, valid)
    return np.where(sd > 1e-7, sd, np.nan)


class PooledNull:
    """Counts how many null values reach each observed value, without keeping the null."""

    def __init__(self, observed: np.ndarray) -> None:
        self._order = np.argsort(observed)
        # A draw that repeats the observation must count as a hit despite float32 rounding.
        self._marks = (observed - 1e-5 * np.abs(observed))[self._order].astype(np.float32)
        self._hits = np.zeros(len(observed), np.int64)
        self._size = 0
        self._waiting: list[np.ndarray] = []

    def add(
        self,
        unit: np.ndarray,
        valid: np.ndarray,
        scale: np.ndarray,
        seed: int,
        stream: str,
        draws: range,
    ) -> None:
        """Add the draws of one block of features, each divided by its (F,) scale."""
        tested = np.isfinite(scale)
        if not tested.all():
            unit, valid, scale = unit[:, :, tested], valid[:, tested], scale[tested]
        for part in feature_blocks(
            len(draws) * tested.any(), _NULL_VALUES_AT_ONCE // max(len(scale), 64)
        ):
            null = null_isc(unit, valid, seed, stream, draws[part])
            self._waiting.append(np.divide(null, scale.astype(np.float32), out=null).ravel())
            if sum(map(len, self._waiting)) >= _NULL_VALUES_AT_ONCE:
                self._count()

    def _count(self) -> None:
        if self._waiting:
            null = np.sort(np.concatenate(self._waiting))
            self._hits[self._order] += null.size - np.searchsorted(null, self._marks)
            self._size += null.size
            self._waiting = []

    def counts(self) -> tuple[np.ndarray, int]:
        """Return the (F,) hits and the number of null values."""
        self._count()
        return self._hits, self._size


@dataclass(frozen=True)
class ShiftTest:
    """The mean pairwise ISC and its one-sided p-value, each (F,); NaN where there is no value."""

    isc: np.ndarray
    p: np.ndarray


def shift_test(
    series: ArrayLike,
    *,
    draws: int = 1000,
    seed: int = 0,
    standardise: bool = True,
    threads: int = 1,
) -> ShiftTest:
    """Test each feature's mean pairwise ISC against circular shifts of the subjects' series.

    Parameters
    ----------
    series : (S, T, F) array
    draws : int
        Shifts for each feature. The null pools them, so it has draws x F values.
    seed : int
    standardise : bool
        Divide each feature by its own null SD before pooling. Without this, features with more
        autocorrelation than the rest get too many false positives.
    threads : int
        The result does not depend on it.
    """
    series = np.asarray(series)
    if series.ndim != 3 or len(series) < 2 or draws < 1:
        raise ValueError("needs subjects x volumes x features of two or more subjects, and draws")
    blocks = list(feature_blocks(series.shape[2], block_size(*series.shape[:2])))

    def observe(block: slice) -> tuple[np.ndarray, ...]:
        unit, valid = unit_series(series[:, :, block])
        sd = null_scale(unit, valid)
        return unit, valid, sd if standardise else sd / sd, mean_isc(unit, valid)

    def draw(share: int) -> tuple[np.ndarray, int]:
        null = PooledNull(score)
        for block, (unit, valid, scale, _) in list(zip(blocks, seen, strict=True))[share::threads]:
            null.add(unit, valid, scale, seed, f"shift/{block.start}", range(draws))
        return null.counts()

    with ThreadPoolExecutor(threads) as pool:
        seen = list(pool.map(observe, blocks))
        isc = np.concatenate([block[3] for block in seen])
        score = isc / np.concatenate([block[2] for block in seen])
        hits, sizes = zip(*pool.map(draw, range(threads)), strict=True)
    return ShiftTest(isc, np.where(np.isnan(score), np.nan, p_from_hits(sum(hits), sum(sizes))))
