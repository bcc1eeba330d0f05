"""Permutation tests of the SVM's accuracy: over subjects, and over stimuli.

Shapes: N excerpts, F features, D draws. "Rows" are those of `correct_answers`: each pair of
classes and, with over two classes, the vote among all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.decoding._cross_validation import (
    correct_answers,
    learner,
    pair_decisions,
    voted_classes,
)
from natflow.methods.decoding._excerpts import (
    Excerpts,
    accuracy_over_groups,
    balanced_mean,
    group_folds,
    new_excerpt_folds,
    numbered,
    shuffle_labels,
)
from natflow.methods.decoding._stimuli import (
    Stimuli,
    is_crossed,
    other_groupings,
    regrouped,
    shared_stimuli,
)
from natflow.methods.decoding._svm import gram_matrix
from natflow.methods.resampling._draws import p_against_null, p_from_hits

_DECIMALS = 8
_NEW_STIMULUS_FOLDS = 5


def _decisions(gram: np.ndarray, excerpts: Excerpts, c: float) -> np.ndarray:
    return pair_decisions(gram, excerpts, group_folds(excerpts), learner("svm", c))


def _accuracies(decisions: np.ndarray, excerpts: Excerpts) -> np.ndarray:
    correct = correct_answers(decisions, excerpts)
    return np.array([balanced_mean(row, excerpts.labels) for row in correct])


def ranked_accuracies(decisions: np.ndarray, excerpts: Excerpts) -> np.ndarray:
    """Return the rows' balanced accuracies, with the mean held-out margin in the ninth decimal.

    With distinct stimuli and many features every grouping may reach 100%. The margin then still
    tells whether the true one is the easiest.
    """
    labels, margins = excerpts.labels, []
    for (first, second), values in zip(excerpts.pairs, decisions, strict=True):
        sides = np.select([labels == first, labels == second], [1, -1], np.nan)
        margins.append(balanced_mean(sides * values, labels))
    margins += [float(np.mean(margins))] * (len(margins) > 1)
    tie_break = 10.0 ** -(_DECIMALS + 1) * np.tanh(margins)
    return _accuracies(decisions, excerpts).round(_DECIMALS) + tie_break


def accuracy_null(
    gram: np.ndarray, excerpts: Excerpts, draws: range, seed: int, c: float = 1.0
) -> np.ndarray:
    """Return D x rows accuracies, each after a shuffle of every subject's labels by themselves."""
    shuffles = (shuffle_labels(excerpts, seed, "accuracy null", draw) for draw in draws)
    null = [_accuracies(_decisions(gram, shuffled, c), shuffled) for shuffled in shuffles]
    return np.reshape(null, (len(draws), len(excerpts.comparisons)))


def _comparisons(
    gram: np.ndarray, excerpts: Excerpts, stimuli: Stimuli
) -> Iterator[tuple[np.ndarray, Excerpts, Stimuli]]:
    """Yield each row as a study of its own, so that a third class has no say in a pair's test."""
    for classes in excerpts.comparisons:
        rows = np.flatnonzero(np.isin(excerpts.labels, classes))
        names = tuple(excerpts.classes[k] for k in classes)
        yield (
            gram[np.ix_(rows, rows)],
            replace(excerpts.subset(rows), classes=names),
            stimuli.subset(rows),
        )


def _regrouped_accuracies(
    gram: np.ndarray, excerpts: Excerpts, stimuli: Stimuli, groupings: np.ndarray, c: float
) -> np.ndarray:
    dealt = (regrouped(excerpts, stimuli, grouping) for grouping in groupings)
    return np.array([ranked_accuracies(_decisions(gram, each, c), each)[-1] for each in dealt])


def stimulus_null(
    gram: np.ndarray,
    excerpts: Excerpts,
    stimuli: Stimuli,
    draws: int,
    seed: int,
    c: float = 1.0,
    part: slice = slice(None),
) -> np.ndarray:
    """Return `ranked_accuracies` for a ``part`` of the other groupings of the stimuli, D x rows.

    A row with fewer groupings than ``draws`` gets each of them once, and then NaN.
    """
    null = np.full((len(range(draws)[part]), len(excerpts.comparisons)), np.nan)
    for column, (own_gram, own, own_stimuli) in enumerate(_comparisons(gram, excerpts, stimuli)):
        groupings = other_groupings(own_stimuli, draws, seed)[part]
        found = _regrouped_accuracies(own_gram, own, own_stimuli, groupings, c)
        null[: len(found), column] = found
    return null


