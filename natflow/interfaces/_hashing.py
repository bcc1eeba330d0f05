"""What decides whether a step's cached result still stands."""

import hashlib
import json
import os
from functools import lru_cache
from typing import Any

from nipype.interfaces.base import isdefined

from natflow._version import __version__

# Below this size reading is cheap, and a file written again unchanged then reruns nothing.
_CONTENT_BYTES = 256 * 1024
_SAMPLE_BYTES = 4096
# Spaces and atlases are remade whenever one run changes; unchanged, they must rerun nothing.
_HASHED_BY_CONTENT = ("space", "surface", "atlas")


def code_version(module: str) -> str:
    """Return a text that stands for the code which a step of this module runs."""
    return __version__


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


def describe_input(value: Any, by_content: bool = False) -> Any:
    """Return ``value`` as JSON data, with each file's fingerprint and floats in full."""
    if isinstance(value, dict):
        return [[str(k), describe_input(v, by_content)] for k, v in sorted(value.items())]
    if isinstance(value, list | tuple):
        return [describe_input(item, by_content) for item in value]
    if isinstance(value, set | frozenset):
        return [describe_input(item, by_content) for item in sorted(value)]
    if isinstance(value, str | os.PathLike):
        value = os.fspath(value)
        is_file = os.path.isabs(value) and os.path.isfile(value)
        return [value, file_fingerprint(value, by_content)] if is_file else value
    if value is None or isinstance(value, int | float):
        return value
    if hasattr(value, "tobytes"):  # an array's printout leaves values out
        return [str(value.dtype), list(value.shape), hashlib.sha1(value.tobytes()).hexdigest()]
    return repr(value)


def hash_inputs(inputs: Any, hash_method: str | None = None) -> tuple[list[Any], str]:
    """Return an interface's inputs as ``describe_input`` gives them, and their hash."""
    described = []
    for name, value in sorted(inputs.trait_get().items()):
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
