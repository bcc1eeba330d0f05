"""What the user sees during a run: a live bar on a terminal, plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from natflow.execution._forecast import Forecast
from natflow.execution._journal import FINISHED, Journal

_MOST_NAMED = 8
_FIRST_LINE_SECONDS = 5.0


def duration(seconds: float) -> str:
    """Return a time span as people say it."""
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


class Display:
    """Shows nothing."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._forecast = journal, Forecast(journal)
        self._started = time.monotonic()

    def say(self, text: str) -> None:
        """Show a line that stays."""

    def expect(self, nodes: Mapping[str, Any], cores: int) -> None:
        """Learn of steps, for the time left."""
        self._forecast.expect(nodes, cores)

    def changed(self, step: str) -> None:
        """Show that a step is in a new state."""
        self._forecast.changed(step)
        if self._journal.states[step] == "failed":
            self.say(f"failed {step}")

    def refresh(self) -> None:
        """Show that time has passed."""

    def close(self) -> None:
        """Give the terminal back."""

    def _tally(self) -> tuple[int, int]:
        return sum(self._journal.counts[state] for state in FINISHED), len(self._journal.states)

    def _summary(self) -> str:
        counts, elapsed = self._journal.counts, time.monotonic() - self._started
        parts = ["{}/{} steps".format(*self._tally())]
        parts += [
            f"{counts[s]} {s}" for s in ("cached", "queued", "running", "failed") if counts[s]
        ]
        parts.append(duration(elapsed))
        if elapsed >= _FIRST_LINE_SECONDS:
            left = self._forecast.seconds_left()
            rough = duration(max(left, 60)) if left > 55 else f"{10 * max(1, round(left / 10))} s"
            parts.append(f"about {rough} left" + " plus the queue" * bool(counts["queued"]))
        return ", ".join(parts)

    def _running(self, most: int) -> list[str]:
        lines = []
        for step, since in list(self._forecast.running.items())[:most]:
            share = self._forecast.share(step)
            done = "" if share is None else f", {share:.0%}"
            lines.append(f"{step} ({duration(time.monotonic() - since)}{done})")
        return lines


class LineDisplay(Display):
    """A line now and then, and more rarely as the run goes on."""

    def __init__(self, journal: Journal, own_thread: bool) -> None:
        super().__init__(journal)
        self._due, self._closed = _FIRST_LINE_SECONDS, threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True) if own_thread else None
        if self._thread:
            self._thread.start()

    def say(self, text: str) -> None:
        with suppress(OSError):  # A closed pipe must not stop the analysis.
            print(f"{text}\n", end="", file=sys.stderr, flush=True)

    def refresh(self) -> None:
        if not self._thread:
            self._show()

    def close(self) -> None:
        self._closed.set()
        if self._thread:
            self._thread.join()

    def _tick(self) -> None:
        while not self._closed.wait(0.5):
            self._show()

    def _show(self) -> None:
        if (elapsed := time.monotonic() - self._started) >= self._due:
            self._due = elapsed + min(600, max(10, elapsed / 4))
            self.say("; ".join([self._summary(), *self._running(3)]))


class LiveDisplay(Display):
    """A bar with the counts, above the steps that are running."""

    def __init__(self, journal: Journal, console: Any, own_thread: bool) -> None:
        from rich.live import Live

        super().__init__(journal)
        self._drawn = time.monotonic()
        self._live = Live(
            console=console, get_renderable=self._render, transient=True, auto_refresh=own_thread
        )
        self._live.start()

    def say(self, text: str) -> None:
        with suppress(OSError):  # The terminal may be gone, and jobs must still be cancelled.
            self._live.console.out(text, highlight=False)

    def refresh(self) -> None:
        if time.monotonic() - self._drawn > 0.1:
            self._live.refresh()
            self._drawn = time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()

    def _render(self) -> Any:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        finished, total = self._tally()
        top = Table.grid(padding=(0, 1))
        top.add_row(ProgressBar(max(total, 1), finished, width=24), Text(self._summary()))
        lines = [
            Text(f"  {line}", "dim", no_wrap=True, overflow="ellipsis")
            for line in self._running(_MOST_NAMED)
        ]
        return Group(top, *lines)


def open_display(journal: Journal, quiet: bool, own_thread: bool) -> Display:
    """Return the display that suits standard error.

    With ``own_thread`` it redraws by itself; a process that forks workers must have no threads.
    """
    if quiet:
        return Display(journal)
    if sys.stderr.isatty():
        from rich.console import Console

        if (console := Console(stderr=True)).is_interactive:
            return LiveDisplay(journal, console, own_thread)
    return LineDisplay(journal, own_thread)
