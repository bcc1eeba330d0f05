"""The results folder: one run's results, whole or absent, and nothing of the user's touched."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._json import read_json, write_json

FORMAT_VERSION = 1
SUMMARY = "summary.json"
PREVIOUS = "previous"
_MANIFEST = ".natflow-results.json"
_STAGING = ".natflow-staging"
# What previous/ held, kept until it is known that the new results differ from the last.
_OLDER = ".natflow-older"
# These announce finished results, so they arrive last and leave first.
_MARKERS = ("report.html", SUMMARY)


def file_label(text: str) -> str:
    """Return a user's name in letters and digits, for BIDS-style file names and node names.

    A name that had to change gets a short hash, so different names stay different.
    """
    label = re.sub(r"[^A-Za-z0-9]", "", text)[:40]
    return label if label == text else f"{label}x{hashlib.sha1(text.encode()).hexdigest()[:6]}"


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = read_json(folder / _MANIFEST)
        names = [Path(name) for name in manifest["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        return {"files": []}
    inside = [str(name) for name in names if not name.is_absolute() and ".." not in name.parts]
    return {**manifest, "files": inside}


def _write_manifest(folder: Path, names: Iterable[str], **more: Any) -> None:
    write_json(folder / _MANIFEST, {"format_version": FORMAT_VERSION, "files": [*names], **more})


def _stamp(path: Path) -> Any:
    if path.name != SUMMARY:
        return [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else None
    try:  # Every run rewrites its counts of steps.
        return hashlib.sha1(repr(read_json(path) | {"nodes": None}).encode()).hexdigest()
    except (OSError, ValueError, TypeError):
        return None


def check_output_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that cannot be written, or where results would replace someone's files."""
    nearest = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot hold results, because {nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot hold results, because {nearest} is not writable")
    ours = set(_manifest(folder)["files"])
    if taken := [name for name in names if name not in ours and (folder / name).exists()]:
        raise InputError(
            f"{folder}: already has {', '.join(taken[:3])}, which natflow did not write; "
            "choose another output folder"
        )


def check_inputs_survive(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse inputs that are earlier results in this folder, which a new run would move away."""
    ours = {(folder / name).resolve() for name in _manifest(folder)["files"]}
    for path in inputs:
        if path.resolve() in ours or (ours and path.resolve() == folder.resolve()):
            raise InputError(
                f"{path}: is an input, but new results in {folder} would replace it; choose "
                "another output folder"
            )


def results_are_current(folder: Path, fingerprint: str) -> bool:
    """Tell whether the folder holds, untouched, the results with this fingerprint."""
    manifest = _manifest(folder)
    stamps = manifest.get("stamps", {})
    return manifest.get("fingerprint") == fingerprint and all(
        name in stamps and _stamp(folder / name) == stamps[name] for name in manifest["files"]
    )


def _remove_empty_parents(folder: Path, name: str) -> None:
    with suppress(OSError):
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()


def _delete_results(folder: Path) -> None:
    for name in _manifest(folder)["files"]:
        (folder / name).unlink(missing_ok=True)
        _remove_empty_parents(folder, name)
    (folder / _MANIFEST).unlink(missing_ok=True)


def _move_results(source: Path, target: Path) -> None:
    """Move a set of results, and nothing else; calling it again ends an interrupted move."""
    if not (manifest := _manifest(source))["files"]:
        return
    target.mkdir(exist_ok=True)
    _write_manifest(target, manifest["files"], content=manifest.get("content"))
    _write_manifest(source, manifest["files"], content=manifest.get("content"), leaving=True)
    for name in sorted(manifest["files"], key=lambda name: name not in _MARKERS):
        if (source / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(source / name, target / name)
            _remove_empty_parents(source, name)
    (source / _MANIFEST).unlink()


def withdraw_results(folder: str | Path) -> None:
    """Move an earlier run's results to ``previous/``, so they cannot pass for a later run's."""
    folder = Path(folder)
    manifest = _manifest(folder)
    if manifest.get("arriving"):
        _delete_results(folder)
    elif manifest["files"]:
        if not manifest.get("leaving"):
            _move_results(folder / PREVIOUS, folder / _OLDER)
        _move_results(folder, folder / PREVIOUS)


def _settle_previous(folder: Path, content: str) -> None:
    """Keep in ``previous/`` the last results that differ from these."""
    if _manifest(folder / PREVIOUS).get("content") == content:
        _delete_results(folder / PREVIOUS)
        _move_results(folder / _OLDER, folder / PREVIOUS)
        with suppress(OSError):
            (folder / PREVIOUS).rmdir()
    shutil.rmtree(folder / _OLDER, ignore_errors=True)


def publish_results(folder: Path, files: Mapping[str, Path], fingerprint: str) -> None:
    """Copy ``files`` into the folder under their names; a full disk leaves none of them there."""
    check_output_folder(folder, files)
    staging, content = folder / _STAGING, hashlib.sha1()
    names = sorted(files, key=lambda name: (name in _MARKERS, name))
    try:
        staging.mkdir(parents=True, exist_ok=True)
        for number, name in enumerate(names):
            content.update(os.fsencode(name))
            with open(files[name], "rb") as source, (staging / str(number)).open("wb") as copy:
                while block := source.read(1 << 20):
                    content.update(block)
                    copy.write(block)
        withdraw_results(folder)
        _write_manifest(folder, names, arriving=True)
        for number, name in enumerate(names):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(staging / str(number), folder / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    _settle_previous(folder, content.hexdigest())
    stamps = {name: _stamp(folder / name) for name in names}
    _write_manifest(
        folder, names, fingerprint=fingerprint, content=content.hexdigest(), stamps=stamps
    )


def read_summary(folder: str | Path) -> dict[str, Any]:
    """Read the ``summary.json`` of a results folder."""
    path = Path(folder) / SUMMARY
    try:
        summary = read_json(path)
    except OSError:
        raise InputError(f"{folder}: holds no finished results ({SUMMARY} is missing)") from None
    except ValueError as error:
        raise InputError(f"{path}: is damaged ({error})") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path}: has format version {version!r}; upgrade natflow to read it")
    return summary


def record_node_counts(folder: str | Path, run: int, cached: int) -> None:
    """Note in the summary how many steps ran and how many were cached."""
    summary = read_summary(folder) | {"nodes": {"run": run, "cached": cached}}
    write_json(Path(folder) / SUMMARY, summary)
