"""One condition's ISC, and its shift null and bootstrap as steps of their own."""

from pathlib import Path
from typing import Literal

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Array, Count, FromNpz, Rate
from natflow.interfaces._node import SMALL, TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, AsNpz, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SamplingStack, SeriesStack
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._isc_subjects import percentile_interval, weighted_isc
from natflow.methods.correlation._pooled_null import PooledNull, block_size, pool_step
from natflow.methods.correlation._sources import over_blocks
from natflow.methods.correlation._synchrony import synchrony
from natflow.methods.resampling._draws import bootstrap_counts, p_from_hits
from natflow.nodes._rows import refusing
from natflow.nodes.correlation._needs import (
    NULL_GB,
    PRODUCTS_PER_MINUTE,
    null_products,
    over_series,
    pair_count,
)


def _isc_needs(summary: str, size: DataSize = TYPICAL) -> Needs:
    by_pairs = (summary != "mean") * pair_count(size) * size.features * (8 * size.volumes + 1000)
    return over_series(size, by_pairs)


@step(
    {
        "isc": DrawnMap("The group's ISC."),
        "subjects": "Each subject's correlation with the others' mean (subjects x features).",
        "low": MapOutput("The lower bound of the mean pairwise ISC's 95% jackknife interval."),
        "high": MapOutput("Its upper bound."),
        "timing": "Each subject's agreement with the others at each lag (subjects x volumes).",
        "power": "Each subject's squared signal, summed over features (subjects x volumes).",
        "observed": "The mean pairwise ISC and its SD under shifts (2 x features).",
        "sample": "Of a large map, the series of the features whose shifts make up the null.",
    },
    needs=_isc_needs,
)
def isc(
    series: SeriesStack,
    leave_one_out: bool = False,
    summary: Literal["mean", "fisher", "median"] = "mean",
    keep_sample: bool = False,
    num_threads: int = 1,
) -> Outputs:
    """Compute inter-subject correlation at each feature, for the group and for each subject.

    A subject whose series is flat or has a missing value is left out at that feature. For
    p-values, use ``isc_test``.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    leave_one_out
        Correlate each subject with the others' mean, instead of with each other subject.
    summary
        How the correlations become one value.
    keep_sample
        Write ``sample``, so that ``shift_null`` need not read the series again.

    Examples
    --------
    >>> flow.add(nodes.isc(leave_one_out=True), series=flow.runs.of("part1"))
    """
    every = pool_step(series.shape[2])
    sampling = SamplingStack(series, every, Path.cwd()) if keep_sample and every > 1 else None
    found = synchrony(
        sampling or series, leave_one_out=leave_one_out, summary=summary, threads=num_threads
    )
    return {
        "isc": found.reported,
        "subjects": found.subjects,
        "low": found.interval[0],
        "high": found.interval[1],
        "timing": found.timing,
        "power": found.power,
        "observed": np.array([found.mean, found.null_sd]),
        "sample": sampling.paths if sampling else [],
    }


def _null_needs(draws: int, size: DataSize = TYPICAL) -> Needs:
    gb = over_series(size, gb=NULL_GB, threads=1).gb
    return Needs(gb, 0.01 + null_products(size, draws) / PRODUCTS_PER_MINUTE)


@step(
    {"counts": "How many null values were drawn, and how many reach each feature (.npz)."},
    needs=_null_needs,
)
def shift_null(
    series: SeriesStack,
    observed: Array,
    sample: list[Path] | None = None,
    draws: Count = 10_000_000,
    standardise: bool = True,
    seed: int = 0,
    chunk: int = 0,
    n_chunks: Count = 1,
) -> Outputs:
    """Draw the circular-shift null of the mean pairwise ISC, or one chunk of it.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    observed, sample
        The outputs of these names of the ``isc`` node.
    draws
        Null values over all chunks, pooled over features.
    standardise
        Divide each feature by its own null SD before pooling.
    seed
        Seed of the draws.
    chunk, n_chunks
        Which part of the work to do, from 0, and of how many.
    """
    if observed.shape != (2, series.shape[2]):
        raise InputError(
            f"{Path.cwd().name}: the input 'observed' needs the output of that name of the isc "
            f"node, of the shape (2, {series.shape[2]}), but got the shape {observed.shape}"
        )
    null = PooledNull.of_isc(observed[0], observed[1], standardise)
    with refusing():
        pool = SeriesStack(sample) if sample else None
        hits, n_values = null.count(
            series, draws, seed, sample=pool, chunk=chunk, n_chunks=n_chunks
        )
    return {"counts": AsNpz(hits=hits, draws=n_values)}


@step({"p": MapOutput("One-sided p-values."), "about": "The number of null values."}, needs=SMALL)
def pooled_p(counts: list[FromNpz]) -> Outputs:
    """Turn the counts of a shift null's chunks into p-values.

    Parameters
    ----------
    counts
        The output of every chunk of ``shift_null``.
    """
    hits, draws = (sum(chunk[key] for chunk in counts) for key in ("hits", "draws"))
    return {"p": p_from_hits(hits, draws), "about": AsJson({"draws": int(draws)})}


def _bootstrap_needs(bootstraps: int, size: DataSize = TYPICAL) -> Needs:
    each = 300 + min(pair_count(size), size.runs * size.volumes)
    return over_series(size, 2 * bootstraps * size.features * each, gb=0.3, threads=1)


@step(
    {
        "low": MapOutput("The lower bound of the mean pairwise ISC."),
        "high": MapOutput("Its upper bound."),
    },
    needs=_bootstrap_needs,
)
def isc_bootstrap(
    series: SeriesStack, bootstraps: Count = 1000, level: Rate = 0.95, seed: int = 0
) -> Outputs:
    """Give percentile intervals of the mean pairwise ISC by resampling subjects.

    With few subjects they are too narrow. The jackknife intervals of ``isc`` are not.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    bootstraps
        Samples of subjects.
    level
        The confidence level.
    seed
        Seed of the draws.
    """
    counts = bootstrap_counts(seed, "bootstrap", range(bootstraps), series.shape[0])
    bounds = np.empty((2, series.shape[2]), np.float32)

    def resample(block: slice, values: np.ndarray) -> None:
        bounds[:, block] = percentile_interval(weighted_isc(*unit_series(values), counts), level)

    size = min(block_size(*series.shape[:2]), max(1, 20_000_000 // bootstraps))
    over_blocks(resample, [series], size)
    return {"low": bounds[0], "high": bounds[1]}
