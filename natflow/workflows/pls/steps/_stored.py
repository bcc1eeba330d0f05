"""A study's series on disk, as the conditions of a PLS."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.methods.decomposition._pls_conditions import Condition

_VALUES_READ_AHEAD = 20_000_000


class _StoredSeries:
    """A series that is open only while it is read, so that thousands can be at hand.

    Reading narrow blocks one by one would cost more than correlating them, so it reads ahead.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._held = path, range(0)
        self.shape = np.load(path, mmap_mode="r").shape
        self.features_ahead = 0

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        volumes, features = index
        wanted = range(self.shape[1])[features]
        if wanted.start not in self._held or wanted.stop > self._held.stop:
            width = len(wanted) * max(self.features_ahead // len(wanted), 1)
            self._held = range(wanted.start, wanted.start + width)
            mapped = np.load(self._path, mmap_mode="r")
            self._values = np.array(mapped[:, self._held.start : self._held.stop])
        first = wanted.start - self._held.start
        return self._values[volumes, first : first + len(wanted)]


def stored_conditions(
    paths: Sequence[Path],
    subjects: Sequence[str] | None,
    conditions: Sequence[str] | None,
    ratings: Sequence[np.ndarray] | None,
) -> list[Condition]:
    """Group the series by condition, in the order of first appearance."""
    series = [_StoredSeries(path) for path in paths]
    features_ahead = _VALUES_READ_AHEAD // sum(each.shape[0] for each in series)
    for each in series:
        each.features_ahead = features_ahead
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
