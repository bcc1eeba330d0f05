"""What a decoding study holds, and how much resampling it gets."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from natflow.methods.decoding._excerpt_features import leaves_rest
from natflow.methods.decoding._excerpts import Excerpts, mixes_classes, numbered, shuffle_labels
from natflow.methods.decoding._stimuli import Stimuli, is_crossed, shared_stimuli
from natflow.study._names import natural_order
from natflow.study._run import Run
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.decode.plan._excerpts import Excerpt, ExcerptList
from natflow.workflows.decode.steps._kinds import svm_fit_seconds

MIN_CNN_VOLUMES, LONGEST_DEFAULT_SERIES = 8, 240
# Unless a number of draws is given, each kind of resampling takes about this long at most.
_RESAMPLING_SECONDS = 30.0
_DRAWS = (999, 499, 199, 99)
_LEAST_BOOTSTRAPS, _MOST_BOOTSTRAPS = 200, 10_000
# The share of the groups that a bootstrap sample holds.
_IN_SAMPLE = 0.65


@dataclass(frozen=True)
class Plan:
    """The excerpts of a study, as the steps need them."""

    listed: ExcerptList
    settings: DecodeSettings

    @cached_property
    def unit(self) -> str:
        """What is held out and resampled: "subject" or, if there is only one, "run"."""
        return "subject" if len({e.run.subject for e in self.listed.excerpts}) > 1 else "run"

    def _groups(self, labels: np.ndarray, runs: np.ndarray) -> np.ndarray:
        if self.unit == "subject":
            return numbered(excerpt.run.subject for excerpt in self.listed.excerpts)
        if mixes_classes(labels, runs):
            return runs
        # Runs of one class each are held out in sets: every class's first, its second, and so on.
        groups = np.empty_like(runs)
        for label in np.unique(labels):
            groups[labels == label] = numbered(runs[labels == label])
        return groups

    def _stimulus_numbers(self) -> np.ndarray:
        """Pieces count as their stimulus, unless it is the only one of its class."""
        names: dict[str, set[str]] = {}
        for excerpt in self.listed.excerpts:
            names.setdefault(excerpt.label, set()).add(excerpt.stimulus)
        keys = [
            (e.label, e.stimulus, e.piece * (len(names[e.label]) == 1))
            for e in self.listed.excerpts
        ]
        order = sorted(set(keys), key=lambda key: (key[0], natural_order(key[1]), *key[1:]))
        numbers = {key: number for number, key in enumerate(order)}
        return np.array([numbers[key] for key in keys], np.intp)

    @cached_property
    def excerpts(self) -> Excerpts:
        """The numbers that folds and shuffles go by."""
        listed, classes = self.listed.excerpts, self.listed.classes
        labels = np.array([classes.index(excerpt.label) for excerpt in listed], np.intp)
        runs = numbered(excerpt.run for excerpt in listed)
        events = numbered((excerpt.run, excerpt.event) for excerpt in listed)
        return Excerpts(
            classes, labels, self._groups(labels, runs), runs, events, self._stimulus_numbers()
        )

    @cached_property
    def shuffled(self) -> Excerpts:
        """The excerpts with the labels of the shuffled control."""
        return shuffle_labels(self.excerpts, self.settings.seed, "control")

    @cached_property
    def by_run(self) -> dict[Run, list[Excerpt]]:
        """The excerpts of each run that has any."""
        return self.listed.by_run()

    def windows(self, run: Run) -> dict[str, Any]:
        """Return the stretches of a run's series that its excerpts take up."""
        own = self.by_run[run]
        return {"starts": [e.first for e in own], "lengths": [e.volumes for e in own]}

    def events(self, run: Run) -> dict[str, Any] | None:
        """Return a run's GLM, if it has events: a regressor per excerpt, and per other type."""
        if (others := self.listed.others.get(run)) is None:
            return None
        own, types = self.by_run[run], numbered(other.label for other in others)
        return {
            "onsets": [e.onset for e in own] + [other.onset for other in others],
            "durations": [e.duration for e in own] + [other.duration for other in others],
            "regressors": [*range(len(own)), *(-1 - types).tolist()],
            "tr": run.tr,
        }

    @cached_property
    def against_rest(self) -> bool:
        """Whether every run has enough rest to measure its excerpts against."""
        return all(
            (glm := self.events(run))
            and leaves_rest(glm["onsets"], glm["durations"], run.n_volumes, glm["tr"])
            for run in self.by_run
        )

    @cached_property
    def stimuli_are(self) -> str:
        """How stimuli recur: "shared" within a class, "crossed" with the classes, or "unique"."""
        names = np.array([excerpt.stimulus for excerpt in self.listed.excerpts])
        if is_crossed(names, self.excerpts):
            return "crossed"
        return "shared" if shared_stimuli(self.excerpts) else "unique"

    @cached_property
    def stimuli(self) -> Stimuli | None:
        """The stimuli that subjects shared, if the classes are groups of those."""
        is_shared = self.stimuli_are == "shared"
        return shared_stimuli(self.excerpts, self.against_rest) if is_shared else None

    @cached_property
    def groupings(self) -> list[int]:
        """For each comparison, how many groupings of the stimuli are tried, the true one too."""
        if self.stimuli is None or self.settings.as_published or not self.draws:
            return []
        labels = self.excerpts.labels
        each = (self.stimuli.subset(np.isin(labels, own)) for own in self.excerpts.comparisons)
        return [min(own.n_groupings, self.draws + 1) for own in each]

    @property
    def stimulus_draws(self) -> int:
        """As how many draws the test over stimuli counts: with over two classes, pairs cost too."""
        return max(self.groupings, default=0) * min(len(self.groupings), 2)

    @property
    def confound(self) -> str | None:
        """What goes with the classes by design: their "runs", their "order" in a run, or None."""
        orders = {tuple(e.label for e in own) for own in self.by_run.values()}
        turns = {tuple(label for label, _ in groupby(order)) for order in orders}
        if all(len(turn) == 1 for turn in turns):
            return "runs"
        return "order" if [len(turn) for turn in turns] == [len(self.listed.classes)] else None

    @property
    def details(self) -> dict[str, list[Any]]:
        """The columns of the excerpts' table."""
        listed = self.listed.excerpts
        return {
            "subject": [e.run.subject for e in listed],
            "condition": [e.run.condition for e in listed],
            "run": [e.run.run for e in listed],
            "stimulus": [e.stimulus for e in listed],
            "onset": [e.onset if e.run.tr else None for e in listed],
            "duration": [e.duration if e.run.tr else None for e in listed],
            "first_volume": [e.first for e in listed],
            "volumes": [e.volumes for e in listed],
        }

    @property
    def shortest(self) -> int:
        """The volumes of the shortest excerpt."""
        return min(excerpt.volumes for excerpt in self.listed.excerpts)

    @property
    def cnn_volumes(self) -> int:
        """The length of the CNN's series."""
        return self.settings.cnn_volumes or min(self.shortest, LONGEST_DEFAULT_SERIES)

    def fit_seconds(self, share: float = 1.0) -> float:
        """Return about how long one SVM for each pair takes, on this share of the excerpts."""
        sizes = np.bincount(self.excerpts.labels) * share
        return sum(svm_fit_seconds(sizes[a] + sizes[b]) for a, b in self.excerpts.pairs)

    @property
    def n_groups(self) -> int:
        """How many subjects or runs are held out in turn."""
        return int(self.excerpts.groups.max()) + 1

    @property
    def seconds_per_draw(self) -> float:
        """About how long one cross-validation with shuffled labels takes."""
        return self.n_groups * self.fit_seconds()

    @property
    def seconds_per_bootstrap(self) -> float:
        """About how long one bootstrap sample takes."""
        return self.fit_seconds(_IN_SAMPLE)

    @property
    def draws(self) -> int:
        """The label shuffles that test the SVM's accuracy."""
        if self.settings.draws is not None:
            return self.settings.draws
        return next((n for n in _DRAWS if n * self.seconds_per_draw <= _RESAMPLING_SECONDS), 0)

    @property
    def bootstraps(self) -> int:
        """The bootstraps of the weights."""
        affordable = int(round(_RESAMPLING_SECONDS / self.seconds_per_bootstrap, -2))
        return self.settings.bootstraps or min(max(affordable, _LEAST_BOOTSTRAPS), _MOST_BOOTSTRAPS)

    @property
    def fold_bootstraps(self) -> int:
        """The bootstraps inside one of the CNN's folds, which only rank regions."""
        return min(self.bootstraps, max(100, self.bootstraps // 20))

    def held_out(self, split: str) -> str:
        """Return what a split tests on, in words."""
        return {
            "groups": f"new {self.unit}s",
            "new_excerpts": f"new {self.unit}s and excerpts",
            "one_excerpt": "one excerpt (as published)",
            "voxels": "a fifth of the series (as published)",
            "shuffled": f"new {self.unit}s, shuffled labels",
        }[split]
