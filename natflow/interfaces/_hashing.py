"""What decides whether a step's cached result still stands."""

import hashlib
import json
import os
import shutil
from contextlib import suppress
from dataclasses import is_dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Bunch, isdefined

from natflow.interfaces._code import code_version as code_version
from natflow.interfaces._code import versions_of_parts

# Below this size reading is cheap, and a file written again unchanged then reruns nothing.
_CONTENT_BYTES = 256 * 1024
_SAMPLE_BYTES = 4096
# Spaces and atlases are remade whenever one run changes; unchanged, they must rerun nothing.
_HASHED_BY_CONTENT = ("space", "surface", "atlas")


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()


@lru_cache(maxsize=64)
def _remembered_digest(path: str, *stamp: int) -> str:
    """Hash a large file once, however many steps read it."""
    return _digest(path)


def _sampled_digest(path: str, size: int) -> str:
    """Tell apart files of one size and date, as those from one archive can be."""
    with open(path, "rb", buffering=0) as file:
        starts = (0, size // 2, size - _SAMPLE_BYTES)
        samples = [os.pread(file.fileno(), _SAMPLE_BYTES, start) for start in starts]
    return hashlib.sha1(b"".join(samples)).hexdigest()


def file_fingerprint(path: str, by_content: bool = False) -> str:
    """Return a text that changes whenever the file does."""
    status = os.stat(path)
    size, modified = status.st_size, status.st_mtime_ns
    if size <= _CONTENT_BYTES:
        return _digest(path)
    if by_content:
        return _remembered_digest(path, size, modified, status.st_ctime_ns, status.st_ino)
    return f"{size}:{modified}:{_sampled_digest(path, size)}"


def _result_file(folder: Path) -> Path:
    return folder / f"result_{folder.name}.pklz"


def _made_by_a_step(folder: Path) -> list[Path]:
    """Return the files in a folder that a step made. Any other folder counts by its name alone."""
    home = next((f for f in (folder, *folder.parents) if os.path.isfile(_result_file(f))), None)
    if home is None:
        return []
    # Beside a step's result, names that start with _ are Nipype's notes.
    return [
        path
        for path in sorted(folder.rglob("*"))
        if os.path.isfile(path)
        and path != _result_file(home)
        and not path.relative_to(home).parts[0].startswith("_")
    ]


def program_of(interface: Any) -> list[Any]:
    """Return the command that an interface runs and the file that starts it, if there is one."""
    words = str(getattr(interface, "_cmd", None) or "").split()
    return [words, shutil.which(words[0])] if words else []


def describe_input(value: Any, by_content: bool = False) -> Any:
    """Return ``value`` as JSON data, with each file's fingerprint and floats in full."""
    if isinstance(value, dict):
        return [
            [str(key), describe_input(value[key], by_content)] for key in sorted(value, key=str)
        ]
    if isinstance(value, list | tuple):
        return [describe_input(item, by_content) for item in value]
    if isinstance(value, set | frozenset):
        return [describe_input(item, by_content) for item in sorted(value, key=str)]
    if isinstance(value, str | os.PathLike):
        value = os.fspath(value)
        if not os.path.isabs(value):
            return value
        if os.path.isfile(value):
            return [value, file_fingerprint(value, by_content)]
        files = _made_by_a_step(Path(value)) if os.path.isdir(value) else []
        return [value, describe_input(files, by_content)] if files else value
    if value is None or isinstance(value, int | float):
        return value
    if hasattr(value, "tobytes"):  # an array's printout leaves values out
        return [str(value.dtype), list(value.shape), hashlib.sha1(value.tobytes()).hexdigest()]
    if isinstance(value, Bunch):
        return describe_input(vars(value), by_content)
    text = repr(value)
    # A dataclass prints its fields, but an estimator, say, prints nothing of what it has learnt.
    hides_state = hasattr(value, "__dict__") and not is_dataclass(value)
    if hides_state or " at 0x" in text or hasattr(value, "shape") or "..." in text:
        import joblib

        with suppress(Exception):
            return joblib.hash(value)
    return text


def hash_inputs(inputs: Any, hash_method: str | None = None) -> tuple[list[Any], str]:
    """Return an interface's inputs as ``describe_input`` gives them, and their hash."""
    values = inputs.trait_get()
    described: list[Any] = [*versions_of_parts(type(inputs).__module__, values)]
    for name, value in sorted(values.items()):
        trait = inputs.trait(name)
        if not isdefined(value) or trait.nohash:
            continue
        # Nipype marks in these ways the inputs that name a file to write.
        if trait.hash_files is False or trait.name_source:
            described.append((name, repr(value)))
        else:
            by_content = hash_method == "content" or name in _HASHED_BY_CONTENT
            described.append((name, describe_input(value, by_content)))
    return described, _md5(described)


def digest_of(value: Any) -> str:
    """Return a hash of a value, and of the files that it names."""
    return _md5(describe_input(value))


def _md5(described: Any) -> str:
    return hashlib.md5(json.dumps(described).encode(), usedforsecurity=False).hexdigest()
