"""Events: what was shown when."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._tables import Table, read_table
from natflow.study._names import spelling_problems


@dataclass(frozen=True)
class Events:
    """A run's events, in seconds from its first kept volume."""

    onsets: np.ndarray
    durations: np.ndarray
    table: Table

    def labels(self, column: str = "trial_type") -> list[str | None]:
        """Return each event's value in a column, None where it has none."""
        labels = self.table.text(column)
        if problems := list(spelling_problems(self.table, column, labels)):
            raise InputError(problems)
        return labels


def read_events(path: str | Path) -> Events:
    """Read a table with the columns onset and duration; a missing duration is an instant."""
    table = read_table(path, required=("onset", "duration"))
    onsets, durations = table.numbers("onset"), np.nan_to_num(table.numbers("duration"))
    problems = [f"{table.where(i)}: has no onset" for i in np.flatnonzero(np.isnan(onsets))]
    problems += [
        f"{table.where(i)}: has a negative duration" for i in np.flatnonzero(durations < 0)
    ]
    if problems:
        raise InputError(problems[:5])
    return Events(onsets, durations, table)
