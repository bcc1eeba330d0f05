"""The table of subjects' groups and scores."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._tables import Table, column_key, read_table
from natflow.study._names import spelling_problems, subject_key

__all__ = ["SUBJECT_ALIASES", "Participants", "read_participants", "subject_key"]

SUBJECT_ALIASES = dict.fromkeys(
    ("participant_id", "participant", "subject_id", "subj", "sub", "id"), "subject"
)


class Participants:
    """Subjects' rows, found however their names are spelled."""

    def __init__(self, table: Table, group_column: str | None = None) -> None:
        self.table = table
        self._rows: dict[str, int] = {}
        problems = []
        for index, name in enumerate(table.text("subject")):
            if name is None:
                problems.append(f"{table.where(index)}: has no subject")
            elif (first := self._rows.setdefault(subject_key(name), index)) != index:
                problems.append(f"{table.where(index)}: {name} is on line {table.lines[first]} too")
        column = group_column or "group"
        has_groups = group_column or table.has(column)
        self._groups = table.text(column) if has_groups else [None] * len(table)
        problems += spelling_problems(table, column, self._groups)
        if problems:
            raise InputError(problems[:10])

    def __contains__(self, subject: str) -> bool:
        return subject_key(subject) in self._rows

    @property
    def columns(self) -> list[str]:
        """The columns other than the subject's name."""
        ids = {"subject", *SUBJECT_ALIASES}
        return [name for name in self.table.columns if column_key(name) not in ids]

    @property
    def score_columns(self) -> list[str]:
        """The columns of numbers, other than the group."""
        numeric = self.table.numeric_columns()
        return [name for name in self.columns if name in numeric and column_key(name) != "group"]

    def group(self, subject: str) -> str | None:
        """Return a subject's group, if it has one."""
        return self._groups[self._rows[subject_key(subject)]] if subject in self else None

    def scores(self, subjects: Sequence[str], columns: Sequence[str]) -> np.ndarray:
        """Return (subjects, columns) values; NaN where a subject has no row or no value."""
        values = np.full((len(self.table) + 1, len(columns)), np.nan)
        for place, column in enumerate(columns):
            values[:-1, place] = self.table.numbers(column)
        return values[[self._rows.get(subject_key(subject), -1) for subject in subjects]]


def read_participants(path: str | Path, group_column: str | None = None) -> Participants:
    """Read a table with a row per subject."""
    return Participants(
        read_table(path, required=("subject",), aliases=SUBJECT_ALIASES), group_column
    )
