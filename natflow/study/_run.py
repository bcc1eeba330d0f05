"""One run of a study."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from natflow.io._outputs import file_label

if TYPE_CHECKING:
    from natflow.spaces._series import SeriesInfo


@dataclass(frozen=True, kw_only=True)
class Run:
    """One subject's series in one condition.

    Attributes
    ----------
    subject, condition : str
    path : Path
    run, group : str or None
    tr : float or None
        Seconds between volumes.
    start, stop : int
        The volumes to keep, 0-based, stop excluded; a stop of None is the file's end.
    confounds, events, ratings, mask : Path or None
    where : str
        The table row or file that the run came from, for messages.
    """

    subject: str
    condition: str
    path: Path
    run: str | None = None
    group: str | None = None
    tr: float | None = None
    start: int = 0
    stop: int | None = None
    confounds: Path | None = None
    events: Path | None = None
    ratings: Path | None = None
    mask: Path | None = None
    where: str = field(default="", compare=False)
    # What the file's header says; load_study fills it in.
    info: "SeriesInfo" = field(default=None, repr=False, compare=False)  # type: ignore[assignment]
    # Its place in the study's own order, before the runs are sorted.
    _row: int | None = field(default=None, repr=False, compare=False)

    @property
    def n_volumes(self) -> int:
        """The number of volumes kept."""
        return (self.info.n_volumes if self.stop is None else self.stop) - self.start

    @property
    def _is_from_folder(self) -> bool:
        """Whether the run was found in a BIDS folder, and so has no row that could be edited."""
        return self.where == str(self.path)

    @property
    def _table(self) -> str:
        """The table in which a user can edit this run, in words."""
        written = "the table that `natflow check --write-table FILE` writes"
        return written if self._is_from_folder else "the study table"

    @property
    def label(self) -> str:
        """A name for this run alone, safe in file and node names."""
        parts = [self.subject.removeprefix("sub-"), self.condition, self.run]
        return "_".join(file_label(part) for part in parts if part is not None)
