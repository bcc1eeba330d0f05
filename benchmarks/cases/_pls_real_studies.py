"""PLS studies cut from the real series of Song et al., with nothing in them or with an effect."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from natflow.methods.decomposition._pls_analyses import analyse
from natflow.methods.decomposition._pls_conditions import Condition
from natflow.methods.decomposition._pls_inference import Pls
from natflow.methods.decomposition._pls_stretches import stretch_count
from natflow.methods.decomposition._pls_univariate import UnivariateTest, univariate_tests
from natflow.study._loading import load_study
from natflow.study._ratings import run_ratings
from tests import real_series

PARCELS, VOLUMES, BLOCK = 40, 240, 30
PLANTED = slice(0, 15)
# The first volumes have no rating.
_FIRST = 10


class Song:
    """Draws studies of 40 parcels from the 26 people who have the sitcom, documentary and rest."""

    def __init__(self, folder: Path) -> None:
        study, films = (load_study(folder / "song" / name) for name in ("runs.tsv", "films.tsv"))
        self._folder = folder
        people = {run.subject for run in study.runs_of("sitcom")}
        self._series = {
            name: np.array([np.load(r.path) for r in study.runs_of(name) if r.subject in people])
            for name in study.conditions
        }
        self._ratings = {
            name: np.array(
                [run_ratings(r, "engagement") for r in films.runs_of(name) if r.subject in people]
            )
            for name in films.conditions
        }

    def start(self, seed: int) -> "Song":
        """Begin a study, with its own order of people and its own parcels."""
        self.rng = np.random.default_rng(seed)
        self._people, self._parcels = self.rng.permutation(26), self.rng.permutation(200)[:PARCELS]
        return self

    def _window(self, name: str, length: int) -> np.ndarray:
        first = self.rng.integers(_FIRST, self._series[name].shape[1] - length + 1)
        return np.arange(first, first + length)

    def _cut(self, name: str, people: range, volumes: np.ndarray) -> np.ndarray:
        picks = np.ix_(self._people[people], volumes, self._parcels)
        return self._series[name][picks].astype(np.float32)

    def _condition(self, name: str, people: range, volumes: np.ndarray) -> Condition:
        return Condition(list(self._cut(name, people, volumes)), np.array(people))

    def rest(self, film: float = 0.0) -> list[Condition]:
        """Three times 150 s of 12 people's rest, plus this much of the sitcom in 15 parcels."""
        series = self._cut("rest", range(12), self._window("rest", 450))
        viewing = self._cut("sitcom", range(12), self._window("sitcom", 450))
        series[..., PLANTED] += film * viewing[..., PLANTED]
        return [Condition(list(part), np.arange(12)) for part in np.split(series, 3, axis=1)]

    def drifting_rest(self, removed: bool = True) -> list[Condition]:
        """`rest` with the drifts of Haxby's runs, the same in each condition."""
        conditions = self.rest()
        drifts = real_series.drifts(self._folder, self.rng, (12, 150, PARCELS))
        runs = (np.array(condition.series) + drifts for condition in conditions)
        return [
            Condition(list(real_series.settled(own) if removed else own), np.arange(12))
            for own in runs
        ]

    def untidy_rest(self) -> list[Condition]:
        """Rest in 6, 10 and 16 people for 120 to 240 s; 2% of each one's volumes jump by 4 SD."""
        parts = np.split(self._window("rest", 540), [120, 300])
        conditions = [
            self._condition("rest", range(n), part)
            for n, part in zip((6, 10, 16), parts, strict=True)
        ]
        for series in (each for condition in conditions for each in condition.series):
            series += 4 * (self.rng.random((len(series), 1)) < 0.02)
        return conditions

    def groups(self, first: int) -> list[Condition]:
        """The same clip of the sitcom, seen by this many people and by the others."""
        clip = self._window("sitcom", VOLUMES)
        return [self._condition("sitcom", own, clip) for own in (range(first), range(first, 26))]

    def _dealt(self) -> list[np.ndarray]:
        blocks = self.rng.permutation(self._window("sitcom", 2 * VOLUMES).reshape(-1, BLOCK))
        return list(blocks.reshape(2, -1))

    def dealt_blocks(self) -> list[Condition]:
        """The sitcom's 30 s blocks, dealt at random to two conditions of 16 people."""
        return [self._condition("sitcom", range(16), clip) for clip in self._dealt()]

    def dealt_blocks_seen_twice(self) -> list[Condition]:
        """Two such clips, each in two conditions of 13 people, as with repeated viewings."""
        halves = range(13), range(13, 26)
        return [self._condition("sitcom", own, clip) for clip in self._dealt() for own in halves]

    def two_clips(self) -> list[Condition]:
        """Two unbroken clips of the sitcom, one after the other."""
        clips = np.split(self._window("sitcom", 2 * VOLUMES), 2)
        return [self._condition("sitcom", range(16), clip) for clip in clips]

    def two_films(self) -> list[Condition]:
        """Ten minutes of the sitcom and of the documentary."""
        names = "sitcom", "documentary"
        return [self._condition(name, range(16), self._window(name, 600)) for name in names]

    def silenced(self) -> list[Condition]:
        """`dealt_blocks`, with rest in the place of 15 parcels of the second condition."""
        conditions = self.dealt_blocks()
        resting = self._cut("rest", range(16), self._window("rest", VOLUMES))
        for series, rest in zip(conditions[1].series, resting, strict=True):
            series[:, PLANTED] = rest[:, PLANTED]
        return conditions

    def rated(self, effects: Sequence[float] = (0, 0), apart: bool = False) -> list[Condition]:
        """Each film with 16 people's ratings of the other film, added this much to 15 parcels.

        They are the same parcels in both films unless ``apart``.
        """
        conditions, films = [], ["sitcom", "documentary"]
        for index, (seen, other) in enumerate([films, films[::-1]]):
            series = self._cut(seen, range(16), self._window(seen, 2 * VOLUMES))
            ratings = self._ratings[other][self._people[:16]][:, self._window(other, 2 * VOLUMES)]
            centred = ratings - ratings.mean(axis=1, keepdims=True)
            where = slice(15, 30) if apart and index else PLANTED
            scale = effects[index] / np.maximum(centred.std(axis=1, keepdims=True), 1e-6)
            series[..., where] += (scale * centred)[..., None]
            conditions.append(Condition(list(series), np.arange(16), list(ratings)))
        return conditions


def tested(conditions: list[Condition], seed: int) -> tuple[Pls, UnivariateTest, UnivariateTest]:
    """Run the default tests with few draws: the PLS, the mean, and the first against the last."""
    named = {str(index): each for index, each in enumerate(conditions)}
    n = len(conditions)
    stretches = stretch_count(min(len(each.series[0]) for each in conditions), 1.0)
    contrasts = [np.full(n, 1 / n), np.eye(n)[0] - np.eye(n)[-1]]
    mean, contrast = univariate_tests(conditions, contrasts, stretches)
    return analyse(named, None, 1.0, (199, 300, 200), seed, False), mean, contrast
