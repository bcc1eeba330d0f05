"""Is there synchrony: at all, in which frequency bands, or at individual delays?"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from natflow.interfaces._kinds import Bounds, Count, Positive
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SeriesStack
from natflow.methods.correlation._bands import band_test, filter_bank
from natflow.methods.correlation._lags import lag_test
from natflow.methods.correlation._pooled_null import PooledNull, needed_draws
from natflow.methods.correlation._synchrony import synchrony
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.nodes._rows import refusing
from natflow.nodes.correlation._needs import NULL_GB, null_products, over_series, pair_count
from natflow.nodes.correlation._wording import HERBEC, band_name, burst_notices, shift_methods
from natflow.nodes.resampling._thresholds import keep_significant
from natflow.report._methods import FDR_REFERENCE

Fdr = Annotated[float, Bounds(0.0, 1.0, above=True)]

_THRESHOLDS = {
    "p": MapOutput("One-sided p-values, uncorrected."),
    "q": MapOutput("Benjamini-Hochberg adjusted p-values."),
    "significant": MapOutput("True where q is at most fdr."),
    "about": "The result and the method in words.",
}


def _thresholded(effect: np.ndarray, p: np.ndarray, fdr: float) -> Outputs:
    significant = (q := benjamini_hochberg(p)) <= fdr
    kept = keep_significant(effect, significant)
    return {"p": p, "q": q, "significant": significant, "thresholded": kept}


def _finding(series: SeriesStack, how: str, tested: Outputs, fdr: float) -> str:
    found, known = (np.atleast_2d(x).any(axis=0) for x in (tested["significant"], tested["q"] >= 0))
    return (
        f"For this stimulus, {series.shape[0]} subjects were in synchrony{how} at {found.sum():,} "
        f"of {known.sum():,} features (FDR q ≤ {fdr:g})."
    )


def _two_or_more(series: SeriesStack) -> None:
    if series.shape[0] < 2:
        raise ValueError("the input 'series' needs two or more subjects, but has one")


def _isc_needs(draws: int | None, fdr: float, size: DataSize = TYPICAL) -> Needs:
    products = null_products(size, draws or needed_draws(size.features, fdr))
    return over_series(size, products, 2 * NULL_GB)


@step(
    {
        "isc": DrawnMap("The mean correlation over pairs of subjects."),
        "thresholded": DrawnMap("ISC, 0 where it is not significant."),
        "subjects": "Each subject's correlation with the others' mean (subjects x features).",
        "low": MapOutput("The lower bound of ISC's 95% jackknife interval."),
        "high": MapOutput("Its upper bound."),
        **_THRESHOLDS,
    },
    needs=_isc_needs,
)
def isc_test(
    series: SeriesStack,
    draws: Count | None = None,
    fdr: Fdr = 0.05,
    seed: int = 0,
    num_threads: int = 1,
) -> Outputs:
    """Find where subjects are in synchrony: ISC, tested against circular shifts of their series.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    draws
        Null values, pooled over features; by default as many as ``fdr`` needs.
    fdr
        The false discovery rate.
    seed
        Seed of the draws.

    Examples
    --------
    >>> flow.add(nodes.isc_test(fdr=0.01), series=flow.runs.of("part1"))
    """
    with refusing():
        _two_or_more(series)
    found, draws = (
        synchrony(series, threads=num_threads),
        draws or needed_draws(series.shape[2], fdr),
    )
    p, n_values = PooledNull(found.mean, found.null_sd).p(series, draws, seed, num_threads)
    tested = _thresholded(found.mean, p, fdr)
    about = {
        "finding": _finding(series, "", tested, fdr),
        "methods": "Inter-subject correlation (ISC) was the mean Pearson correlation over pairs of "
        f"subjects (Herbec et al., 2015). {shift_methods(n_values, fdr, seed)}",
        "references": [HERBEC, FDR_REFERENCE],
        "notices": burst_notices(found.power),
    }
    low, high = found.interval
    maps = {"isc": found.mean, "subjects": found.subjects, "low": low, "high": high}
    return maps | tested | {"about": AsJson(about)}


def _band_needs(
    draws: int | None, fdr: float, edges: Sequence[float], size: DataSize = TYPICAL
) -> Needs:
    n_bands = len(edges) - 1 if edges else 5
    each = null_products(size, draws or needed_draws(n_bands * size.features, fdr))
    return over_series(size, n_bands * (each + 2e11 * size.gb), 2 * NULL_GB, copies=2)


@step(
    {
        "isc": DrawnMap("The mean pairwise ISC in each band, slowest first (bands x features)."),
        "thresholded": DrawnMap("ISC, 0 where it is not significant."),
        "bands": "The bands' limits in Hz (bands x 2).",
        **_THRESHOLDS,
    },
    needs=_band_needs,
)
def band_isc(
    series: SeriesStack,
    tr: Positive,
    edges: Sequence[float] = (),
    draws: Count | None = None,
    fdr: Fdr = 0.05,
    seed: int = 0,
    num_threads: int = 1,
) -> Outputs:
    """Find at which time scales subjects are in synchrony: ISC and its test in frequency bands.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    tr
        Repetition time in seconds. A Flow sets it.
    edges
        Limits between adjacent bands in Hz; by default a wavelet filter bank's octaves.
    draws
        Null values for each band, pooled over features; by default as many as ``fdr`` needs.
    fdr
        The false discovery rate, over all bands and features.
    seed
        Seed of the draws.

    Examples
    --------
    >>> flow.add(nodes.band_isc(), series=flow.runs.of("part1"))
    """
    with refusing():
        _two_or_more(series)
        bands, _ = filter_bank(series.shape[1], tr, edges)
    draws = draws or needed_draws(len(bands) * series.shape[2], fdr)
    found = band_test(series, tr, edges, draws, seed, num_threads)
    tested = _thresholded(found.isc, found.p, fdr)
    bank = (
        "fourth-order Butterworth gains" if edges else "a stationary Daubechies-4 wavelet transform"
    )
    about = {
        "finding": _finding(series, " in at least one frequency band", tested, fdr),
        "methods": f"The series were split into frequency bands by {bank} "
        f"({', '.join(band_name(*band) for band in bands)}). Each band's mean pairwise ISC was "
        f"tested against circular shifts (at least {draws:,} null values pooled over the map), at "
        f"a false discovery rate of q = {fdr:g} over all bands together.",
        "references": [FDR_REFERENCE],
    }
    return {"isc": found.isc, "bands": bands, **tested, "about": AsJson(about)}


def _lag_needs(
    draws: int | None, fdr: float, tr: float | None, seconds: float | None, size: DataSize = TYPICAL
) -> Needs:
    null = null_products(size, draws or needed_draws(size.features, fdr), pair_count(size))
    curves_gb = 8e-9 * size.features * (seconds or 10) / (tr or 1)
    tables = 250 * pair_count(size) * size.volumes * size.features
    return over_series(size, 2 * null + tables, 2 * NULL_GB + curves_gb)


@step(
    {
        "excess": DrawnMap(
            "The pairs' mean highest correlation at any lag, less its chance level."
        ),
        "thresholded": DrawnMap("That excess, 0 where it is not significant."),
        "by_lag": MapOutput("The mean leave-one-out ISC at each lag (lags x features)."),
        "lags": "The lags in seconds; at a positive one, a subject follows the others.",
        "best_lag": "Each subject's best lag against the others' mean (subjects x features).",
        **_THRESHOLDS,
    },
    needs=_lag_needs,
)
def lagged_isc(
    series: SeriesStack,
    tr: Positive,
    seconds: Positive,
    draws: Count | None = None,
    fdr: Fdr = 0.05,
    seed: int = 0,
    num_threads: int = 1,
) -> Outputs:
    """Find where subjects are in synchrony if each may respond a little earlier or later.

    Every shift of the null picks its best lags afresh, so the p-values allow for that choice.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    tr
        Repetition time in seconds. A Flow sets it.
    seconds
        The longest lag either way: from one volume to a tenth of the run.
    draws
        Null values, pooled over features; by default as many as ``fdr`` needs.
    fdr
        The false discovery rate.
    seed
        Seed of the draws.

    Examples
    --------
    >>> flow.add(nodes.lagged_isc(seconds=4), series=flow.runs.of("part1"))
    """
    draws = draws or needed_draws(series.shape[2], fdr)
    with refusing():
        _two_or_more(series)
        found = lag_test(series, tr, seconds, draws, seed, num_threads)
    tested, longest = (
        _thresholded(excess := found.peak - found.chance, found.p, fdr),
        found.lags[-1],
    )
    about = {
        "finding": _finding(series, f" at lags of up to {longest:g} s", tested, fdr),
        "methods": "To allow for individual delays, each pair's highest correlation at circular "
        f"lags of up to {longest:g} s either way was averaged over pairs. It was tested against "
        f"circular shifts with the same choice of lags in every draw (at least {draws:,} null "
        f"values pooled over the map), at a false discovery rate of q = {fdr:g}.",
        "references": [FDR_REFERENCE],
    }
    curves = {"by_lag": found.isc, "lags": found.lags, "best_lag": found.best_lag}
    return {"excess": excess, **curves, **tested, "about": AsJson(about)}
