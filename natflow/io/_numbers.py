"""Numbers as people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "<na>", "null", "none", "-", ".", "--"})
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMA = re.compile(r"[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    """Tell whether a cell of a numeric column stands for no value."""
    return cell.lower() in _MISSING


def uses_decimal_comma(cells: Iterable[str]) -> bool:
    """Tell whether any cell has a comma that can only be a decimal mark."""
    return any("," in c and _COMMA.fullmatch(c) and not _GROUPED.fullmatch(c) for c in cells)


def parse_number(cell: str, decimal_comma: bool = False) -> float:
    """Return a cell's finite value, or NaN if it is missing; raise ValueError with the cause."""
    if is_missing(cell):
        return math.nan
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if _SPACED.fullmatch(text):
        text, decimal_comma = re.sub(r"[ '\u2019]", "", text), "," in text
    if _EITHER.fullmatch(text) and ("," in text) != decimal_comma:
        whole, point = re.sub("[.,]", "", text), text.replace(",", ".")
        raise ValueError(
            f"{cell!r} could mean {point} or {whole}; use decimal points and no thousands marks"
        )
    if _GROUPED.fullmatch(text) and not _EITHER.fullmatch(text):
        text = text.replace(",", "")
    elif _COMMA.fullmatch(text):
        text = text.replace(".", "").replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(f"{cell[:40]!r} is not a number; write n/a where there is no value")
    return value


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number in any spelling."""
    forms = (_PLAIN, _COMMA, _GROUPED, _SPACED)
    return any(form.fullmatch(cell.replace("\u2212", "-")) for form in forms)
