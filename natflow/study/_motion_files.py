"""Motion parameters as SPM, FSL, AFNI and HCP save them: no header, and each its own order."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from natflow._errors import InputError
from natflow.io._cells import Row, is_comment, read_rows
from natflow.io._numbers import is_missing, looks_numeric
from natflow.io._tables import Table, read_table

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_FSL = (*MOTION[3:], *MOTION[:3])
# Roll, pitch and yaw, then the shifts to superior, left and posterior.
_AFNI = ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y")
_AFNI_HEADER = ["roll", "pitch", "yaw", "ds", "dl", "dp"]
_DEGREE = math.pi / 180
# By the file's name: its columns, and the radians in its unit of rotation.
_LAYOUTS = (
    (r"movement_regressors.*\.txt$", MOTION, _DEGREE),
    (r"movement_regressors.*\.txt$", (*MOTION, *(f"{m}_derivative1" for m in MOTION)), _DEGREE),
    (r"\.par$", _FSL, 1.0),
    (r"\.1d$", _AFNI, _DEGREE),
    (r"\.1d$|dfile", ("volume", *_AFNI, "rms_before", "rms_after"), _DEGREE),
    (r"(^|_)rp_.*\.txt$", MOTION, 1.0),
)


class ConfoundTable(NamedTuple):
    """A table with named columns; ``radians`` is None if their order and units are unknown."""

    table: Table
    radians: float | None = 1.0


def _is_numbers(cells: list[str]) -> bool:
    counts = cells in ([str(n + first) for n in range(len(cells))] for first in (0, 1))
    return not counts and 2 * sum(looks_numeric(c) or is_missing(c) for c in cells) > len(cells)


def read_confound_table(path: Path) -> ConfoundTable:
    """Read a table with a header, or a motion file without one."""
    rows, commented = list[Row](), list[str]()
    for row in read_rows(path):
        cells = row.cells[next(place for place, cell in enumerate(row.cells) if cell) :]
        if is_comment(cells):
            commented = commented if rows else " ".join(cells).lstrip("# ").lower().split()
        elif rows or _is_numbers(cells):
            rows.append(Row(row.line, cells))
        elif [cell.lower() for cell in cells] == _AFNI_HEADER:
            commented = _AFNI_HEADER
        else:
            return ConfoundTable(read_table(path))
    width = len(rows[0].cells) if rows else 0
    if not rows or (len(commented) == width and commented != _AFNI_HEADER):
        return ConfoundTable(read_table(path))
    for row in rows:
        if len(row.cells) != width:
            raise InputError(f"{path}, line {row.line}: has {len(row.cells)} values, not {width}")
    name = "afni.1d" if commented == _AFNI_HEADER else path.name.lower().removesuffix(".gz")
    for pattern, columns, radians in _LAYOUTS:
        if len(columns) == width and re.search(pattern, name):
            return ConfoundTable(Table(path, Row(0, list(columns)), rows, {}), radians)
    if width == len(MOTION):
        return ConfoundTable(Table(path, Row(0, list(MOTION)), rows, {}), None)
    raise InputError(
        f"{path}: has no header, and its {width} columns are no motion file of SPM, FSL, AFNI or "
        f"HCP; add a first line that names them ({', '.join(MOTION)} for motion, in mm and radians)"
    )


def unknown_order(path: Path) -> InputError:
    """Return the error for using single columns of a motion file of unknown origin."""
    return InputError(
        f"{path}: has no header, and its name does not tell the order and units of its columns "
        "(as rp_*.txt, *.par, *.1D and Movement_Regressors.txt do); add a first line that names "
        f"them {', '.join(MOTION)}, in mm and radians"
    )
