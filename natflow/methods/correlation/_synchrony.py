"""All that one pass over a condition's series tells. S subjects, T volumes, F features."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import summarise_correlations
from natflow.methods.correlation._isc_subjects import jackknife_interval, means_without, outliers
from natflow.methods.correlation._pooled_null import pool_step
from natflow.methods.correlation._shift_null import shift_null_sd
from natflow.methods.correlation._sources import InMemory, Source, over_blocks, pair_block_size
from natflow.methods.correlation._timing import cross_spectra, find_timing
from natflow.methods.correlation._unit_block import unit_block
from natflow.methods.series._axes import subject_series

_VALUES_AT_ONCE = 500_000


def source_of(series: ArrayLike, fewest: int, name: str = "series") -> Source:
    """Return a user's array as a source, if it has enough subjects."""
    array = subject_series(series)
    if len(array) < fewest or array.shape[1] < 3 or not array.shape[2]:
        raise ValueError(
            f"{name} needs at least {fewest} subjects, 3 volumes and a feature, but has the shape "
            f"{array.shape}"
        )
    return InMemory(array)


def cached_block_size(series: Source) -> int:
    """Return how many features stay in the processor's cache."""
    return int(np.clip(_VALUES_AT_ONCE // (series.shape[0] * series.shape[1]), 48, 512))


def null_sd(spectra: np.ndarray, valid: np.ndarray, n_volumes: int) -> np.ndarray:
    """Return each feature's SD under shifts, NaN where shifting changes nothing."""
    sd = shift_null_sd(spectra, valid, n_volumes)
    return np.where(sd > 1e-7, sd, np.nan)


@dataclass(frozen=True)
class Synchrony:
    """What `synchrony` finds.

    Attributes
    ----------
    reported, mean, null_sd : (F,) array
        The ISC that was asked for; the mean over pairs; and the SD of that mean under shifts.
    interval : (2, F) array
        Jackknife bounds of the mean.
    subjects : (S, F) array
        Leave-one-out ISC.
    timing : (S, T) array
        Agreement with the others at each circular lag, where the others are in synchrony.
    power : (S, T) array
        Each subject's squared signal, summed over features.
    """

    reported: np.ndarray
    mean: np.ndarray
    null_sd: np.ndarray
    interval: np.ndarray
    subjects: np.ndarray
    timing: np.ndarray
    power: np.ndarray


def synchrony(
    series: Source,
    *,
    leave_one_out: bool = False,
    summary: str = "mean",
    level: float = 0.95,
    threads: int = 1,
) -> Synchrony:
    """Read and standardise the series once, for their ISC and all that follows from its sums."""
    n_subjects, n_volumes, n_features = series.shape
    reported, mean, sd = np.empty((3, n_features))
    interval = np.empty((2, n_features), np.float32)
    subjects = np.empty((n_subjects, n_features), np.float32)
    by_pairs, step = summary != "mean" and not leave_one_out, pool_step(n_features)

    def observe(block: slice, values: np.ndarray) -> np.ndarray:
        own = unit_block(values, n_features)
        unit, valid, sums, spectra = own.unit, own.valid, own.sums(), own.spectra()
        reported[block] = mean[block] = sums.mean
        subjects[:, block] = sums.leave_one_out
        sd[block] = null_sd(spectra, valid, n_volumes)
        interval[:, block] = jackknife_interval(sums.own, valid, level)
        if leave_one_out or by_pairs:
            correlations = own.pairs() if by_pairs else subjects[:, block]
            reported[block] = summarise_correlations(correlations, summary)
        # The weights leave the subject out, or noise would peak at lag 0.
        few = slice(-block.start % step, None, step)
        weights = np.fmax(means_without(sums.own[:, few], valid[:, few]), 0)
        power = np.einsum("stf,stf->st", unit[:, :, few], unit[:, :, few])
        timing = np.fft.irfft(cross_spectra(spectra[:, :, few], weights), n_volumes, axis=1)
        return np.array([timing, power])

    size = pair_block_size(series) if by_pairs else cached_block_size(series)
    timing, power = over_blocks(observe, [series], size, threads=threads)
    return Synchrony(reported, mean, sd, interval, subjects, timing, power)


@dataclass(frozen=True)
class SubjectIsc:
    """Each subject's ISC, and who stands out.

    Attributes
    ----------
    isc : (S, F) array
        Correlation with the mean of the others' z-scored series.
    mean : (S,) array
        Its Fisher-z mean over features.
    outlier : (S,) bool array
        The mean is more than 3.5 robust SDs from the subjects' median.
    lag : (S,) array
        Volumes by which the subject's responses follow the others'; NaN if no lag stands out.
    mistimed : (S,) bool array
        The lag is clear, and too long for a haemodynamic delay.
    """

    isc: np.ndarray
    mean: np.ndarray
    outlier: np.ndarray
    lag: np.ndarray
    mistimed: np.ndarray


def subject_isc(series: ArrayLike, *, tr: float | None = None) -> SubjectIsc:
    """Correlate each subject with the others, and look for outliers and mistimed runs.

    The subjects' values depend on each other, so a t-test of them is not valid: use `shift_test`,
    `isc_contrast` or `isc_groups`.

    Parameters
    ----------
    series : (S, T, F) array
    tr : float, optional
        Repetition time in seconds. A run is mistimed from 1.8 s, or without it from 1.8 volumes.

    Returns
    -------
    SubjectIsc
        With ``isc`` (S, F), and ``mean``, ``outlier``, ``lag`` and ``mistimed`` (S,).
    """
    found = synchrony(source_of(series, 2))
    mean, timing = summarise_correlations(found.subjects.T, "fisher"), find_timing(found.timing, tr)
    return SubjectIsc(found.subjects, mean, outliers(mean)[1], timing.lag, timing.mistimed)


@dataclass(frozen=True)
class IscInterval:
    """The mean pairwise ISC and its bounds, each (F,); NaN with fewer than three subjects."""

    isc: np.ndarray
    low: np.ndarray
    high: np.ndarray


def isc_interval(series: ArrayLike, *, level: float = 0.95) -> IscInterval:
    """Give a confidence interval of the mean pairwise ISC, by the jackknife over subjects.

    It is about other people who see this stimulus, and not about other stimuli.

    Parameters
    ----------
    series : (S, T, F) array
    level : float
        The confidence level.

    Returns
    -------
    IscInterval
        With ``isc``, ``low`` and ``high``, each (F,).
    """
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    found = synchrony(source_of(series, 3), level=level)
    return IscInterval(found.mean, *found.interval)
