"""Paths in a table that may have been written on another system."""

import os
import unicodedata
from pathlib import Path, PureWindowsPath

from natflow.io._patterns import is_pattern, matching


def locate(written: str, folder: Path) -> Path:
    """Return the absolute path that a cell names; relative paths start at ``folder``."""
    text = written.strip("\"'")
    as_written = folder / os.path.expanduser(text)
    if os.path.lexists(as_written):
        return Path(os.path.abspath(as_written))
    windows = PureWindowsPath(text)
    parts = list(windows.parts)
    if windows.drive:
        # The study was copied from Windows: what lay below its folder there still does.
        if folder.name not in parts:
            return as_written
        parts = parts[len(parts) - parts[::-1].index(folder.name) :]
    elif windows.root:
        folder, parts = Path("/"), parts[1:]
    for part in parts:
        folder = _entry(folder, part)
    return Path(os.path.abspath(folder))


def why_missing(written: str, path: Path) -> str | None:
    """Return why a located path cannot be used, or None if it exists."""
    if os.path.lexists(path) or (is_pattern(path) and matching(path)):
        return None
    if PureWindowsPath(written).drive:
        return f"{written} is a path on a Windows drive; write it relative to the table"
    if ";" in written or ", " in written:
        return f"{path} does not exist; name several files by a pattern with *, or by their folder"
    return f"{path} {'matches no file' if is_pattern(path) else 'does not exist'}"


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _entry(folder: Path, name: str) -> Path:
    """Find a name as Windows and macOS do, whatever its case and its accents' encoding."""
    if os.path.lexists(folder / name):
        return folder / name
    try:
        matches = [entry for entry in os.listdir(folder) if _folded(entry) == _folded(name)]
    except (OSError, ValueError):
        matches = []
    return folder / (matches[0] if len(matches) == 1 else name)
