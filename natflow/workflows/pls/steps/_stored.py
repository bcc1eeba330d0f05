"""A study's series on disk, as the conditions of a PLS."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._blocks import StoredSeries, reading_ahead
from natflow.methods.decomposition._pls_conditions import Condition


def stored_conditions(
    paths: Sequence[Path],
    subjects: Sequence[str] | None,
    conditions: Sequence[str] | None,
    ratings: Sequence[np.ndarray] | None,
) -> list[Condition]:
    """Group the series by condition, in the order of first appearance."""
    series = reading_ahead([StoredSeries(path) for path in paths])
    owners, names = subjects or range(len(series)), conditions or [""] * len(series)
    if {len(owners), len(names), len(ratings or series)} != {len(series)}:
        raise InputError("subjects, conditions and ratings need one entry for each series")
    people, grouped = np.unique(owners, return_inverse=True)[1], []
    for name in dict.fromkeys(names):
        own = [index for index, other in enumerate(names) if other == name]
        if not ratings and len({series[index].shape[0] for index in own}) > 1:
            raise InputError("without ratings, a condition's series must be of one length")
        rated = [ratings[index] for index in own] if ratings else None
        grouped.append(Condition([series[index] for index in own], people[own], rated))
    return grouped
