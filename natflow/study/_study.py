"""A study: who saw what, and where the series are."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from natflow.study._names import natural_order
from natflow.study._run import Run


def _in_order(names: Iterable[str | None]) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys(names) if name is not None)


@dataclass(frozen=True, kw_only=True)
class Study:
    """The checked runs of a study, as `load_study` gives them.

    Attributes
    ----------
    source : Path
        The study table or the BIDS folder.
    runs : tuple of Run
    participants : Path or None
        The table of subjects' groups and scores.
    simulated : bool
    notices : tuple of str
        What a user should know about how the study was read.
    excluded : tuple of (what, why)
    preparation : tuple of str
        What was done to the runs as they were read, as sentences for the methods text.
    """

    source: Path
    runs: tuple[Run, ...]
    participants: Path | None = None
    simulated: bool = False
    notices: tuple[str, ...] = ()
    excluded: tuple[tuple[str, str], ...] = ()
    preparation: tuple[str, ...] = ()
    # Rows with a problem of their own, so that checks do not also report them as absent.
    _faulty: tuple[Run, ...] = field(default=(), repr=False, compare=False)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The conditions, in the order asked for or else of their first rows."""
        return _in_order(run.condition for run in self.runs)

    @property
    def subjects(self) -> tuple[str, ...]:
        """The subjects, sorted."""
        return tuple(sorted({run.subject for run in self.runs}, key=natural_order))

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups, in the order of their first runs; empty if there are none."""
        return _in_order(run.group for run in self.runs)

    def runs_of(self, condition: str) -> tuple[Run, ...]:
        """Return a condition's runs, sorted by subject and run."""
        return tuple(run for run in self.runs if run.condition == condition)
