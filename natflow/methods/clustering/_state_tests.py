"""Tests of how groups express the states. N runs, M windows, D draws.

Homogeneity is held against shifted series. Shifted viewers are as idiosyncratic as viewers can be,
so idiosyncrasy is compared between groups instead, as dissimilarity is: by permuting people.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from natflow.methods.clustering._state_metrics import (
    by_draw,
    dissimilarities,
    excess_disagreement,
    homogeneity,
    idiosyncrasies,
    idiosyncrasy,
    permuted_groups,
)
from natflow.methods.clustering._state_null import mean_p, pooled_p
from natflow.methods.resampling._draws import p_against_null, p_from_hits
from natflow.methods.resampling._fdr import benjamini_hochberg

MOST_PERMUTATIONS = 200_000
# A window's p is known well enough once more permutations than this have reached its value.
_ENOUGH_HITS = 10
# The smallest p that the permutations can give is this many times below the threshold.
_HEADROOM = 5
_BATCH = 10_000
# Enough to find each window's mean over permuted groups.
_CENTRING_DRAWS = 100


@dataclass(frozen=True)
class CourseTest:
    """A metric of the states along the film, with its test.

    Attributes
    ----------
    values, p : (M,) arrays
        The metric in each window, and its uncorrected one-sided p; NaN if there is no test.
    significant : (M,) bool array
        The windows that pass the correction.
    null : (D, M) array
        The metric by chance.
    per_window : bool
        Whether each window has a null of its own; if not, all of ``null`` serves every window.
    tested_mean, p_mean : float
        The mean over windows of what was tested, and its p.
    """

    values: np.ndarray
    p: np.ndarray
    significant: np.ndarray
    null: np.ndarray
    per_window: bool
    tested_mean: float
    p_mean: float


# By metric, and by group or pair of groups.
Tests = dict[tuple[str, str], CourseTest]
# From (N, M) labels and (D, N) masks of one group to (D, M) values.
_Contrast = Callable[[np.ndarray, np.ndarray], np.ndarray]


def group_pairs(members: dict[str, np.ndarray]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the masks of each pair of groups, by the name of their comparison."""
    return {f"{a} vs {b}": (members[a], members[b]) for a, b in combinations(members, 2)}


def fdr_family(metric: str, group: str) -> str:
    """Return a name for the courses that are corrected together: all that compare groups alike."""
    return f"{metric}, {group}" if metric == "homogeneity" else metric


def _hits(values: np.ndarray, null: np.ndarray) -> np.ndarray:
    return np.count_nonzero(~(null < values - 1e-9), axis=0)


def ranked(values: np.ndarray, null: np.ndarray) -> CourseTest:
    """Test (M,) values against each window's own column of a (D, M) null."""
    p = np.where(np.isnan(values), np.nan, p_from_hits(_hits(values, null), len(null)))
    mean, none = float(np.nanmean(values)), np.zeros(len(p), bool)
    p_mean = float(p_against_null(mean, np.nanmean(null, axis=1)))
    return CourseTest(values, p, none, null, True, mean, p_mean)


def _against_shifts(values: np.ndarray, refitted: np.ndarray, overlap: float) -> CourseTest:
    """Of the full and the quick fit's values, the smaller is tested: that can only raise p."""
    unshifted, null = refitted[0], refitted[1:]
    p = pooled_p(np.minimum(values, unshifted), null, overlap)
    mean, none = float(min(np.nanmean(values), np.nanmean(unshifted))), np.zeros(len(p), bool)
    return CourseTest(values, p, none, null, False, mean, mean_p(mean, null, overlap))


