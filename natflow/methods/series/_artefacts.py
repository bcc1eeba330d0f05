"""Slow drift and start-up transients: what scanners share between subjects who saw nothing.

R runs, T volumes, F features, K first volumes.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

MIN_VOLUMES = 20
_MOST_FEATURES = 2000
_MOST_EARLY = 20
# Orders of Legendre polynomials: drift lies in the first two, and the next six are its yardstick.
_TRENDS, _WAVES = 2, 6
# Neighbouring features move together, so a run is credited with no more independent ones.
_INDEPENDENT_FEATURES = 6
_CHANCE = 1e-4
# These lie above what real, filtered films reach; docs/cleaning.md has the figures.
_DRIFT, _LOCAL_DRIFT = 1.5, 5.0
# One white series that everybody shares has trends of six times their due once in 400 studies.
_OVER_WHITE = 6.0
_TRANSIENT, _LOCAL_TRANSIENT = 1.5, 3.0
# In all features together, and in those where it is largest.
_FADED = (0.5, 1.0)
_LOCAL_SHARE = 0.05


class Profile(NamedTuple):
    """What one run shows, on a sample of its features; NaN where a feature is unusable.

    ``early`` (K, F) are its first volumes, in SDs from the trend of the others. ``slow`` (2, F)
    is the variance of a trend and of one of the next slowest waves; white noise gives 1 for both.
    """

    early: np.ndarray
    slow: np.ndarray


@lru_cache(maxsize=8)
def _fits(n_volumes: int, n_early: int, skip: int) -> tuple[np.ndarray, np.ndarray]:
    """Return what turns the volumes from ``skip`` on into slow waves, and into early trends."""
    waves = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_volumes), _TRENDS + _WAVES)
    trends = waves[:, : _TRENDS + 1]
    return np.linalg.qr(waves[skip:])[0].T[1:], trends[:n_early] @ np.linalg.pinv(trends[skip:])


def profiled(series: np.ndarray) -> np.ndarray:
    """Return the features of a (T, F) series that `profile_run` looks at."""
    if series.shape[1] <= _MOST_FEATURES:
        return series
    return series.take(np.linspace(0, series.shape[1] - 1, _MOST_FEATURES).astype(int), axis=1)


def profile_run(series: np.ndarray) -> Profile:
    """Measure the drift and the first volumes of a (T, F) series."""
    n_volumes = len(series)
    if n_volumes < MIN_VOLUMES:
        return Profile(np.empty((0, 0)), np.empty((2, 0)))
    n_early = min(_MOST_EARLY, n_volumes // 6)
    # Few volumes are set aside, because a trend is the less certain the further it is extended.
    skip = min(n_early, max(3, n_volumes // 40))
    values = np.array(profiled(series), float)
    values -= values[skip:].mean(axis=0)
    rest, (to_waves, to_early) = values[skip:], _fits(n_volumes, n_early, skip)
    powers, early = (to_waves @ rest) ** 2, values[:n_early] - to_early @ rest
    total = np.einsum("tf,tf->f", rest, rest)
    spread = total - powers[:_TRENDS].sum(axis=0)
    usable = spread > 1e-10 * total
    slow = np.array([powers[:_TRENDS].mean(axis=0), powers[_TRENDS:].mean(axis=0)])
    sd = np.sqrt(np.where(usable, spread, np.nan) / (len(rest) - _TRENDS - 1))
    return Profile(early / sd, slow * len(rest) / np.where(usable, total, np.nan))


def _stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Return (R, rows, F) values, at the features that most runs have; the rest of NaN is 0."""
    arrays = [array for array in arrays if array.size]
    if not arrays:
        return np.empty((0, 0, 0))
    stack = np.array([array[: min(map(len, arrays))] for array in arrays])
    return np.nan_to_num(stack[:, :, np.isfinite(stack[:, 0]).mean(axis=0) > 0.5])


def _by_chance(numerator: float, denominator: float) -> float:
    """Return a ratio of mean squares with these degrees of freedom that chance rarely passes."""
    from scipy.special import fdtri

    return float(fdtri(numerator, denominator, 1 - _CHANCE))


def drift_strength(profiles: Sequence[Profile]) -> float:
    """Return how many times the next slowest waves' variance the trends take; 0 for no drift.

    Drift is found if that is over 1.5 in all features together, or over 5 in a twentieth of them.
    Filtered series give less than 1, and noise about 1.
    """
    slow = _stacked([profile.slow for profile in profiles])
    if not slow.size:
        return 0.0
    trends, waves = slow.mean(axis=0)
    ratios = trends / np.maximum(waves, 1e-12) * (trends > _OVER_WHITE)
    whole = float(trends.mean() / max(waves.mean(), 1e-12)) * (trends.mean() > _OVER_WHITE)
    local = float(np.quantile(ratios, 1 - _LOCAL_SHARE, method="higher"))
    n_runs = len(slow)
    n = n_runs * min(len(trends), _INDEPENDENT_FEATURES)
    if whole > max(_DRIFT, _by_chance(_TRENDS * n, _WAVES * n)):
        return float(whole)
    is_local = local > max(_LOCAL_DRIFT, _by_chance(_TRENDS * n_runs, _WAVES * n_runs))
    return local if is_local else 0.0


def transient(profiles: Sequence[Profile]) -> tuple[int, float]:
    """Return how many first volumes a start-up transient takes, and its size in SDs.

    A transient is there in the very first volume, and is larger than the response to the start
    of a film: over 1.5 SD in all features together, or over 3 SD in a twentieth of them.
    """
    early = _stacked([profile.early for profile in profiles])
    if not early.size:
        return 0, 0.0
    # One subject's jerk of the head is no transient, so no run may count for too much.
    squares = np.minimum(early**2, 100.0)
    n_runs, _, n_features = early.shape
    whole = np.median(squares.mean(axis=2), axis=0)
    local = np.quantile(np.median(squares, axis=0), 1 - _LOCAL_SHARE, axis=1, method="higher")
    n = n_runs * min(n_features, _INDEPENDENT_FEATURES)
    # The trend of the later volumes is less certain at the first ones, hence the 2.
    is_wide = whole[0] > max(1 + _TRANSIENT**2, 2 * _by_chance(n, 1e6))
    is_local = local[0] > max(_LOCAL_TRANSIENT**2, 2 * _by_chance(n_runs, 1e6))
    if not (is_wide or is_local):
        return 0, 0.0
    sizes = np.sqrt(np.maximum(np.array([whole, local]) - 1, 0))
    # It goes on while it is large, and then while it still falls.
    is_large = sizes > np.maximum(sizes[:, :1] / 2, _TRANSIENT)
    is_fading = (sizes > np.array(_FADED)[:, None]) & (np.diff(sizes, prepend=np.inf) < -0.1)
    goes_on = (is_large | is_fading).any(axis=0)
    return int(np.argmin([*goes_on, False])), float(sizes[0 if is_wide else 1, 0])


def trend_order(seconds: float | None) -> int:
    """Return the order of polynomial that removes drift: 2, and 1 more per 5 minutes past 10."""
    return int(np.clip(np.ceil((seconds or 0) / 300), _TRENDS, 10))
