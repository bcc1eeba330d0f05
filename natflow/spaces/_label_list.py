"""The names of a volume atlas's regions, from a list in one of the usual layouts."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from xml.etree import ElementTree

from natflow._errors import InputError
from natflow.io._cells import decode_text, is_undecoded, read_rows
from natflow.io._image_files import reading, require_content

_ENDINGS = (".tsv", ".txt", ".csv", ".xml", ".nii.txt", "_labels.tsv", "_labels.txt", "_labels.csv")
_VALUE_HEADERS = ("index", "id", "value", "roilabel", "roiid", "label", "number", "no")
_NAME_HEADERS = ("name", "roiname", "labelname", "region", "regionname", "label", "parcel", "roi")
_MAX_BYTES = 5_000_000


def label_list_beside(atlas: Path) -> Path | None:
    """Return the list that shares an atlas's name, as aal.txt does with aal.nii.gz."""
    stem = re.sub(r"\.(nii(\.gz)?|mg[hz])$", "", atlas.name, flags=re.IGNORECASE)
    lists = (atlas.with_name(stem + ending) for ending in _ENDINGS)
    return next((path for path in lists if path.is_file()), None)


def _is_integer(text: str) -> bool:
    return re.fullmatch(r"-?[0-9]{1,9}(\.0*)?", text) is not None


def _xml_pairs(path: Path) -> list[tuple[str, str]]:
    """Read FSL's and AAL's XML. A probabilistic FSL atlas numbers its regions from 0."""
    with reading(path):
        if path.stat().st_size > _MAX_BYTES or b"<!ENTITY" in path.read_bytes():
            raise InputError(f"{path}: is not an atlas's label list")
        root = ElementTree.parse(path).getroot()
        shift = root.findtext("header/type", "").lower().startswith("probab")
        return [
            (str(int(label.attrib["index"]) + shift), (label.text or "").strip())
            if "index" in label.attrib
            else (label.findtext("index", "").strip(), label.findtext("name", "").strip())
            for label in root.iter("label")
        ]


def _table_pairs(path: Path) -> list[tuple[str, str]]:
    """Return (value, name) for each row; the value is empty in a list of names alone."""
    rows = [row.cells for row in read_rows(path, _MAX_BYTES) if not row.cells[0].startswith("#")]
    header = [re.sub(r"[^a-z]", "", cell.lower()) for cell in (rows[0] if rows else ())]
    named = next((header.index(key) for key in _NAME_HEADERS if key in header), None)
    if named is not None and not any(map(_is_integer, rows[0])):
        keys = (header.index(key) for key in _VALUE_HEADERS if key in header)
        valued = next((column for column in keys if column != named), None)
        padded = [row + [""] * len(header) for row in rows[1:]]
        return [("" if valued is None else row[valued], row[named]) for row in padded]
    is_table = path.suffix.lower() in (".csv", ".xlsx")
    lines = [] if is_table else decode_text(path.read_bytes()).splitlines()
    if rows and all(_is_integer(row[0]) for row in rows[1:] or rows):
        # Where spaces part the columns, a name may run over several cells.
        width = 1 if is_table or any("\t" in line for line in lines) else None
        words = [list(takewhile(lambda c: not _is_integer(c), row[1:]))[:width] for row in rows]
        pairs = zip(rows, words, strict=True)
        return [(row[0], " ".join(name) or row[-1]) for row, name in pairs if _is_integer(row[0])]
    if is_table:
        return [(row[1] if row[1:] and _is_integer(row[1]) else "", row[0]) for row in rows]
    return [("", line.strip()) for line in lines if line.strip() and not line.startswith("#")]


def read_region_names(path: Path, values: Sequence[int]) -> list[str]:
    """Return the name of each of an atlas's ascending non-zero ``values``."""
    require_content(path)
    pairs = _xml_pairs(path) if path.suffix.lower() == ".xml" else _table_pairs(path)
    names = [name for _, name in pairs]
    if any(map(is_undecoded, names)):
        raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8")
    if pairs and all(_is_integer(value) for value, _ in pairs):
        by_value = {int(float(value)): name for value, name in pairs}
        if len(by_value) < len(pairs):
            raise InputError(f"{path}: names a region's number more than once")
        if absent := [value for value in values if value not in by_value]:
            raise InputError(
                f"{path}: has no name for {len(absent)} of the atlas's {len(values)} regions, "
                f"such as {absent[0]}; give the atlas's own list with --atlas-labels"
            )
        return [by_value[value] or f"region {value}" for value in values]
    if names and names[0].lower() in ("background", "unknown", "none", "???"):
        names = names[1:]
    if len(names) == len(values):
        return names
    if len(names) == values[-1]:
        return [names[value - 1] for value in values]
    raise InputError(
        f"{path}: lists {len(names)} names, but the atlas has {len(values)} regions; "
        "give each region a line with its number and its name"
    )
