"""Tests of inter-subject correlation that give their statistic and p together."""

import numpy as np

from natflow.interfaces._kinds import Count, Rate
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SeriesStack
from natflow.methods.correlation._isc import leave_one_out_isc, unit_series
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.nodes._rows import refusing
from natflow.nodes.resampling._thresholds import keep_significant


def _needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.6 + 2 * size.gb, 0.2 + size.gb)


@step(
    {
        "isc": DrawnMap("The mean correlation over pairs of subjects."),
        "p": MapOutput("One-sided p-values, uncorrected."),
        "q": MapOutput("Benjamini-Hochberg adjusted p-values."),
        "significant": MapOutput("True where q is at most fdr."),
        "thresholded": DrawnMap("ISC, 0 where it is not significant."),
        "subjects": "Each subject's correlation with the others' mean (subjects x features).",
        "about": "The result and the method in words.",
    },
    needs=_needs,
)
def isc_test(
    series: SeriesStack, draws: Count | None = None, fdr: Rate = 0.05, seed: int = 0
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
    from natflow.methods.correlation._shift_test import shift_test

    n_subjects, _, n_features = series.shape
    each = -(-(draws or int(min(1e7, 10 * n_features / fdr))) // n_features)
    with refusing():
        test = shift_test(values := series.read(slice(None)), draws=each, seed=seed)
    significant = (q := benjamini_hochberg(test.p)) <= fdr
    n_tested = int(np.isfinite(q).sum())
    about = {
        "finding": f"{n_subjects} subjects were in synchrony at {significant.sum():,} of "
        f"{n_tested:,} features (FDR q ≤ {fdr:g}).",
        "methods": "The mean pairwise inter-subject correlation was tested against circular "
        f"shifts of each subject's series ({each * n_tested:,} null values).",
    }
    return {
        "isc": test.isc,
        "p": test.p,
        "q": q,
        "significant": significant,
        "thresholded": keep_significant(test.isc, significant),
        "subjects": leave_one_out_isc(*unit_series(values)),
        "about": AsJson(about),
    }
