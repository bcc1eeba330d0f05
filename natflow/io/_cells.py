"""Delimited text and workbooks as rows of trimmed text, however they were saved."""

import codecs
import csv
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from natflow._errors import InputError

MAX_TABLE_BYTES = 50_000_000
_MAX_WORKBOOK_CELLS = 5_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\x1a\u200b\u200e\u200f\ufeff]")
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Row(NamedTuple):
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]


def decode_text(raw: bytes) -> str:
    """Decode by the byte-order mark, or as UTF-8; other bytes are kept for ``is_undecoded``."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    head = raw[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return raw.decode(encoding, "replace")
    return raw.decode("utf-8-sig", "surrogateescape")


def is_undecoded(text: str) -> bool:
    """Tell whether the text has bytes of a legacy code page, which cannot be guessed safely."""
    return _UNDECODED.search(text) is not None


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row is a comment. A spreadsheet's #N/A or #DIV/0! is a value."""
    return cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0]{3,}[!?]|#N/A", cells[0])


def read_rows(path: Path, max_bytes: int = MAX_TABLE_BYTES) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    raw = read_bytes(path, max_bytes)
    rows: Iterable[tuple[int, list[str]]]
    if raw.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(path, max_bytes)
    elif raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls workbook; save it as .xlsx or .tsv")
    else:
        rows = _text_rows(path, decode_text(raw))
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path}: is a link without content; fetch it (datalad get) or mend it")
    if not path.is_file():
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'does not exist'}")
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: is larger than the limit of {max_bytes // 10**6} MB")
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = _gunzip(path, max_bytes)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None
    return raw


def _gunzip(path: Path, max_bytes: int) -> bytes:
    import gzip
    import zlib

    try:
        with gzip.open(path) as file:
            raw = file.read(max_bytes + 1)
    except (EOFError, zlib.error):
        raise InputError(f"{path}: is a truncated or damaged gzip file") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: unpacks to more than the limit of {max_bytes // 10**6} MB")
    return raw


def _text_rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 10:
        raise InputError(f"{path}: is a binary file, not a table; give a .tsv, .csv or .xlsx file")
    if not text.isascii() or any(control in text for control in "\x00\x1a\x1b"):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    separator = _separator(path, list(islice(filter(str.strip, _lines(text)), 60)))
    if separator == " ":
        lines: Iterable[str] = (line.strip() + "\n" for line in _lines(text))
    else:
        lines = _lines(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num - line > 20 or (reader.line_num > line and _swallowed(cells)):
                raise InputError(f'{path}, line {line}: a quote (") opens and is not closed')
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: is not a table row ({error})") from None


def _swallowed(cells: list[str]) -> bool:
    """Tell whether the last cell ran to the end of the file."""
    return bool(cells) and cells[-1].endswith(("\n", "\r"))


def _lines(text: str) -> Iterator[str]:
    """Yield the lines, with code fences and Excel's separator hint left blank."""
    for match in _LINE.finditer(text):
        line = match.group()
        yield "\n" if line.startswith(("```", "sep=")) else line


def _separator(path: Path, lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "q", line).strip(" \r\n") for line in lines]
    for separator in "\t;,|":
        having = [line for line in lines if separator in line]
        if 2 * len(having) < len(lines) or not having:
            continue
        if separator != ",":
            return separator
        if all(_COMMA_NUMBER.fullmatch(line) for line in having):
            # No header names two columns, so this is one column with decimal commas.
            bare_pairs = len(having) == len(lines) and path.suffix.lower() == ".csv"
            return "," if bare_pairs else "\t"
        if not all(re.search(r"\d,\d+\S* +\S", line) for line in having):
            return ","
    widths = Counter(len(line.split()) for line in lines)
    return " " if lines and widths.most_common(1)[0][0] > 1 else "\t"


def _workbook_rows(path: Path, max_bytes: int) -> list[tuple[int, list[str]]]:
    """Return the rows of the first visible sheet that has any."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > 4 * max_bytes:
                raise InputError(f"{path}: unpacks to more than {4 * max_bytes // 10**6} MB")
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = _sheet_rows(path, sheet.iter_rows(values_only=True))
                if sheet.sheet_state == "visible" and rows:
                    return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl lets zip, XML and key errors through
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error})") from None
    return []


def _sheet_rows(path: Path, values: Iterable[tuple[object, ...]]) -> list[tuple[int, list[str]]]:
    rows, n_cells = [], 0
    for line, row in enumerate(values, 1):
        if (n_cells := n_cells + max(len(row), 1)) > _MAX_WORKBOOK_CELLS:
            raise InputError(f"{path}: has more than {_MAX_WORKBOOK_CELLS:,} cells")
        if any(value is not None for value in row):
            texts = ("" if value is None else _INVISIBLE.sub("", str(value)) for value in row)
            rows.append((line, [unicodedata.normalize("NFC", text) for text in texts]))
    return rows
