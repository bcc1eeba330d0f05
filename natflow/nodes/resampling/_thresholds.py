"""Thresholds of maps. They read finished nulls, so a new threshold draws nothing."""

from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Array, Map, Maps, Rate
from natflow.interfaces._node import SMALL
from natflow.interfaces._outputs import DrawnMap, MapOutput, Outputs, output_path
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


def save_extremes(extremes: np.ndarray, statistic: np.ndarray) -> Path:
    """Write a null's (D, 2) extremes, followed in the file by the map whose null they are."""
    with open(path := output_path("extremes.npy"), "wb") as file:
        np.save(file, extremes)
        np.save(file, statistic)
    return path


def _refusal(problem: str) -> InputError:
    return InputError(f"{Path.cwd().name}: the input {problem}")


def _statistic_of(null: Any, given: np.ndarray) -> np.ndarray:
    """Return the map to compare with a null: the one that it was drawn for, if it tells."""
    if null.ndim != 2 or null.shape[1] != 2:
        raise _refusal(f"'extremes' needs draws x 2 values, but got the shape {null.shape}")
    with open(null.filename, "rb") as file:
        file.seek(null.offset + null.nbytes)
        if not file.peek(1):
            return given
        own = np.load(file)
    # A t, a mean and a sum of the same values are on different scales, but agree in sign.
    if own.shape != given.shape or ((own * given < 0) & (np.abs(own) > 1e-4)).any():
        raise _refusal(
            "'statistic' is not the map whose null is in 'extremes'; connect the output "
            f"'statistic' of {Path(null.filename).parent.name}, and give this map as 'values'"
        )
    return np.where(np.abs(given) > 0, own, given)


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
        The observed statistic. ``sign_flips`` and ``group_permutation`` tell which one they drew
        the null of, so a t map of the same values is tested rightly too.
    extremes
        Its extremes under the null, from every chunk (draws x 2).
    values
        What to keep where significant; by default the statistic.
    alpha
        The family-wise error rate.
    each_side
        Spend ``alpha`` on each direction.
    """
    tested = [_statistic_of(null, statistic) for null in extremes]
    p = family_wise_p(tested[0], np.concatenate(extremes), each_side)
    kept = keep_significant(statistic if values is None else values, p <= alpha)
    return {"thresholded": kept, "p": p}
