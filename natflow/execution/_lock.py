"""One run at a time in a folder, from whichever machine.

The system's lock ends with its holder, but on some cluster file systems it is missing, or holds on
one machine only. So the holder also leaves a note beside it, and keeps touching that.
"""

import errno
import fcntl
import json
import os
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from natflow._errors import InputError

OUTPUT_LOCK = ".natflow-output-lock"
FORMAT_VERSION = 2
# The workers of a killed runner hold its lock until they notice, so that none writes behind us.
_ORPHAN_SECONDS = 15
# A note that is watched this long without being touched is a dead run's.
_SILENT_SECONDS = 45
# More than the clocks of two machines differ by.
_OLD_SECONDS = 600
# A process, because a runner with threads cannot fork workers. It ends when its input closes.
_HEARTBEAT = """\
import os, select, sys
while not select.select([0], [], [], 2)[0]:
    for path in sys.argv[1:]:
        try: os.utime(path)
        except OSError: pass
"""


def _note_of(lock: Path) -> Path:
    return lock.with_name(f"{lock.name}.holder")


def _read_note(lock: Path) -> dict[str, Any] | None:
    """Return the holder's ``host`` and ``pid``, and when the note was ``touched``."""
    try:
        # Opening makes a network disk fetch the file's time anew.
        with _note_of(lock).open("rb") as file:
            note = {"touched": os.fstat(file.fileno()).st_mtime}
            with suppress(ValueError, TypeError):
                note |= json.load(file)
            return note
    except OSError:
        return None


def _identity(pid: int) -> list[Any] | None:
    """Return what tells a live process from a later one with its number."""
    with suppress(psutil.Error):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            return [pid, round(process.create_time() - psutil.boot_time(), 1)]
    return None


def _is_alive(note: dict[str, Any], lock: Path) -> bool | None:
    """Tell whether a note's run goes on; None if only watching the note can tell."""
    if note.get("host") == socket.gethostname():
        is_a_copy = note["inode"] != lock.stat().st_ino  # It came with a copy of the folder.
        return not is_a_copy and bool(_identity(note["pid"]) == note["process"])
    return False if time.time() - note["touched"] > _OLD_SECONDS else None


def _try_lock(descriptor: int, exclusive: bool) -> bool:
    try:
        if hasattr(fcntl, "F_OFD_SETLK"):  # Unlike flock, this spans the nodes of GPFS.
            kind = fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, 0, 0, 0, 0))
        else:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)  # Else there are no locks here.
    return True


def is_locked(lock: Path) -> bool:
    """Tell whether a run holds this lock."""
    try:
        with lock.open("rb") as file:
            if not _try_lock(file.fileno(), exclusive=False):
                return True
        if not (note := _read_note(lock)):
            return False
        is_alive = _is_alive(note, lock)
    except OSError:
        return False
    return time.time() - note["touched"] < _SILENT_SECONDS if is_alive is None else is_alive


def _in_use(lock: Path, note: dict[str, Any]) -> InputError:
    return InputError(
        f"{lock.parent}: is in use by another natflow run (process {note.get('pid', 'unknown')} on "
        f"{note.get('host', 'an unknown host')}); wait for it, stop it, or choose another folder"
    )


def _outwait(lock: Path, descriptor: int) -> None:
    """Take the system's lock and remove a dead run's note, or refuse."""
    started, first = time.monotonic(), _read_note(lock)
    while True:
        is_ours, note = _try_lock(descriptor, exclusive=True), _read_note(lock)
        is_alive, waited = note and _is_alive(note, lock), time.monotonic() - started
        if note and is_alive is None:
            is_alive = True if note != first else False if waited > _SILENT_SECONDS else None
        if is_alive or (not is_ours and waited > _ORPHAN_SECONDS):
            raise _in_use(lock, note or {})
        if is_ours and (not note or is_alive is False):
            return _note_of(lock).unlink(missing_ok=True) if note else None
        time.sleep(0.05)


def _take(lock: Path, stack: ExitStack) -> int:
    lock.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    stack.callback(os.close, descriptor)
    _outwait(lock, descriptor)
    note = {"format_version": FORMAT_VERSION, "host": socket.gethostname(), "pid": os.getpid()}
    note |= {"process": _identity(os.getpid()), "inode": os.fstat(descriptor).st_ino}
    try:
        with _note_of(lock).open("x") as file:  # Of two that start at once, one wins here.
            stack.callback(_note_of(lock).unlink, missing_ok=True)
            json.dump(note, file)
    except FileExistsError:
        raise _in_use(lock, _read_note(lock) or {}) from None
    return descriptor


@contextmanager
def hold_locks(locks: Sequence[Path]) -> Iterator[list[int]]:
    """Hold these lock files and yield their descriptors, or refuse if another run has one."""
    with ExitStack() as stack:
        descriptors = [_take(lock, stack) for lock in locks]
        command = [sys.executable, "-IS", "-c", _HEARTBEAT, *map(str, map(_note_of, locks))]
        heartbeat = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        stack.enter_context(heartbeat)
        stack.callback(heartbeat.kill)
        yield descriptors
