"""A process that runs one step after another, so that libraries are imported once."""

import faulthandler
import gc
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

import psutil

from natflow.execution._failure import Failure, cause_of
from natflow.execution._step import Outcome, run_step

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def python_command(module: str, *arguments: object) -> list[str]:
    """Return the command that calls a module's ``main`` with this process's import path."""
    path = [os.path.abspath(entry) for entry in sys.path]
    code = f"import sys; sys.path[:] = {path!a}; from {module} import main; main(*sys.argv[1:])"
    return [sys.executable, "-c", code, *map(str, arguments)]


def _kill_with_children(process: psutil.Process) -> None:
    with suppress(psutil.Error):
        for victim in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                victim.kill()


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    _kill_with_children(psutil.Process())


def _send_output_to(log: Path | str) -> None:
    with suppress(OSError):
        sys.stdout.flush()
    with suppress(OSError), open(log, "ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)


def _serve(connection: Connection, parent: int) -> None:
    # Ctrl-C reaches the whole process group, and the runner decides what follows.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGHUP, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    sys.stdout = sys.stderr = os.fdopen(2, "w", 1, "utf-8", "replace", closefd=False)
    faulthandler.enable()
    logging.disable(logging.INFO)
    gc.freeze()
    while True:
        try:
            step, threads, log, progress = connection.recv()
        except EOFError:
            return
        started = time.monotonic()
        _send_output_to(log)
        try:
            node = connection.recv()
        except Exception as error:
            outcome = Outcome(Failure(step, cause_of(error)), {})
        else:
            outcome = run_step(step, node, threads, log, progress)
        _send_output_to(os.devnull)
        with suppress(OSError):
            if not log.stat().st_size:
                log.unlink()
        connection.send(outcome)
        if time.monotonic() - started > 1:  # Only a long step can leave much garbage.
            gc.collect()
            gc.freeze()  # What is left is libraries, which need not be searched again.


def main(descriptor: str, parent: str) -> None:
    """Serve as a worker that was started afresh."""
    _serve(Connection(int(descriptor)), int(parent))


def _fork(connection: Connection, runners_end: Connection) -> psutil.Process | None:
    """Return a forked worker, which need import nothing again, or None if forking is unsafe.

    Thread pools (JAX's, OpenMP's) hang in a forked child. OpenBLAS stops its threads as the
    process forks, so only then can the others be counted.
    """
    if sys.platform != "linux" or "jax" in sys.modules or threading.active_count() > 1:
        return None
    parent = os.getpid()
    if (pid := os.fork()) == 0:
        try:
            runners_end.close()
            _serve(connection, parent)
        finally:
            os._exit(1)
    child = psutil.Process(pid)
    if psutil.Process().num_threads() == 1:
        return child
    child.kill()
    child.wait()
    return None


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl-C: Python drops it while forking, and a new worker is not yet ready for it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Worker:
    """The runner's end of a worker, which shares the ``locks`` until it has ended."""

    def __init__(self, locks: Sequence[int]) -> None:
        self.connection, theirs = Pipe()
        self.process = _fork(theirs, self.connection) or psutil.Popen(
            python_command(__name__, theirs.fileno(), os.getpid()),
            stdin=subprocess.DEVNULL,
            pass_fds=(theirs.fileno(), *locks),
        )
        theirs.close()

    def stop(self) -> int:
        """End the worker and the programs that it started, and return its exit code."""
        _kill_with_children(self.process)
        code = self.process.wait()
        self.connection.close()
        return int(code or 0)
