"""The names of a volume atlas's regions, from a list in one of the usual layouts."""

import re
import shlex
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from natflow._errors import InputError
from natflow.io._cells import decode_text, is_undecoded, read_bytes, read_rows
from natflow.io._image_files import reading, require_content
from natflow.io._numbers import looks_numeric

_ENDINGS = (".tsv", ".txt", ".csv", ".xml", ".nii.txt", "_labels.tsv", "_labels.txt", "_labels.csv")
_VALUE_HEADERS = (
    *("index", "id", "value", "roilabel", "roiid", "regionid", "labelid", "parcelid", "key"),
    *("label", "number", "no", "idx", "code", "roi", "region", "parcel"),
)
_NAME_HEADERS = (
    *("name", "roiname", "labelname", "regionname", "parcelname", "structname", "names"),
    *("region", "label", "labels", "parcel", "roi", "structure", "area", "abbreviation"),
)
_BACKGROUND = ("background", "unknown", "none", "???", "clear label")
# A comment, or the frame of AFNI's label table.
_REMARK = re.compile(r"#|</?[A-Z_]+>?$|ni_\w+=")
_MAX_BYTES, _MRICRON_COLOURS_BYTES = 5_000_000, 768


class _List(NamedTuple):
    """Names, and the columns that may number them. ``is_numbered`` says that one of them does."""

    names: list[str]
    numbers: list[list[str]]
    is_numbered: bool


def label_list_beside(atlas: Path) -> Path | None:
    """Return the list that shares an atlas's name, as aal.txt does with aal.nii.gz."""
    endings = r"(\+(tlrc|orig))?\.(nii|mg[hz]|img|hdr|head|brik)(\.gz)?$"
    stem = re.sub(endings, "", atlas.name, flags=re.IGNORECASE)
    for path in (atlas.with_name(stem + ending) for ending in (*_ENDINGS, ".lut")):
        size = path.stat().st_size if path.is_file() else 0
        if size and (path.suffix, size) != (".lut", _MRICRON_COLOURS_BYTES):
            return path
    return None


def _is_integer(text: str) -> bool:
    return re.fullmatch(r"-?[0-9]{1,9}(\.0*)?", text) is not None


def _is_figure(text: str) -> bool:
    """Tell whether a cell is a number or a colour, and so no name."""
    return looks_numeric(text) or re.fullmatch(r"#[0-9a-fA-F]{6,8}", text) is not None


def _from_xml(path: Path) -> _List:
    """Read FSL's and AAL's XML. A probabilistic FSL atlas numbers its regions from 0."""
    with reading(path):
        if path.stat().st_size > _MAX_BYTES or b"<!ENTITY" in path.read_bytes():
            raise InputError(f"{path}: is not an atlas's label list")
        root = ElementTree.parse(path).getroot()
        shift = root.findtext("header/type", "").lower().startswith("probab")
        pairs = [
            (str(int(label.attrib["index"]) + shift), (label.text or "").strip())
            if "index" in label.attrib
            else (label.findtext("index", "").strip(), label.findtext("name", "").strip())
            for label in root.iter("label")
        ]
    return _List([name for _, name in pairs], [[value for value, _ in pairs]], True)