@dataclass(frozen=True)
class _Permutations:
    """Permutes people between the runs ``first`` and the other runs."""

    first: np.ndarray
    people: np.ndarray
    draws: int
    seed: int

    def masks(self, draws: range) -> np.ndarray:
        return permuted_groups(self.first, self.people, draws, self.seed)

    def test(self, contrast: _Contrast, labels: np.ndarray, level: float) -> CourseTest:
        """Permute on, where p is small, until one window alone could fall below ``level``."""
        courses = contrast(labels, np.vstack([self.first, self.masks(range(self.draws))]))
        test = ranked(courses[0], courses[1:])
        hits, p, drawn = _hits(courses[0], courses[1:]), test.p.copy(), self.draws
        unsure = ~np.isnan(p)
        while (unsure := unsure & (hits <= _ENOUGH_HITS)).any():
            # Under an FDR, n windows pass together at n times the level.
            needed = _HEADROOM / (level * max(1, int(np.sum(hits == 0))))
            if drawn >= min(needed, MOST_PERMUTATIONS):
                break
            more = range(drawn, min(drawn + min(drawn, _BATCH), MOST_PERMUTATIONS))
            hits[unsure] += _hits(
                test.values[unsure], contrast(labels[:, unsure], self.masks(more))
            )
            drawn = more.stop
            p[unsure] = p_from_hits(hits[unsure], drawn)
        return replace(test, p=p)

    def beyond_shifts(
        self, contrast: _Contrast, labels: np.ndarray, shifted: np.ndarray, overlap: float
    ) -> CourseTest:
        """Test whether the excess over permuted groups is larger than in shifted series."""
        masks = np.vstack([self.first, self.masks(range(_CENTRING_DRAWS))])

        def excess(states: np.ndarray) -> np.ndarray:
            found = contrast(states, masks)
            return found[0] - found[1:].mean(axis=0)

        return _against_shifts(excess(labels), by_draw(excess, shifted), overlap)


def between_groups(
    labels: np.ndarray,
    members: dict[str, np.ndarray],
    people: np.ndarray,
    *,
    draws: int,
    fdr: float,
    seed: int,
    guard: tuple[np.ndarray, float] | None = None,
) -> Tests:
    """Test each group's idiosyncrasy against the others', and each pair's dissimilarity.

    This holds if everyone served as the reference. If one group did, its runs stand out for that
    reason alone: ``guard`` is then the labels of `shifted_states` and the window over the step,
    and a difference must also be larger than it is there.
    """

    def test(contrast: _Contrast, runs: np.ndarray, first: np.ndarray, n: int) -> CourseTest:
        permutations = _Permutations(first[runs], people[runs], draws, seed)
        found = permutations.test(contrast, labels[runs], fdr / (n * labels.shape[1]))
        if guard is None:
            return found
        other = permutations.beyond_shifts(contrast, labels[runs], guard[0][:, runs], guard[1])
        return replace(
            found, p=np.maximum(found.p, other.p), p_mean=max(found.p_mean, other.p_mean)
        )

    tests: Tests = {}
    for group, runs in members.items() if len(members) > 1 else ():
        found = test(excess_disagreement, np.ones(len(labels), bool), runs, len(members))
        # What is shown is the paper's measure, whose few values would make a weak test.
        own = idiosyncrasy(labels[runs])
        null = idiosyncrasies(labels, permuted_groups(runs, people, range(draws), seed))
        tests["idiosyncrasy", group] = replace(found, values=own, null=null)
    for name, (one, other) in (pairs := group_pairs(members)).items():
        tests["dissimilarity", name] = test(dissimilarities, one | other, one, len(pairs))
    return tests


def within_groups(
    labels: np.ndarray, members: dict[str, np.ndarray], shifted: np.ndarray, overlap: float
) -> Tests:
    """Test each group's homogeneity, and give its idiosyncrasy without a test.

    ``shifted`` is from `shifted_states`, starting at surrogate 0; ``overlap`` is the window over
    the step.
    """
    tests: Tests = {}
    for group, runs in members.items():
        for metric in (homogeneity, idiosyncrasy):
            refitted = by_draw(metric, shifted[:, runs])
            tests[metric.__name__, group] = _against_shifts(metric(labels[runs]), refitted, overlap)
        untested = tests["idiosyncrasy", group]
        tests["idiosyncrasy", group] = replace(
            untested, p=np.full(len(untested.p), np.nan), p_mean=np.nan, tested_mean=np.nan
        )
    return tests


def with_significance(tests: Tests, fdr: float) -> Tests:
    """Mark the windows that pass a false discovery rate in their `fdr_family`."""
    marked = dict(tests)
    for family in {fdr_family(*key) for key in tests}:
        keys = [key for key in tests if fdr_family(*key) == family]
        passed = benjamini_hochberg([tests[key].p for key in keys]) <= fdr
        for key, row in zip(keys, passed, strict=True):
            marked[key] = replace(tests[key], significant=row)
    return marked
