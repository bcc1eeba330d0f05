"""Who saw which excerpt, and the splits and shuffles that respect it.

Shapes: N excerpts, one for each time that a subject saw a stimulus.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from natflow.methods.resampling._draws import draw_generator

Split = Literal["groups", "new_excerpts", "one_excerpt", "voxels"]


def numbered(keys: Iterable[Hashable]) -> np.ndarray:
    """Return a number for each key, counting from 0 in the order of their first appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


class Fold(NamedTuple):
    """The (N,) masks of the excerpts to train and to test on."""

    train: np.ndarray
    test: np.ndarray


@dataclass(frozen=True, eq=False)
class Excerpts:
    """What is known of each excerpt, as (N,) integers.

    Attributes
    ----------
    classes : tuple of str
    labels
        An index into ``classes``.
    groups
        What is held out together: the subject or, with one subject, the run.
    runs
    events
        Pieces of one event, or of one run without events, share this number.
    stimuli
        The same for all who saw the same stimulus, and rising with time within a film.
    """

    classes: tuple[str, ...]
    labels: np.ndarray
    groups: np.ndarray
    runs: np.ndarray
    events: np.ndarray
    stimuli: np.ndarray

    @classmethod
    def from_lists(cls, data: Mapping[str, Any]) -> "Excerpts":
        """Return the excerpts from lists named like the attributes."""
        arrays = [np.asarray(data[item.name], dtype=np.intp) for item in fields(cls)[1:]]
        return cls(tuple(data["classes"]), *arrays)

    def to_lists(self) -> dict[str, list[Any]]:
        """Return what `from_lists` takes."""
        return {item.name: np.asarray(getattr(self, item.name)).tolist() for item in fields(self)}

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Every pair of classes; the first of a pair is the positive one."""
        return list(combinations(range(len(self.classes)), 2))

    @property
    def comparisons(self) -> list[tuple[int, ...]]:
        """What gets an accuracy: every pair and, if there are more than two, all classes."""
        return [*self.pairs, *[tuple(range(len(self.classes)))] * (len(self.classes) > 2)]

    def pair_name(self, pair: tuple[int, int]) -> str:
        """Return ``A/B``."""
        return "/".join(self.classes[k] for k in pair)

    def subset(self, rows: np.ndarray | list[int]) -> "Excerpts":
        """Return some of the excerpts."""
        return Excerpts(self.classes, *(getattr(self, f.name)[rows] for f in fields(self)[1:]))


def _usable(excerpts: Excerpts, folds: list[Fold]) -> list[Fold]:
    n = len(excerpts.classes)
    return [f for f in folds if f.test.any() and np.unique(excerpts.labels[f.train]).size == n]


def _deal_groups(excerpts: Excerpts, n_folds: int | None) -> np.ndarray:
    """Return each excerpt's fold, dealing out the groups so that classes spread over folds."""
    _, first, group = np.unique(excerpts.groups, return_index=True, return_inverse=True)
    ranks = np.argsort(np.argsort(excerpts.labels[first], kind="stable"))
    return ranks[group] % (n_folds or len(first))


def group_folds(excerpts: Excerpts, n_folds: int | None = None) -> list[Fold]:
    """Hold out whole groups: one at a time, or in ``n_folds`` sets."""
    fold = _deal_groups(excerpts, n_folds)
    return _usable(excerpts, [Fold(fold != k, fold == k) for k in np.unique(fold)])


def _stimulus_blocks(excerpts: Excerpts, most: int) -> tuple[np.ndarray, int]:
    """Cut each class's stimuli into the same number of consecutive blocks."""
    members = [excerpts.labels == k for k in np.unique(excerpts.labels)]
    ranks = [np.unique(excerpts.stimuli[rows], return_inverse=True)[1] for rows in members]
    n_blocks = int(min(most, *(rank.max() + 1 for rank in ranks)))
    block = np.zeros(len(excerpts), np.intp)
    for rows, rank in zip(members, ranks, strict=True):
        block[rows] = rank * n_blocks // (rank.max() + 1)
    return block, n_blocks


def stimulus_folds(excerpts: Excerpts, n_folds: int) -> list[Fold]:
    """Hold out stimuli, of every class at once, whoever saw them."""
    block, n_blocks = _stimulus_blocks(excerpts, n_folds)
    return _usable(excerpts, [Fold(block != k, block == k) for k in range(n_blocks)])


