"""The most memory that a step has used, counted as a cluster does: resident, mapped files too."""

import re
import resource
from contextlib import suppress
from pathlib import Path


def _resident_gb(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return int(found[1]) * 1024e-9 if found else 0.0


def _largest_program_gb() -> float:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024e-9


class PeakMemory:
    """Measures from its creation on. What earlier steps left in this process does not count."""

    _interpreter_gb: float | None = None

    def __init__(self) -> None:
        self._before: float | None = None
        self._program_before = _largest_program_gb()
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
            self._before = _resident_gb("VmRSS")
            PeakMemory._interpreter_gb = PeakMemory._interpreter_gb or self._before

    def gb(self) -> float | None:
        """Return the peak, or None on a system that does not tell."""
        if self._before is None or self._interpreter_gb is None:
            return None
        own, program = _resident_gb("VmHWM"), _largest_program_gb()
        # A program starts out with our mark, so only a higher one is its own.
        added = max(own - self._before, program * (program > max(own, self._program_before)))
        return round(min(self._interpreter_gb, self._before) + added, 3)
