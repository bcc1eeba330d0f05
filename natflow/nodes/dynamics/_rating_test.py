"""A time course against the stimulus's ratings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from natflow.interfaces._kinds import Array, Rate, RunLabels, Series
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.methods.dynamics import _rating_test
from natflow.nodes._rows import refusing
from natflow.nodes.resampling._thresholds import keep_significant
from natflow.study._names import natural_order


def _needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.2 + 2 * size.run_gb, 0.01 + size.run_gb, small=size.run_gb < 0.005)


def _by_subject(ratings: list[np.ndarray], labels: Sequence[dict[str, Any]]) -> list[np.ndarray]:
    """Put each subject's ratings end to end, in the order in which their runs are joined."""
    if any(rating.ndim != 1 for rating in ratings):
        raise ValueError("the input 'ratings' needs one value for each volume")
    if len({run["condition"] for run in labels}) > 1:
        raise ValueError("the input 'ratings' needs those of one condition; choose it with .of()")
    parts: dict[str, list[np.ndarray]] = {}
    for place in sorted(range(len(labels)), key=lambda n: natural_order(labels[n]["run"])):
        parts.setdefault(labels[place]["subject"], []).append(ratings[place])
    return [np.concatenate(own) for own in parts.values()] or ratings


@step(
    {
        "statistic": DrawnMap("Pearson's correlation of the course with the rating."),
        "p": MapOutput("Two-sided family-wise p-values."),
        "p_uncorrected": MapOutput("P-values of each feature by itself."),
        "significant": MapOutput("True where p is at most alpha."),
        "thresholded": DrawnMap("The correlation, 0 where it is not significant."),
        "rating": "The mean z-scored rating in each window.",
        "about": "The result and the method in words.",
    },
    needs=_needs,
)
def rating_test(
    course: Series,
    ratings: list[Array],
    windows: Array | None = None,
    alpha: Rate = 0.05,
    runs: RunLabels | None = None,
) -> Outputs:
    """Find where a time course rises and falls with a rating, against all shifts of the rating.

    Parameters
    ----------
    course
        Time x features, such as the course of ``synchrony_course``.
    ratings
        A value per volume for each run, as from ``load_ratings``. Each subject's are z-scored, and
        then they are averaged.
    windows
        The volumes that each row of the course spans. By default a row is a volume.
    alpha
        The family-wise error rate.
    runs
        Whose each rating is. A Flow sets it.

    Examples
    --------
    >>> film = flow.runs.of("part1")
    >>> synchrony = flow.add(nodes.synchrony_course(measure="pattern", draws=100), series=film)
    >>> arousal = flow.each(nodes.load_ratings(column="arousal"), run=film)
    >>> flow.add(nodes.rating_test(), course=synchrony, ratings=arousal)
    """
    with refusing():
        rating = _rating_test.mean_rating(_by_subject(ratings, (runs or {}).get("ratings", ())))
        test = _rating_test.rating_test(course, rating, windows)
    significant = test.p <= alpha
    about = {
        "finding": f"The course follows the rating at {significant.sum():,} of "
        f"{np.isfinite(test.p).sum():,} features (family-wise p ≤ {alpha:g}). The test generalises "
        "over moments of this stimulus, for these people.",
        "methods": "The subjects' ratings were z-scored and averaged over subjects and within each "
        "window. Their Pearson correlation with each course was tested against all circular "
        "shifts of the rating (two-sided), and the largest correlation at each shift gave "
        "family-wise p-values.",
    }
    return {
        "statistic": test.r,
        "p": test.p,
        "p_uncorrected": test.p_uncorrected,
        "significant": significant,
        "thresholded": keep_significant(test.r, significant),
        "rating": test.rating,
        "about": AsJson(about),
    }
