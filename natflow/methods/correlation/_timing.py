"""Faults in time: runs that start early or late, and bursts that all subjects have at once.

S subjects, T volumes, K frequencies, F features.
"""

from dataclasses import dataclass

import numpy as np

# Three times the SD of viewers' own haemodynamic delays, in Song et al.'s films.
_SMALLEST_SECONDS = 1.8
_SMALLEST_VOLUMES = 0.75
_CLEAR_PEAK_SDS = 6
_CLEAR_GAIN_SDS = 2
_SHARE_OF_USUAL_PEAK = 0.4
# As a multiple of the shift null's variance.
_VARIANCE_THAT_MISLEADS = 1.15


def cross_spectra(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each subject's (S, K) cross-spectrum with the others, summed over weighted features.

    ``spectra`` is (S, K, F) and ``weights`` (S, F). The inverse transform has, at lag l, the
    agreement of the subject at time t + l with the others at t.
    """
    # With few features, numpy is quick only if they are not the last axis.
    own = np.ascontiguousarray(spectra.swapaxes(1, 2))
    others = np.conjugate(own.sum(axis=0) - own)
    others *= own
    return (weights.astype(others.dtype)[:, None] @ others)[:, 0]


@dataclass(frozen=True)
class Timing:
    """Each subject's (S,) lag behind the others in volumes, and whether it is clearly off.

    The lag is NaN for someone who agrees with the others at no lag.
    """

    lag: np.ndarray
    mistimed: np.ndarray


def find_timing(curves: np.ndarray, tr: float | None = None) -> Timing:
    """Find the peaks of (S, T) curves of agreement with the others at each circular lag."""
    n_volumes, rows = curves.shape[1], np.arange(len(curves))
    level = np.median(curves, axis=1)
    noise = 1.4826 * np.median(np.abs(curves - level[:, None]), axis=1)
    best = curves.argmax(axis=1)
    before, peak, after = (curves[rows, (best + step) % n_volumes] for step in (-1, 0, 1))
    # Two people's motion spikes also make a peak, but a low one, or in a group that is not in step.
    in_step = np.median(curves[:, 0] - level - _CLEAR_GAIN_SDS * noise) > 0
    lowest = np.maximum(_CLEAR_PEAK_SDS * noise, _SHARE_OF_USUAL_PEAK * np.median(peak - level))
    clear = in_step & (noise > 0) & (peak - level > lowest)
    # The top of the parabola through the peak and its neighbours.
    fraction = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-30)
    lag = np.where(clear, (best + n_volumes // 2) % n_volumes - n_volumes // 2 + fraction, np.nan)
    smallest = max(_SMALLEST_VOLUMES, _SMALLEST_SECONDS / (tr or 1.0))
    gains = peak - curves[:, 0] > _CLEAR_GAIN_SDS * noise
    # A stimulus that repeats has other peaks as high as that at 0, and these are no mistiming.
    return Timing(np.where(gains | (np.abs(lag) < 2), lag, np.nan), gains & (abs(lag) >= smallest))


def shared_bursts(power: np.ndarray) -> np.ndarray:
    """Return the volumes, strongest first, of bursts that would mislead the shift test, if any.

    ``power`` is (S, T): each subject's squared signal, summed over features. If it peaks at the
    same moments, ISC varies more by chance than it does once shifts have moved the peaks apart.
    """
    known = power[power.sum(axis=1) > 0]
    if (n := len(known)) < 2:
        return np.array([], int)
    relative = known / known.mean(axis=1, keepdims=True)
    together = (relative.sum(axis=0) ** 2 - (relative**2).sum(axis=0)) / (n * (n - 1))
    if together.mean() < _VARIANCE_THAT_MISLEADS:
        return np.array([], int)
    order = np.argsort(-together)
    return order[: max(1, int((together > together.max() / 3).sum()))]
