"""The one reader of users' tables, and the writer of ours."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np

from natflow._errors import InputError
from natflow.io._cells import Row, is_undecoded, read_rows
from natflow.io._matrix import read_matrix
from natflow.io._numbers import is_missing, looks_numeric, parse_number, uses_decimal_comma

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Table", "column_key", "read_matrix", "read_result_table", "read_table", "write_table"]

_HEADER_WITHIN = 50
_NO_TEXT = ("", "n/a", "#n/a")
# A spreadsheet would run these as formulas.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NAME_COLUMNS = ("subject", "condition", "group", "run", "label", "name", "region", "class", "film")


def column_key(name: str) -> str:
    """Return what is left of a header when case and spacing are ignored."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


class Table:
    """A user's table. Columns are found whatever their case and spacing."""

    def __init__(
        self, path: Path, header: Row, rows: list[Row], aliases: Mapping[str, str]
    ) -> None:
        self.path = path
        self.header_line = header.line
        self.lines = [row.line for row in rows]
        self.columns = tuple(name for name in header.cells if name)
        self._rows = [row.cells for row in rows]
        self._places: dict[str, list[int]] = {}
        for place, name in enumerate(header.cells):
            self._places.setdefault(column_key(name), []).append(place)
        for alias, name in aliases.items():
            if alias in self._places:
                self._places.setdefault(name, self._places[alias])

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, column: str) -> bool:
        """Tell whether the table has this column."""
        return column_key(column) in self._places

    def where(self, index: SupportsIndex) -> str:
        """Return the file and line of a row, for a message."""
        return f"{self.path}, line {self.lines[index]}"

    def cells(self, column: str) -> list[str]:
        """Return a column's cells as written."""
        places = self._places.get(column_key(column))
        if places is None:
            raise InputError(no_such_column(self.path, column, self.columns))
        if len(places) > 1:
            raise InputError(f"{self.path}: has the column {column!r} twice; remove one")
        cells = [row[places[0]] if places[0] < len(row) else "" for row in self._rows]
        for index, cell in enumerate(cells):
            if not cell.isascii() and is_undecoded(cell):
                raise InputError(f"{self.where(index)}: is not UTF-8 text; save the file as UTF-8")
        return cells

    def text(self, column: str) -> list[str | None]:
        """Return a column's texts, None where there is none."""
        return [None if c.lower() in _NO_TEXT else " ".join(c.split()) for c in self.cells(column)]

    def number(self, cell: str) -> float:
        """Return one cell's value by this table's decimal mark; raise ValueError with the cause."""
        return parse_number(cell, self._decimal_comma)

    def numbers(self, column: str) -> np.ndarray:
        """Return a column's values, NaN where there is none."""
        values, problems = np.full(len(self), np.nan), []
        for index, cell in enumerate(self.cells(column)):
            try:
                values[index] = self.number(cell)
            except ValueError as error:
                problems.append(f"{self.where(index)}, column {column}: {error}")
        if problems:
            raise InputError(problems[:5])
        return values

    def numeric_columns(self) -> list[str]:
        """Return the columns that hold mostly numbers; one typo must not hide a column."""
        found = []
        for column in self.columns:
            place = self._places[column_key(column)][0]
            given = [r[place] for r in self._rows if place < len(r) and not is_missing(r[place])]
            if given and 2 * sum(map(looks_numeric, given)) >= len(given):
                found.append(column)
        return found

    @cached_property
    def _decimal_comma(self) -> bool:
        return uses_decimal_comma(cell for row in self._rows for cell in row)


