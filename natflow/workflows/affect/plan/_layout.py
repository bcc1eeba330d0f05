"""What each volume of a study is: whose, of which film and moment, and with which labels.

Shapes: N volumes of the whole study, S subjects, M films, L labels, R runs, E events.
"""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np

from natflow.interfaces._kinds import FileKind

FORMAT_VERSION = 2
# As a volume's part: it is never held out. As the part to hold out: none is.
NO_PART, HOLD_NOTHING = -1, -2


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The volumes of a study, subject by subject.

    Attributes
    ----------
    subjects, films, labels : list of str
    levels : list of pairs of str
        The names of each label's low and high class.
    film_lengths, film_trs : list
    run_trs : list of float
    contrasts : list of (name, label, held levels)
        The contrasts that select features.
    lag : float
    subject, run : (N,) int arrays
    session, volume : (N,) int arrays
        Which series the volume is in, and its row there.
    scaling : (N,) int array
        Volumes with one number are z-scored together.
    film, time : (N,) int arrays
        The film, or -1, and the volume's number within it.
    part : (N,) int array
        0 or 1 in labelled films, whose parts are held out in turn; otherwise NO_PART.
    trains : (N,) bool array
        Whether the volume's run is a labelled one.
    level : (N, L) int array
        1 for high, 0 for low, -1 for no example.
    block : (N,) int array
        The labelled event that the volume responds to, or -1.
    stimulus : (N,) int array
        Which stimulus that event showed, where that is known; otherwise -1.
    event_run, event_onset, event_duration : (E,) arrays
    event_level : (E, L) int array
    """

    subjects: list[str]
    films: list[str]
    labels: list[str]
    levels: list[list[str]]
    film_lengths: list[int]
    film_trs: list[float]
    run_trs: list[float]
    contrasts: list[tuple[str, int, list[int]]]
    lag: float
    subject: np.ndarray
    run: np.ndarray
    session: np.ndarray
    volume: np.ndarray
    scaling: np.ndarray
    film: np.ndarray
    time: np.ndarray
    part: np.ndarray
    trains: np.ndarray
    level: np.ndarray
    block: np.ndarray
    stimulus: np.ndarray
    event_run: np.ndarray
    event_onset: np.ndarray
    event_duration: np.ndarray
    event_level: np.ndarray

    @property
    def trains_on_films(self) -> bool:
        """Whether the labels lie on the films, so that time is held out as well as subjects."""
        return bool((self.part != NO_PART).any())

    @property
    def labelled_films(self) -> list[int]:
        """The films whose stretches are labelled."""
        return np.unique(self.film[self.part != NO_PART]).tolist()

    @property
    def splits(self) -> list[int]:
        """The part that each fit holds out. The last fit, on everything, is the one to save."""
        return [0, 1, HOLD_NOTHING] if self.trains_on_films else [HOLD_NOTHING]

    @property
    def tested_splits(self) -> range:
        """Which of `splits` are cross-validated over subjects."""
        return range(2 if self.trains_on_films else 1)

    @cached_property
    def film_starts(self) -> np.ndarray:
        """Where each film begins when all are joined in order, and where the last ends."""
        return np.cumsum([0, *self.film_lengths])

    @cached_property
    def film_rows(self) -> np.ndarray:
        """The (S, T) volume of each subject at each moment of the joined films; -1 if unseen."""
        rows = np.full((len(self.subjects), self.film_starts[-1]), -1)
        seen = np.flatnonzero(self.film >= 0)
        rows[self.subject[seen], self.film_starts[self.film[seen]] + self.time[seen]] = seen
        return rows

    @property
    def film_parts(self) -> np.ndarray:
        """The (T,) part of each moment of the joined films."""
        return self.part[self.film_rows.max(axis=0)]

    @property
    def shares_stimuli(self) -> bool:
        """Whether some labelled stimulus is known to have been shown to several subjects."""
        shown = np.unique(
            np.column_stack([self.stimulus, self.subject])[self.stimulus >= 0], axis=0
        )
        return len(shown) > len(np.unique(shown[:, 0]))

    @property
    def fit_volumes(self) -> int:
        """The fewest volumes that any alignment is fitted on."""
        return min(self.fit_rows(part).shape[1] for part in self.splits)

    def fit_rows(self, held_part: int) -> np.ndarray:
        """Return the columns of `film_rows` that an alignment may be fitted on."""
        return self.film_rows[:, self.film_parts != held_part]

    def along_films(self, values: np.ndarray) -> np.ndarray:
        """Return (N, X) values as (S, T, X) over the joined films, NaN where unseen."""
        return np.where(self.film_rows[..., None] >= 0, values[self.film_rows], np.nan)

    def film_means(self, values: np.ndarray) -> np.ndarray:
        """Return the (S, M, X) means of (N, X) values, from when the response to a film begins."""
        courses = self.along_films(values)
        delays = [round(self.lag / tr) for tr in self.film_trs]
        spans = zip(self.film_starts[:-1] + delays, self.film_starts[1:], strict=True)
        return np.stack([known_mean(courses[:, a:b], axis=1) for a, b in spans], axis=1)

    def about(self) -> str:
        """Return all that is not an array, as JSON."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        plain = {name: v for name, v in values.items() if not isinstance(v, np.ndarray)}
        return json.dumps({"format_version": FORMAT_VERSION, **plain})

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the layout as the arrays of its file."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        arrays = {name: v for name, v in values.items() if isinstance(v, np.ndarray)}
        return arrays | {"about": np.frombuffer(self.about().encode(), np.uint8)}


def known_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the mean without NaN; NaN, and no warning, where nothing is left."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nansum(values, axis=axis, dtype=float) / np.isfinite(values).sum(axis=axis)


def read_layout(path: str | Path) -> Layout:
    """Read the output of ``label_volumes``."""
    with np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
    about = json.loads(arrays.pop("about").tobytes())
    del about["format_version"]
    return Layout(**about, **arrays)


LayoutFile = Annotated[Layout, FileKind("a layout, from label_volumes", ".npz", read_layout)]
