"""How long a run will still take, from the steps' estimates and how well those have held."""

import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from natflow._progress import share_done
from natflow.execution._estimates import minutes_of
from natflow.execution._journal import FINISHED, Journal

# Small steps share one nominal estimate, and most take milliseconds.
_SMALL_SECONDS = 0.1
# Until steps of this many expected seconds have ended, the estimates weigh more than experience.
_PRIOR_SECONDS = 20.0


class Forecast:
    """Follows the journal.

    Attributes
    ----------
    running : dict
        When each running step started.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal, self._cores = journal, 1
        self.running: dict[str, float] = {}
        self._open: dict[str, tuple[type, float]] = {}
        # Seconds taken and seconds expected, for each kind of step.
        self._seen: dict[type, list[float]] = defaultdict(lambda: [0.0, 0.0])

    def expect(self, nodes: Mapping[str, Any], cores: int) -> None:
        """Add steps, which will share so many cores."""
        self._cores = cores
        for name, node in nodes.items():
            seconds = _SMALL_SECONDS if node.run_without_submitting else 60 * minutes_of(node)
            self._open[name] = (type(node.interface), seconds)

    def changed(self, step: str) -> None:
        """Take note of a step's new state."""
        state, since = self._journal.states[step], self.running.pop(step, None)
        if state == "running":
            self.running[step] = time.monotonic()
        elif state in (*FINISHED, "failed") and step in self._open:
            kind, expected = self._open.pop(step)
            if state == "done" and since is not None:
                self._seen[kind][0] += time.monotonic() - since
                self._seen[kind][1] += expected

    def share(self, step: str) -> float | None:
        """Return how much of a running step is done, if it tells."""
        return share_done(self._journal.work.progress(step))

    def seconds_left(self) -> float:
        """Return the time still needed, without any wait in a queue."""
        # The display's thread calls this while the runner goes on, so it works on copies.
        seen, running = dict(self._seen), dict(self.running)
        taken, planned = (_PRIOR_SECONDS + sum(pair[i] for pair in seen.values()) for i in (0, 1))
        pace = {kind: spent / expected for kind, (spent, expected) in seen.items() if expected}
        total = longest = 0.0
        for step, (kind, expected) in dict(self._open).items():
            left = expected * pace.get(kind, taken / planned)
            if step in running:
                elapsed, share = time.monotonic() - running[step], self.share(step)
                left = elapsed * (1 - share) / share if share else max(left - elapsed, elapsed / 4)
                longest = max(longest, left)
            total += left
        return max(longest, total / max(self._cores, len(running)))
