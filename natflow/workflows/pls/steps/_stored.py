"""A study's series on disk, as the conditions of a PLS."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._blocks import StoredSeries
from natflow.methods.decomposition._pls_conditions import Condition

_VALUES_READ_AHEAD = 20_000_000


class _ReadingAhead:
    """A series on disk. Reading narrow blocks one by one would cost more than correlating them."""

    def __init__(self, path: Path) -> None:
        self._file, self._held = StoredSeries(path), range(0)
        self.shape, self.features_ahead = self._file.shape, 0

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        volumes, features = index
        wanted = range(self.shape[1])[features]
        if wanted.start not in self._held or wanted.stop > self._held.stop:
            width = len(wanted) * max(self.features_ahead // len(wanted), 1)
            self._held = range(wanted.start, min(wanted.start + width, self.shape[1]))
            self._values = np.empty((self.shape[0], len(self._held)), np.float32)
            self._file.read(slice(self._held.start, self._held.stop), self._values)
        first = wanted.start - self._held.start
        return self._values[volumes, first : first + len(wanted)]


def stored_conditions(
    paths: Sequence[Path],
    subjects: Sequence[str] | None,
    conditions: Sequence[str] | None,
    ratings: Sequence[np.ndarray] | None,
) -> list[Condition]:
    """Group the series by condition, in the order of first appearance."""
    series = [_ReadingAhead(path) for path in paths]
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
