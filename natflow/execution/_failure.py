"""Why a step failed, in words for the user."""

import errno
import signal
from collections.abc import Sequence
from dataclasses import dataclass

from natflow._errors import InputError

DISK_FULL = "the disk is full, or a quota is used up; free some space"
NO_MEMORY = "memory ran out"
_MOST_SHOWN = 5
_SIGNAL_HINTS = {
    signal.SIGKILL: "; if nobody killed it, memory ran out: lower --jobs or --memory-gb",
    signal.SIGBUS: "; the disk may be full",
}


@dataclass(frozen=True)
class Failure:
    """A step that did not finish.

    Attributes
    ----------
    step, cause : str
    log : str or None
        The file with the step's output and traceback, if one could be written.
    problems : tuple of str
        What the user must mend, if the cause was bad input.
    """

    step: str
    cause: str
    log: str | None = None
    problems: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [f"step:  {self.step}", "cause: " + self.cause.replace("\n", "\n         ")]
        return "\n".join(f"  {line}" for line in [*lines, *[f"log:   {self.log}"] * bool(self.log)])


def describe_failures(failures: Sequence[Failure]) -> str:
    """Return the first few failures as step, cause and log."""
    shown = [str(failure) for failure in failures[:_MOST_SHOWN]]
    if len(failures) > _MOST_SHOWN:
        shown.append(f"  and {len(failures) - _MOST_SHOWN} more")
    return f"{len(failures)} step{'s' * (len(failures) > 1)} failed:\n" + "\n\n".join(shown)


class RunError(RuntimeError):
    """Steps failed; ``failures`` has the ``step``, ``cause`` and ``log`` of each."""

    def __init__(self, failures: Sequence[Failure]) -> None:
        self.failures = tuple(failures)
        super().__init__(self.failures)

    def __str__(self) -> str:
        advice = "Finished steps are kept: run the same command again to go on from here."
        return f"{describe_failures(self.failures)}\n{advice}"


def error_for(failures: Sequence[Failure]) -> Exception:
    """Return the error that reports these failures; bad input needs no step and no log."""
    if all(failure.problems for failure in failures):
        return InputError(problem for failure in failures for problem in failure.problems)
    return RunError(failures)


def is_disk_full(error: BaseException) -> bool:
    """Tell whether an error means that there is no room to write."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return True
    # numpy reports a short write without its errno, and Nipype passes on only text.
    text = str(error)
    return " requested and " in text or "No space left on device" in text


def cause_of(error: BaseException) -> str:
    """Return an exception's cause in a line or a few."""
    if is_disk_full(error):
        return DISK_FULL
    text = str(error).strip()
    if isinstance(error, InputError):
        return text
    if isinstance(error, MemoryError):
        return f"{NO_MEMORY} ({text or 'no detail'})"
    if type(error).__name__ == "NodeExecutionError":  # Nipype's wrapper around a traceback
        last = text.splitlines()[-1].strip()
        return f"{NO_MEMORY} ({last})" if "MemoryError" in last else last
    return f"{type(error).__name__}: {text}"[:2000]


def cause_of_exit(code: int) -> str:
    """Return what the exit code of a process that died says; a signal's is negative."""
    if code >= 0:
        return f"its process ended with exit code {code}"
    return f"its process was killed by signal {-code} ({signal.strsignal(-code)})" + (
        _SIGNAL_HINTS.get(-code, "")  # type: ignore[call-overload]
    )
