"""Contrasts between conditions: from a table, or the levels of a study's factors."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.io._numbers import looks_numeric
from natflow.io._tables import Table, column_key, read_table
from natflow.study._study import Study

_ALIASES = {"conditions": "condition", "task": "condition"}


class Contrasts(NamedTuple):
    """K named contrasts, as a (C, K) matrix with rows in the order of the study's conditions.

    ``ignored`` names a table's columns of text, such as remarks.
    """

    names: tuple[str, ...]
    matrix: np.ndarray
    ignored: tuple[str, ...] = ()


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)


def _as_in_study(name: str, conditions: Sequence[str]) -> str:
    """Return the one condition that ``name`` spells, whatever its case and spacing."""
    alike = [each for each in conditions if column_key(each) == column_key(name)]
    return alike[0] if len(alike) == 1 else name


def _rows_by_condition(table: Table, conditions: Sequence[str]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for index, name in enumerate(table.text("condition")):
        if name is None:
            raise InputError(f"{table.where(index)}: names no condition")
        rows[_as_in_study(name, conditions)].append(index)
    return dict(rows)


def _misfits(
    table: Table, rows: dict[str, list[int]], conditions: Sequence[str], others_allowed: bool
) -> Iterator[str]:
    misfit = "the contrast table does not fit the conditions"
    if missing := [name for name in conditions if name not in rows]:
        yield (
            f"{table.path}: {misfit}: it has no row for {_quoted(missing)}; add one, or choose "
            "conditions with --conditions"
        )
    unknown = [name for name in rows if name not in conditions]
    if unknown and not others_allowed:
        yield (
            f"{table.where(rows[unknown[0]][0])}: {misfit}: the study has no {_quoted(unknown)}, "
            f"only {_quoted(conditions)}"
        )
    for name, indices in rows.items():
        if len(indices) > 1:
            yield f"{table.where(indices[1])}: is a second row for the condition {name!r}"


def _read_with_conditions(path: str | Path) -> Table:
    try:
        table = read_table(path, ("condition",), _ALIASES)
    except InputError as error:
        if "has no column" not in str(error):
            raise
        # R and pandas leave the column of row names without a header.
        return read_table(path, aliases={"": "condition"})
    unnamed = table.cells("") if table.has("") else []
    row_numbers = ([str(first + row) for row in range(len(table))] for first in (0, 1))
    if any(unnamed) and unnamed not in row_numbers:
        raise InputError(f"{path}: a column has no name; give each contrast one")
    return table


def read_contrasts(
    path: str | Path, conditions: Sequence[str], others_allowed: bool = False
) -> Contrasts:
    """Read a table with a ``condition`` column and a column of weights per contrast.

    With ``others_allowed``, rows of conditions that are not analysed are passed over.
    """
    table = _read_with_conditions(path)
    others = [name for name in table.columns if column_key(name) not in ("condition", *_ALIASES)]
    names = [name for name in others if any(map(looks_numeric, table.cells(name)))]
    if not table.has("condition") or not names:
        raise InputError(
            f"{path}: a contrast table needs a 'condition' column with a row for each of "
            f"{_quoted(conditions)}, and a named column of weights for each contrast"
        )
    rows = _rows_by_condition(table, conditions)
    if problems := list(_misfits(table, rows, conditions, others_allowed)):
        raise InputError(problems)
    order = [rows[name][0] for name in conditions]
    matrix = np.column_stack([table.numbers(name)[order] for name in names])
    problems = [
        f"{table.where(order[row])}: has no weight for the contrast {names[column]!r}; write 0 "
        "where a condition takes no part"
        for row, column in np.argwhere(~np.isfinite(matrix))[:5]
    ]
    problems += [
        f"{path}: the contrast {name!r} is zero for every analysed condition; remove it"
        for name, weights in zip(names, matrix.T, strict=True)
        if not weights.any()
    ]
    if problems:
        raise InputError(problems)
    return Contrasts(tuple(names), matrix, tuple(name for name in others if name not in names))


def _levels_in_column(table: Table, factor: str, conditions: Sequence[str]) -> list[str]:
    levels: dict[str | None, str] = {}
    cells = zip(table.text("condition"), table.text(factor), strict=True)
    for index, (condition, level) in enumerate(cells):
        if condition not in conditions:
            continue
        if level is None:
            raise InputError(f"{table.where(index)}: has no level of the factor {factor!r}")
        if levels.setdefault(condition, level) != level:
            raise InputError(
                f"{table.where(index)}: the condition {condition!r} has {factor} "
                f"{levels[condition]!r} and {level!r}; make each combination of levels a "
                "condition of its own"
            )
    return [levels[condition] for condition in conditions]


def factor_levels(study: Study, factors: Sequence[str]) -> list[list[str]]:
    """Return, for each factor, each condition's level.

    Levels come from the study table's columns, or else from names such as ``circus_first``.
    """
    absent = list(factors)
    if study.source.is_file():
        table = read_table(study.source, ("condition",), _ALIASES)
        if not (absent := [factor for factor in factors if not table.has(factor)]):
            return [_levels_in_column(table, factor, study.conditions) for factor in factors]
    parts = [re.split(r"[\s_-]+", condition) for condition in study.conditions]
    if len(absent) < len(factors) or any(len(each) != len(factors) for each in parts):
        raise InputError(
            f"{study.source}: has no column for the factor {_quoted(absent)}; add one, name each "
            f"condition {'_'.join(factors).upper()}, or pass --contrast-table"
        )
    return [list(levels) for levels in zip(*parts, strict=True)]
