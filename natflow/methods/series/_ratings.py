"""Ratings on the scanner's clock. N ratings, T volumes."""

import numpy as np

_OVERSAMPLING = 16


def _bridged(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    return np.interp(times, times[known], values[known])


def _sinc(onsets: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Interpolate evenly spaced values; continuing their slope keeps the ends from ringing."""
    step = (onsets[-1] - onsets[0]) / (len(onsets) - 1)
    position = np.clip((times - onsets[0]) / step, 0, len(onsets) - 1)
    reach = 64
    padded = np.pad(values - values.mean(), reach, mode="reflect", reflect_type="odd")
    nearby = position.astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    distance = position[:, None] - nearby
    kernel = np.sinc(distance) * np.sinc(distance / reach)
    return values.mean() + (kernel * padded[nearby + reach]).sum(axis=1)


def resample_ratings(
    onsets: np.ndarray, values: np.ndarray, n_volumes: int, tr: float
) -> np.ndarray:
    """Return (T,) ratings at the volumes' onsets, NaN in gaps, from (N,) ascending samples.

    Faster ratings are averaged around each volume, evenly spaced slower ones are
    sinc-interpolated, and uneven ones are joined by lines.
    """
    times = np.arange(n_volumes) * tr
    steps = np.diff(onsets)
    step = float(np.median(steps))
    known = ~np.isnan(values)
    ticks = np.round((onsets - onsets[0]) / step)
    on_grid = bool(np.abs(onsets - onsets[0] - ticks * step).max() < 0.1 * step)
    if step < 0.75 * tr:
        # The small extra keeps a sample halfway between two volumes from depending on rounding.
        volume = np.floor(onsets / tr + 0.5 + 1e-9).astype(int)
        used = known & (volume >= 0) & (volume < n_volumes)
        counts = np.bincount(volume[used], minlength=n_volumes)
        sums = np.bincount(volume[used], values[used], minlength=n_volumes)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    if on_grid:
        # A row that is absent from an even grid is a gap, like one marked n/a.
        full = np.full(int(ticks[-1]) + 1, np.nan)
        full[ticks.astype(int)] = values
        onsets, values = np.linspace(onsets[0], onsets[-1], len(full)), full
        known = ~np.isnan(values)
        resampled = _sinc(onsets, _bridged(onsets, values), times)
    else:
        resampled = np.interp(times, onsets[known], values[known])
    return np.where(np.interp(times, onsets, known) > 0.5, resampled, np.nan)


def hold_ratings(
    onsets: np.ndarray, durations: np.ndarray, values: np.ndarray, n_volumes: int, tr: float
) -> np.ndarray:
    """Return the (T,) rating of the stretch that each volume begins in, NaN outside all."""
    times = np.arange(n_volumes) * tr + 1e-6
    stretch = np.searchsorted(onsets, times) - 1
    inside = (stretch >= 0) & (times < (onsets + durations)[stretch])
    return np.where(inside, values[stretch], np.nan)


def mean_of_raters(ratings: np.ndarray) -> np.ndarray:
    """Return the (T,) mean of (raters, T) ratings over those who rated each volume."""
    with np.errstate(invalid="ignore"):
        return np.nansum(ratings, axis=0) / np.count_nonzero(~np.isnan(ratings), axis=0)


def convolve_hrf(ratings: np.ndarray, tr: float) -> np.ndarray:
    """Convolve (T,) ratings with SPM's haemodynamic response; gaps stay gaps."""
    from nilearn.glm.first_level import spm_hrf

    filled = _bridged(np.arange(len(ratings)), ratings)
    response = spm_hrf(tr, _OVERSAMPLING)
    fine = np.interp(
        np.arange(len(filled) * _OVERSAMPLING) / _OVERSAMPLING, range(len(filled)), filled
    )
    convolved = np.convolve(fine - fine[0], response)[: len(fine) : _OVERSAMPLING] + fine[0]
    return np.where(np.isnan(ratings), np.nan, convolved)
