"""Paths that stand for several files: a folder, or a pattern with * or ?."""

import glob
import os
import re
from collections.abc import Callable
from pathlib import Path

from natflow._errors import InputError


def natural_order(name: str | None) -> list[tuple[int, str]]:
    """Return a sort key that puts 2 before 10."""
    return [(int(n[:30] or -1), text) for n, text in re.findall(r"([0-9]*)([^0-9]*)", name or "")]


def is_pattern(path: Path) -> bool:
    """Tell whether a path has wildcards, and is not simply a file with such a name."""
    return bool({"*", "?"} & set(str(path))) and not os.path.lexists(path)


def matching(pattern: Path) -> list[Path]:
    """Return what a pattern matches, in natural order. Brackets are ordinary characters."""
    found = glob.glob(str(pattern).replace("[", "[[]"))
    return [Path(name) for name in sorted(found, key=natural_order)]


def files_of(path: Path, is_wanted: Callable[[Path], bool], what: str) -> list[Path]:
    """Return the file itself, or the wanted files that a folder holds or a pattern matches."""
    if not path.is_dir() and not is_pattern(path):
        return [path]
    found = matching(path / "*" if path.is_dir() else path)
    if files := [file for file in found if not file.is_dir() and is_wanted(file)]:
        return files
    raise InputError(f"{path}: {'holds' if path.is_dir() else 'matches'} no {what}")
