"""What decides whether a step's cached result still stands."""

import hashlib
import os
from typing import Any

# Below this size reading is cheap, and a file written again unchanged then reruns nothing.
_CONTENT_BYTES = 256 * 1024


def file_fingerprint(path: str, by_content: bool = False) -> str:
    """Return a text that changes whenever the file does."""
    status = os.stat(path)
    if not by_content and status.st_size > _CONTENT_BYTES:
        return f"{status.st_size}:{status.st_mtime_ns}"
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()


def describe_input(value: Any, by_content: bool = False) -> Any:
    """Return ``value`` as JSON data, with each file's fingerprint and floats in full."""
    if isinstance(value, dict):
        return [[str(k), describe_input(v, by_content)] for k, v in sorted(value.items())]
    if isinstance(value, list | tuple):
        return [describe_input(item, by_content) for item in value]
    if isinstance(value, str):
        is_file = os.path.isabs(value) and os.path.isfile(value)
        return [value, file_fingerprint(value, by_content)] if is_file else value
    if value is None or isinstance(value, int | float):
        return value
    if hasattr(value, "tobytes"):  # an array's printout leaves values out
        return [str(value.dtype), list(value.shape), hashlib.sha1(value.tobytes()).hexdigest()]
    return repr(value)
