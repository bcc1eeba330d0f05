"""One run at a time in a folder. The system frees the lock, however its holder dies."""

import errno
import fcntl
import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from natflow._errors import InputError

OUTPUT_LOCK = ".natflow-output-lock"
FORMAT_VERSION = 1
# The workers of a killed runner hold its lock until they notice, so that none writes behind us.
_ORPHAN_SECONDS = 15


def _read_holder(path: Path) -> dict[str, Any]:
    """Return the ``host`` and ``pid`` of the run that took this lock and did not give it back."""
    with suppress(OSError, ValueError):
        if isinstance(holder := json.loads(path.read_bytes()), dict):
            return holder
    return {}


def _is_alive(holder: dict[str, Any]) -> bool:
    """Tell whether the holder may be running; of one on another host we must assume so."""
    if "pid" not in holder:
        return False
    if holder["host"] != socket.gethostname():
        return True
    try:
        return bool(psutil.Process(holder["pid"]).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _try_lock(descriptor: int, path: Path, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        return not _is_alive(_read_holder(path))  # Some cluster file systems have no locks.
    return True


def is_locked(path: Path) -> bool:
    """Tell whether a run holds this lock."""
    try:
        with path.open("rb") as file:
            return not _try_lock(file.fileno(), path, fcntl.LOCK_SH)
    except OSError:
        return False


def _write_holder(descriptor: int, **holder: Any) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **holder}).encode()
    os.pwrite(descriptor, text, 0)
    os.ftruncate(descriptor, len(text))


@contextmanager
def hold_lock(path: Path) -> Iterator[int]:
    """Hold the lock file ``path`` and yield its descriptor, or refuse if another run has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        deadline = time.monotonic() + _ORPHAN_SECONDS
        while not _try_lock(descriptor, path, fcntl.LOCK_EX):
            holder = _read_holder(path)
            if _is_alive(holder) or time.monotonic() > deadline:
                raise InputError(
                    f"{path.parent}: is in use by another natflow run (process "
                    f"{holder.get('pid', 'unknown')} on {holder.get('host', 'an unknown host')}); "
                    "wait for it, stop it, or choose another folder"
                )
            time.sleep(0.05)
        _write_holder(descriptor, host=socket.gethostname(), pid=os.getpid())
        try:
            yield descriptor
        finally:
            with suppress(OSError):
                _write_holder(descriptor)
    finally:
        os.close(descriptor)