def new_excerpt_folds(excerpts: Excerpts, n_folds: int | None = None) -> list[Fold]:
    """Test on held-out groups' responses to stimuli that nobody was trained on.

    There are no such folds if a class has one stimulus, or if no two groups share a stimulus, so
    that `group_folds` already hold stimuli out.
    """
    seen = np.unique([excerpts.stimuli, excerpts.groups], axis=1)
    if np.unique(seen[0]).size == seen.shape[1]:
        return []
    fold = _deal_groups(excerpts, n_folds)
    block, n_blocks = _stimulus_blocks(excerpts, fold.max() + 1)
    folds = [
        Fold((fold != k) & (block != k % n_blocks), (fold == k) & (block == k % n_blocks))
        for k in np.unique(fold)
    ]
    return _usable(excerpts, folds)


def single_excerpt_folds(excerpts: Excerpts) -> list[Fold]:
    """Hold out one subject's one excerpt at a time, as Yu et al. did for the CNN."""
    return [Fold(~test, test) for test in np.eye(len(excerpts), dtype=bool)]


def split_folds(excerpts: Excerpts, split: str, n_folds: int | None = None) -> list[Fold]:
    """Return the folds of a `Split`; without ``n_folds``, one for each group."""
    if split == "groups":
        return group_folds(excerpts, n_folds)
    if split == "new_excerpts":
        return new_excerpt_folds(excerpts, n_folds)
    if split == "one_excerpt":
        return single_excerpt_folds(excerpts)
    if split == "voxels":  # every excerpt is on both sides; the CNN divides their series
        everything = np.ones(len(excerpts), bool)
        return [Fold(everything, everything)]
    raise ValueError(f"there is no split {split!r}")


def mixes_classes(labels: np.ndarray, blocks: np.ndarray) -> bool:
    """Tell whether any of the blocks, such as runs, holds two classes."""
    return np.unique([blocks, labels], axis=1).shape[1] > np.unique(blocks).size


def shuffle_labels(excerpts: Excerpts, seed: int, stream: str, index: int = 0) -> Excerpts:
    """Exchange labels among the smallest units that are exchangeable without a class effect.

    These are the events of a run; where a run holds one class, the runs of a subject; and where a
    subject has one class, the subjects.
    """
    everyone = np.zeros(len(excerpts), np.intp)
    if mixes_classes(excerpts.labels, excerpts.runs):
        units, strata = excerpts.events, excerpts.runs
    elif mixes_classes(excerpts.labels, excerpts.groups):
        units, strata = excerpts.runs, excerpts.groups
    else:
        units, strata = excerpts.groups, everyone
    _, first, unit = np.unique(units, return_index=True, return_inverse=True)
    keys = draw_generator(seed, stream, index).random(len(first))
    labels = np.empty(len(first), np.intp)
    labels[np.argsort(strata[first], kind="stable")] = excerpts.labels[first][
        np.lexsort((keys, strata[first]))
    ]
    return replace(excerpts, labels=labels[unit])


def balanced_mean(values: np.ndarray, labels: np.ndarray) -> float:
    """Return the mean of the classes' means of (N,) values, leaving out NaN."""
    known = ~np.isnan(values)
    means = [values[known & (labels == k)].mean() for k in np.unique(labels[known])]
    return float(np.mean(means)) if means else np.nan


def standard_error(correct: np.ndarray, labels: np.ndarray, units: np.ndarray) -> float:
    """Return a balanced accuracy's standard error, from the spread of the (N,) units' own."""
    tested = [units == unit for unit in np.unique(units[~np.isnan(correct)])]
    each = [balanced_mean(correct[rows], labels[rows]) for rows in tested]
    return float(np.std(each, ddof=1) / np.sqrt(len(each))) if len(each) > 1 else np.nan


def accuracy_over_groups(correct: np.ndarray, excerpts: Excerpts) -> tuple[float, float]:
    """Return the balanced accuracy, and its standard error over the groups."""
    labels = excerpts.labels
    return balanced_mean(correct, labels), standard_error(correct, labels, excerpts.groups)
