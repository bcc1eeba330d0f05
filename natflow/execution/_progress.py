"""What the user sees during a run: a live bar on a terminal, plain lines elsewhere."""

import sys
import time
from contextlib import suppress
from typing import Any

from natflow.execution._journal import FINISHED, UNDER_WAY, Journal

_MOST_NAMED = 8


def duration(seconds: float) -> str:
    """Return a time span as people say it."""
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


class Display:
    """Shows nothing."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def say(self, text: str) -> None:
        """Show a line that stays."""

    def changed(self, step: str) -> None:
        """Show that a step is in a new state."""

    def refresh(self) -> None:
        """Show that time has passed."""

    def close(self) -> None:
        """Give the terminal back."""

    def _tally(self) -> tuple[int, int]:
        return sum(self._journal.counts[state] for state in FINISHED), len(self._journal.states)


class LineDisplay(Display):
    """A line for each step that is queued, starts or fails."""

    def say(self, text: str) -> None:
        with suppress(OSError):  # A closed pipe must not stop the analysis.
            print(text, file=sys.stderr, flush=True)

    def changed(self, step: str) -> None:
        if (state := self._journal.states[step]) in (*UNDER_WAY, "failed"):
            finished, total = self._tally()
            self.say(
                f"[{finished}/{total}, {self._journal.counts['cached']} cached] {state} {step}"
            )


class LiveDisplay(Display):
    """A bar with the counts, above the steps that are running."""

    def __init__(self, journal: Journal, console: Any, own_thread: bool) -> None:
        from rich.live import Live

        super().__init__(journal)
        self._started = self._drawn = time.monotonic()
        self._running: dict[str, float] = {}
        self._live = Live(
            console=console, get_renderable=self._render, transient=True, auto_refresh=own_thread
        )
        self._live.start()

    def say(self, text: str) -> None:
        with suppress(OSError):  # The terminal may be gone, and jobs must still be cancelled.
            self._live.console.out(text, highlight=False)

    def changed(self, step: str) -> None:
        state = self._journal.states[step]
        if state == "running":
            self._running[step] = time.monotonic()
        else:
            self._running.pop(step, None)
        if state == "failed":
            self.say(f"failed {step}")
        self.refresh()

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

        now, counts, (finished, total) = time.monotonic(), self._journal.counts, self._tally()
        parts = [f"{counts[s]} {s}" for s in ("cached", "queued", "running", "failed") if counts[s]]
        top = Table.grid(padding=(0, 1))
        top.add_row(
            ProgressBar(max(total, 1), finished, width=24),
            Text(", ".join([f"{finished}/{total} steps", *parts, duration(now - self._started)])),
        )
        lines = [
            Text(f"  {step}  {duration(now - since)}", "dim", no_wrap=True, overflow="ellipsis")
            for step, since in list(self._running.items())[:_MOST_NAMED]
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
    return LineDisplay(journal)