def p_over_stimuli(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Return the p-values of `ranked_accuracies` against their `stimulus_null`."""
    return p_from_hits((null >= observed).sum(axis=0), np.isfinite(null).sum(axis=0))


@dataclass(frozen=True)
class DecodingTest:
    """How well a linear SVM tells classes apart in subjects that it was not trained on.

    Attributes
    ----------
    accuracy, se : float
        The mean of the classes' hit rates, and its standard error over subjects.
    accuracy_new_stimuli : float
        The same for stimuli that nobody was trained on. NaN if a class has a single stimulus, or
        if no two subjects share one.
    p : float
        The test of whether the *classes* differ: it must pass over both subjects and stimuli.
    p_these_stimuli : float
        The test over subjects alone. Meaningless classes pass it if subjects share their stimuli.
    smallest_p : float
        No p below this was possible, with so many stimuli and draws.
    predicted : (N,) array
        The class that each pattern was taken for while its subject was held out.
    """

    accuracy: float
    se: float
    accuracy_new_stimuli: float
    p: float
    p_these_stimuli: float
    smallest_p: float
    predicted: np.ndarray


def _per_pattern(name: str, values: ArrayLike, n: int) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != (n,):
        raise ValueError(f"{name} needs a value for each of the {n} patterns, not {array.shape}")
    if any(value is None or value != value for value in array.tolist()):
        raise ValueError(f"{name} has missing values")
    return array


def _design(n: int, **given: Any) -> tuple[Excerpts, np.ndarray, np.ndarray]:
    """Return the excerpts, the classes as they were given, and the stimuli's names."""
    labels, subjects, stimuli, runs = (_per_pattern(*item, n) for item in given.items())
    classes, labels = np.unique(labels, return_inverse=True)
    groups = numbered(subjects.tolist())
    if len(classes) < 2 or any(np.ptp(groups[labels == k]) == 0 for k in range(len(classes))):
        raise ValueError("decoding needs two classes or more, each of them in two subjects or more")
    runs = numbered(zip(groups.tolist(), runs.tolist(), strict=True))
    in_class = np.unique(stimuli, return_inverse=True)[1] * len(classes) + labels
    names = tuple(map(str, classes))
    return Excerpts(names, labels, groups, runs, np.arange(n), in_class), classes, stimuli


def decoding_test(
    patterns: ArrayLike,
    labels: ArrayLike,
    subjects: ArrayLike,
    stimuli: ArrayLike,
    *,
    runs: ArrayLike | None = None,
    c: float = 1.0,
    draws: int = 999,
    seed: int = 0,
) -> DecodingTest:
    """Decode classes by a linear SVM, leaving out one subject at a time, and test its accuracy.

    With more than two classes, an SVM for each pair votes. Two permutation tests are run. One
    shuffles each subject's labels by themselves; the other deals the stimuli to the classes anew,
    alike for everyone. ``p`` is the larger of their p-values.

    Parameters
    ----------
    patterns : (N, F) array
        A pattern for each time that a subject had a stimulus. A missing value counts as zero.
    labels : (N,) array
        Each pattern's class.
    subjects : (N,) array
        Whose it is. In a study of one person, give the runs here.
    stimuli : (N,) array
        Its stimulus, under one name for everyone who had it; ``range(N)`` if none is repeated.
    runs : (N,) array, optional
        Its run. Labels are then exchanged within runs or, if a run has one class, between runs.
    c : float
        The SVM's cost.
    draws : int
        Permutations for each test.
    seed : int

    Returns
    -------
    DecodingTest
        With ``accuracy``, ``se``, ``accuracy_new_stimuli``, ``p``, ``p_these_stimuli``,
        ``smallest_p`` and ``predicted``.

    Examples
    --------
    >>> result = decoding_test(betas, trials.genre, trials.subject, trials.song)
    >>> result.accuracy, result.p
    """
    patterns = np.asarray(patterns)
    if patterns.ndim != 2:
        raise ValueError(f"patterns must be presentations x features, not {patterns.shape}")
    if draws < 1 or not c > 0:
        raise ValueError("draws must be at least 1, and c above 0")
    n = len(patterns)
    runs = np.zeros(n) if runs is None else runs
    excerpts, classes, names = _design(
        n, labels=labels, subjects=subjects, stimuli=stimuli, runs=runs
    )
    decisions = _decisions(gram := gram_matrix(patterns), excerpts, c)
    accuracy, error = accuracy_over_groups(correct_answers(decisions, excerpts)[-1], excerpts)
    shuffled = accuracy_null(gram, excerpts, range(draws), seed, c)[:, -1]
    p = these = float(p_against_null(accuracy, shuffled))
    if (shared := shared_stimuli(excerpts)) and not is_crossed(names, excerpts):
        groupings = other_groupings(shared, draws, seed)
        null = _regrouped_accuracies(gram, excerpts, shared, groupings, c)
        observed, draws = ranked_accuracies(decisions, excerpts)[-1], len(groupings)
        p = max(these, float(p_over_stimuli(observed, null)))
    folds = new_excerpt_folds(excerpts, _NEW_STIMULUS_FOLDS)
    on_new = _accuracies(pair_decisions(gram, excerpts, folds, learner("svm", c)), excerpts)[-1]
    predicted = classes[voted_classes(decisions, excerpts)]
    return DecodingTest(accuracy, error, float(on_new), p, these, 1 / (draws + 1), predicted)