def _columns(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [[row[place] if place < len(row) else "" for row in rows] for place in range(width)]


def _from_header(header: list[str], rows: list[list[str]]) -> _List | None:
    """Read a table by the names of its columns, or return None if it has no such header."""
    keys = [re.sub(r"[^a-z]", "", cell.lower()) for cell in header]
    if rows and all(len(row) == len(keys) + 1 and _is_integer(row[0]) for row in rows):
        keys.insert(0, "")  # R's row numbers
    columns = dict(zip(keys, _columns(rows), strict=False))
    texts = [key for key in _NAME_HEADERS if not all(map(_is_figure, columns.get(key, ())))]
    if not texts or any(map(_is_integer, header)):
        return None
    # A region's name may be that of both hemispheres; a column that tells them apart is better.
    named = max(texts, key=lambda key: len(set(columns[key])))
    integers = [key for key, column in columns.items() if all(map(_is_integer, column))]
    known = [key for key in _VALUE_HEADERS if key in integers]
    others = [key for key in integers if key not in known and key not in ("", *"xyzrgba")]
    return _List(columns[named], [columns[key] for key in (*known, *others)], bool(known))


def _from_cells(rows: list[list[str]]) -> _List:
    """Read columns that have no header, or one that says nothing to us."""
    counted = [p for p, column in enumerate(_columns(rows[1:])) if all(map(_is_integer, column))]
    if counted and not any(map(_is_figure, rows[0])):
        rows = rows[1:]
    columns = _columns(rows)
    numbers = [column for column in columns if all(map(_is_integer, column))]
    texts = [column for column in columns if any(cell and not _is_figure(cell) for cell in column)]
    is_numbered = bool(numbers) and (numbers[0] is columns[0] or len(numbers) == 1)
    if not texts:
        return _List([], [], False)
    most = max(len(set(column)) for column in texts)
    texts = [column for column in texts if len(set(column)) == most]
    # Where the number comes last, as in AAL for SPM, an abbreviation comes first.
    is_led = is_numbered and numbers[0] is columns[0]
    names = texts[0] if is_led else max(texts, key=lambda column: len("".join(column)))
    return _List(names, numbers, is_numbered)


def _from_words(lines: list[str], values: Sequence[int]) -> _List:
    """Read lines parted by spaces: numbers, a name that may have several words, more numbers."""
    rows = [_words(line) for line in lines]
    if (
        len(rows) > 2
        and not any(map(_is_figure, rows[0]))
        and all(_is_integer(r[0]) for r in rows[1:])
    ):
        rows = rows[1:]
    before = min(len(list(takewhile(_is_figure, row))) for row in rows)
    after = min(len(list(takewhile(_is_figure, reversed(row[before:])))) for row in rows)
    names = [" ".join(row[before : len(row) - after]) for row in rows]
    # A lone number after a name that repeats, as in Area 4 and Area 6, is part of the name.
    if after == 1 and len(set(names)) < len(names):
        after, names = 0, [" ".join(row[before:]) for row in rows]
    figures = _columns([row[:before] + row[len(row) - after :] for row in rows])
    numbers = [column for column in figures if all(map(_is_integer, column))]
    if not before and not any(_covers(column, values) for column in numbers):
        return _List([" ".join(row) for row in rows], [], False)
    return _List(names, numbers, bool(numbers))


def _words(line: str) -> list[str]:
    if line.count('"') < 2:
        return line.split()
    lexer = shlex.shlex(line, posix=True)
    lexer.quotes, lexer.commenters, lexer.escape, lexer.whitespace_split = '"', "", "", True
    return list(lexer)


def _from_text(path: Path, values: Sequence[int]) -> _List:
    rows = [row.cells for row in read_rows(path, _MAX_BYTES) if not _REMARK.match(row.cells[0])]
    if not rows:
        return _List([], [], False)
    text = "" if path.suffix.lower() == ".xlsx" else decode_text(read_bytes(path, _MAX_BYTES))
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line.strip("\x1a\x00") and not _REMARK.match(line)]
    # Connectome Workbench gives a name one line, and its key and colour the next.
    are_keys = [re.fullmatch(r"(\d+)(\s+\d+){4}", line) is not None for line in lines]
    if lines and are_keys == [False, True] * (len(lines) // 2):
        return _List(lines[::2], [[line.split()[0] for line in lines[1::2]]], True)
    is_table = path.suffix.lower() in (".csv", ".xlsx") or _has_separators(lines)
    # A title may stand above a table.
    top = next((i for i, row in enumerate(rows[:5]) if len(row) > 1), 0) if is_table else 0
    found = _from_header(rows[top], rows[top + 1 :])
    if found and (is_table or len({len(row) for row in rows}) == 1):
        return found
    return _from_cells(rows) if is_table else _from_words(lines[bool(found) :], values)


def _has_separators(lines: list[str]) -> bool:
    """Tabs that only align some of the columns, as in FreeSurfer's lists, count as spaces."""
    if all("\t" in line for line in lines):
        is_aligned = r"\d +[\d.]+ +\d|^\d+ +\S"
        return not any(re.search(is_aligned, line) for line in lines)
    return all(re.search(r"(^|[,;])\s*\d+\s*[,;]|[,;]\s*\d+$", line) for line in lines[1:] or lines)


def _covers(numbers: Sequence[str], values: Sequence[int]) -> bool:
    if not all(map(_is_integer, numbers)):
        return False
    listed = {int(float(number)) for number in numbers}
    return len(listed) == len(numbers) and listed >= set(values)


def read_region_names(path: Path, values: Sequence[int]) -> list[str]:
    """Return the name of each of an atlas's ascending non-zero ``values``."""
    require_content(path)
    with reading(path):
        found = _from_xml(path) if path.suffix.lower() == ".xml" else _from_text(path, values)
    names = found.names
    if any(map(is_undecoded, names)):
        raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8")
    for numbers in found.numbers:
        if _covers(numbers, values):
            by_value = dict(zip(map(float, numbers), names, strict=True))
            return [by_value[value] or f"region {value}" for value in values]
    if found.is_numbered and names and all(map(_is_integer, found.numbers[0])):
        listed = set(map(float, found.numbers[0]))
        if len(listed) < len(names):
            raise InputError(f"{path}: names a region's number more than once")
        absent = [value for value in values if value not in listed]
        raise InputError(
            f"{path}: has no name for {len(absent)} of the atlas's {len(values)} regions, "
            f"such as {absent[0]}; it may be the list of another atlas"
        )
    if names and names[0].lower() in _BACKGROUND:
        names = names[1:]
    if len(names) == len(values):
        return names
    if len(names) == values[-1]:
        return [names[value - 1] for value in values]
    raise InputError(
        f"{path}: lists {len(names)} names, but the atlas has {len(values)} regions; "
        "give each region a line with its number and its name"
    )
