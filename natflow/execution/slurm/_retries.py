"""Trying again, with more, what a killed job left unfinished."""

import math
from collections import Counter
from collections.abc import Sequence

from natflow.execution.slurm._endings import ACCIDENTS, OUT_OF_MEMORY, OUT_OF_TIME
from natflow.execution.slurm._following import Task
from natflow.execution.slurm._request import Request

_MOST_RETRIES = 4
_LACKED = {OUT_OF_MEMORY: ("memory_mb", "MB"), OUT_OF_TIME: ("minutes", "minutes")}


class Retries:
    """Remembers how often each step's job was killed, and what it must ask for next."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._least: dict[str, Request] = {}

    def least(self, steps: Sequence[str]) -> Request:
        """Return the least that a job of these steps must ask for."""
        known = [self._least[step] for step in steps if step in self._least]
        return Request(*map(max, zip(*known, strict=True))) if known else Request()

    def grant(self, task: Task, usual: Request) -> tuple[bool, str]:
        """Tell whether a job's unfinished steps get another try, and on what terms or why not.

        A job gets twice what it lacked, and at least the ``usual`` amount.
        """
        if task.state not in (*_LACKED, *ACCIDENTS):
            return False, ""
        self._counts.update(list(task.left))
        tries = self._counts[task.running or next(iter(task.left))]
        if task.state not in _LACKED:
            return tries <= _MOST_RETRIES, ""
        field, unit = _LACKED[task.state]
        had = getattr(task.request, field)
        most = max(getattr(limits, field) for limits in task.partitions)
        if math.isinf(had):
            return False, ""
        if tries > _MOST_RETRIES:
            return False, f" with {had:,.0f} {unit}, at try {tries}"
        if had >= most:
            # A job that finished some steps leaves less to do in the same time.
            is_shorter = task.state == OUT_OF_TIME and task.events_read > 1
            return is_shorter, f" with {had:,.0f} {unit}, the most that its partition or QOS allows"
        more = math.ceil(min(most, max(2 * had, getattr(usual, field))))
        for step in task.left:
            self._least[step] = self.least([step]).at_least(Request(**{field: more}))
        return True, f" with {had:,.0f} {unit}, so it gets {more:,}"
