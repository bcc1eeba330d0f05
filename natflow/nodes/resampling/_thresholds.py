"""Thresholds of maps. They read finished nulls, so a new threshold draws nothing."""

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Array, Map, Maps, Rate
from natflow.interfaces._node import SMALL
from natflow.interfaces._outputs import DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.methods.correlation._isc_difference import family_wise_p
from natflow.methods.resampling._fdr import benjamini_hochberg


def keep_significant(values: np.ndarray, significant: np.ndarray) -> np.ndarray:
    """Return the values with 0 where they are not significant; NaN stays NaN."""
    return np.where(significant | np.isnan(values), values, 0)


@step(
    {
        "thresholded": DrawnMap("The statistic, 0 where it is not significant."),
        "q": MapOutput("Benjamini-Hochberg adjusted p-values."),
    },
    needs=SMALL,
)
def fdr_threshold(statistic: Maps, p: Maps, fdr: Rate = 0.05) -> Outputs:
    """Keep a map's values where Benjamini and Hochberg's procedure finds them significant.

    Parameters
    ----------
    statistic
        The values to keep where they are significant.
    p
        Their uncorrected p-values; NaN is no test.
    fdr
        The false discovery rate.

    Examples
    --------
    >>> test = flow.add(nodes.isc_test(), series=flow.runs.of("part1"))
    >>> strict = flow.add(nodes.fdr_threshold(fdr=0.001), statistic=test["isc"], p=test["p"])
    """
    q = benjamini_hochberg(p)
    return {"thresholded": keep_significant(statistic, q <= fdr), "q": q}


def _check_extremes(nulls: list[np.ndarray]) -> None:
    for null in nulls:
        if null.ndim != 2 or null.shape[1] != 2:
            raise InputError(
                "family_wise_threshold: the input 'extremes' needs arrays of draws x 2 values, "
                f"but got one of the shape {null.shape}"
            )


@step(
    {
        "thresholded": DrawnMap("The values, 0 where they are not significant."),
        "p": MapOutput("P-values corrected by the maximum statistic."),
    },
    needs=SMALL,
)
def family_wise_threshold(
    statistic: Map,
    extremes: list[Array],
    values: Map | None = None,
    alpha: Rate = 0.05,
    each_side: bool = False,
) -> Outputs:
    """Keep a map's values where the statistic passes the null of its maximum over the map.

    Parameters
    ----------
    statistic
        The observed statistic: the very one whose null was drawn.
    extremes
        Its extremes under the null, from every chunk (draws x 2).
    values
        What to keep where significant; by default the statistic.
    alpha
        The family-wise error rate.
    each_side
        Spend ``alpha`` on each direction.
    """
    _check_extremes(extremes)
    p = family_wise_p(statistic, np.concatenate(extremes), each_side)
    kept = keep_significant(statistic if values is None else values, p <= alpha)
    return {"thresholded": kept, "p": p}