def read_table(
    path: str | Path, required: Sequence[str] = (), aliases: Mapping[str, str] | None = None
) -> Table:
    """Read a table with a header. ``aliases`` maps other spellings of a column to ours."""
    path, aliases = Path(path), aliases or {}
    rows = list(read_rows(path))
    if not rows:
        raise InputError(f"{path}: is empty")
    at = _find_header(rows[:_HEADER_WITHIN], required, aliases)
    header, body = _without_hash(rows[at], rows[at + 1 :]), rows[at + 1 :]
    if any(map(is_undecoded, header.cells)):
        raise InputError(f"{path}, line {header.line}: is not UTF-8 text; save the file as UTF-8")
    # Tables pasted below each other repeat their header.
    body = [row for row in body if row.cells != header.cells]
    if _has_row_numbers(header, body):
        body = [Row(row.line, row.cells[1:]) for row in body]
    table = Table(path, header, body, aliases)
    problems = [no_such_column(path, c, table.columns) for c in required if not table.has(c)]
    wide = [row for row in body if len(row.cells) > len(header.cells)]
    problems += [
        f"{path}, line {row.line}: has {len(row.cells)} fields but the header has "
        f"{len(header.cells)}; a value may contain the separator, as a decimal comma does"
        for row in ([] if problems else wide[:3])
    ]
    if problems or not body:
        raise InputError(problems or f"{path}: has a header but no rows")
    return table


def _without_hash(header: Row, body: list[Row]) -> Row:
    """Drop the mark that numpy puts before a header, unless it heads a column of its own."""
    first, *others = header.cells
    if first == "#" and all(len(row.cells) <= len(others) for row in body):
        return Row(header.line, others)
    return Row(header.line, [first.removeprefix("# "), *others])


def _has_row_numbers(header: Row, body: list[Row]) -> bool:
    """Tell whether each row starts with its number, which R writes without a header cell."""
    numbered = all(row.cells[0] == str(number) for number, row in enumerate(body, 1))
    return numbered and len(body) > 2 and all(len(r.cells) == len(header.cells) + 1 for r in body)


def _find_header(rows: list[Row], required: Sequence[str], aliases: Mapping[str, str]) -> int:
    wanted = {column_key(name) for name in required}
    keys = [{column_key(cell.removeprefix("# ")) for cell in row.cells} for row in rows]
    matches = [len(wanted & (names | {aliases.get(n, n) for n in names})) for names in keys]
    if max(matches):
        return matches.index(max(matches))
    first_data = next((i for i, r in enumerate(rows) if any(map(looks_numeric, r.cells))), 0)
    # A title is set off by an empty line, or is narrower than the table.
    gaps = [i for i in range(1, first_data) if rows[i].line > rows[i - 1].line + 1]
    width = Counter(len(row.cells) for row in rows[first_data:]).most_common(1)[0][0]
    for index in range(gaps[-1] if gaps else 0, len(rows)):
        cells = rows[index].cells
        if len(cells) >= max(width - 1, min(width, 2)) and all(cells[1:]):
            return index
    return 0


def no_such_column(path: Path, column: str, columns: Sequence[str]) -> str:
    """Return the message for a column that a table lacks."""
    guess = difflib.get_close_matches(column, columns, n=1)
    listed = ", ".join(name[:30] for name in columns[:12]) + ", ..." * (len(columns) > 12)
    advice = f"did you mean {guess[0]!r}?" if guess else f"its columns are {listed}"
    return f"{path}: has no column {column!r}; {advice}"


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not looks_numeric(value)
    return f"'{value}" if is_formula else value


def _as_written(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(path: str | Path, table: "DataFrame") -> None:
    """Write a TSV in which no text is a spreadsheet formula."""
    safe = table.rename(columns=_as_text)
    for place, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biuf":
            safe.isetitem(place, safe.iloc[:, place].map(_as_text))
    safe.to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.8g", lineterminator="\n")


def read_result_table(path: str | Path) -> "DataFrame":
    """Read a table that ``write_table`` wrote; names such as 007 stay text."""
    import pandas as pd

    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False, na_values=["n/a"])
    for column in table.columns:
        given = table[column].dropna()
        is_name = column in _NAME_COLUMNS or given.str.match(r"0\d").any()
        if not is_name and given.str.fullmatch(r"[-+]?([\d.]+(e[-+]?\d+)?|inf)").all():
            table[column] = pd.to_numeric(table[column], errors="coerce")
        elif not is_name and given.isin(["True", "False"]).all():
            table[column] = table[column] == "True"
        else:
            table[column] = table[column].map(_as_written, na_action="ignore")
    return table.rename(columns=_as_written)
