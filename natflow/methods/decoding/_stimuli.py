"""Tests whose unit is the stimulus.

When everyone has the same stimuli, each stimulus evokes a pattern of its own in all of them. A
decoder can then learn any grouping of the stimuli and carry it over to new subjects. Classes differ
only if their grouping does better than the other ways of grouping the same stimuli.

Shapes: N excerpts, U stimuli, K classes, F features, D groupings.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy import special

from natflow.methods.decoding._excerpts import Excerpts, mixes_classes, numbered
from natflow.methods.resampling._draws import uniform_draws

_DRAWS_PER_BLOCK = 1000


@dataclass(frozen=True, eq=False)
class Stimuli:
    """Whole stimuli, which keep their pieces together.

    Attributes
    ----------
    of_excerpt : (N,) array
        Each excerpt's stimulus.
    labels, blocks : (U,) arrays
        Each stimulus's class, and the set of stimuli with which it may exchange that.
    """

    of_excerpt: np.ndarray
    labels: np.ndarray
    blocks: np.ndarray

    def subset(self, rows: np.ndarray) -> "Stimuli":
        """Return the stimuli of some excerpts; stimuli, classes and blocks are numbered anew."""
        kept, of_excerpt = np.unique(self.of_excerpt[rows], return_inverse=True)
        return Stimuli(of_excerpt, _ranks(self.labels[kept]), _ranks(self.blocks[kept]))

    @property
    def n_groupings(self) -> int:
        """In how many ways they can be dealt to the classes. Renaming classes is no new way."""
        counts = _counts(self.blocks, _ranks(self.labels)).tolist()
        ways = math.prod(
            math.factorial(sum(block)) // math.prod(map(math.factorial, block)) for block in counts
        )
        alike = Counter(zip(*counts, strict=True))
        return ways // math.prod(map(math.factorial, alike.values()))


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def _counts(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    counts = np.zeros((rows.max() + 1, columns.max() + 1), int)
    np.add.at(counts, (rows, columns), 1)
    return counts


def _linked(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the sets of excerpts that hang together by sharing either of two (N,) numbers."""
    from scipy.sparse import coo_array, csgraph

    offset = first.max() + 1
    shape = (offset + second.max() + 1,) * 2
    links = coo_array((np.ones(len(first)), (first, offset + second)), shape=shape)
    return _ranks(csgraph.connected_components(links, directed=False)[1][first])


def shared_stimuli(excerpts: Excerpts, against_rest: bool = False) -> Stimuli | None:
    """Return the whole stimuli, or None if none was presented twice.

    Stimuli may exchange classes with those that they shared runs with, since a run has a level of
    its own. That is not needed if patterns are measured ``against_rest`` and those sets of stimuli
    hold the classes in the same proportions.
    """
    of_excerpt = _linked(excerpts.stimuli, excerpts.events)
    first = np.unique(of_excerpt, return_index=True)[1]
    if len(first) == np.unique(excerpts.events).size:
        return None
    labels, blocks = excerpts.labels[first], np.zeros(len(first), np.intp)
    if mixes_classes(excerpts.labels, excerpts.groups):
        blocks = _linked(of_excerpt, excerpts.groups)[first]
    if mixes_classes(excerpts.labels, excerpts.runs):
        by_run = _linked(of_excerpt, excerpts.runs)[first]
        if not against_rest or np.linalg.matrix_rank(_counts(by_run, labels)) > 1:
            blocks = by_run
    return Stimuli(of_excerpt, labels, blocks)


def is_crossed(names: np.ndarray, excerpts: Excerpts) -> bool:
    """Tell whether each stimulus, by its (N,) name, is about as often in one class as in another.

    The classes are then no property of the stimuli, as when the same clips come with two tasks.
    """
    events = np.unique(excerpts.events, return_index=True)[1]
    counts = _counts(_ranks(names[events]), excerpts.labels[events])
    return bool(counts.min() > 0 and np.ptp(counts, axis=1).max() <= 1)


def other_groupings(stimuli: Stimuli, draws: int, seed: int) -> np.ndarray:
    """Return (D, U) classes of distinct groupings but the true one: all, or ``draws`` at random."""
    wanted = min(draws, stimuli.n_groupings - 1) + 1
    found = {numbered(stimuli.labels.tolist()).tobytes(): stimuli.labels}
    in_blocks, starts = np.argsort(stimuli.blocks, kind="stable"), count(0, _DRAWS_PER_BLOCK)
    while len(found) < wanted:
        part = range(start := next(starts), start + _DRAWS_PER_BLOCK)
        for keys in uniform_draws(seed, "stimulus groupings", part, len(in_blocks)):
            labels = np.empty_like(stimuli.labels)
            labels[in_blocks] = stimuli.labels[np.argsort(stimuli.blocks + keys)]
            found.setdefault(numbered(labels.tolist()).tobytes(), labels)
            if len(found) == wanted:
                break
    return np.array(list(found.values()))[1:]


def regrouped(excerpts: Excerpts, stimuli: Stimuli, grouping: np.ndarray) -> Excerpts:
    """Return the excerpts with the classes that a (U,) grouping gives their stimuli."""
    return replace(excerpts, labels=grouping[stimuli.of_excerpt])


def difference_over_stimuli(
    patterns: np.ndarray, stimuli: Stimuli
) -> tuple[np.ndarray, np.ndarray]:
    """Compare two classes of (N, F) patterns by a t-test of the stimuli's means, within blocks.

    Returns the (F,) t, positive for the first class, and its two-sided p; NaN where it has none.
    """
    from natflow.methods.decoding._svm import pattern_blocks

    members = np.eye(len(stimuli.labels))[stimuli.of_excerpt].T
    blocks = np.eye(stimuli.blocks.max() + 1)[stimuli.blocks]
    within = np.eye(len(blocks)) - blocks @ np.linalg.pinv(blocks)
    to_means = within @ (members / members.sum(axis=1, keepdims=True))
    contrast, freedom = within @ (stimuli.labels == 0), len(blocks) - blocks.shape[1] - 1
    t = np.full(patterns.shape[1], np.nan)
    if freedom < 1 or (size := np.linalg.norm(contrast)) < 1e-6:
        return t, t
    for columns, block in pattern_blocks(patterns):
        means = to_means @ block
        effect = contrast @ means / size
        residual = np.maximum((means**2).sum(axis=0) - effect**2, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            t[columns] = effect / np.sqrt(residual / freedom)
    return t, 2 * special.stdtr(freedom, -np.abs(t))


def weights_over_stimuli(
    statistic: np.ndarray, p: np.ndarray, patterns: np.ndarray, stimuli: Stimuli
) -> np.ndarray:
    """Return (F,) p-values that hold over stimuli too, from a statistic and p over subjects."""
    t, over_stimuli = difference_over_stimuli(patterns, stimuli)
    return np.maximum(p, np.where(t * statistic < 0, 1, over_stimuli))
