"""Designs and patterns, simulated or cut from real series, to try decoding on."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow.methods.decoding._excerpt_features import event_patterns
from natflow.methods.decoding._excerpts import Excerpts
from tests.real_series import drifts, song


def shared_design(n_subjects: int = 6, per_class: int = 5, n_classes: int = 2) -> Excerpts:
    """Every subject has one run with the same stimuli."""
    n = per_class * n_classes
    stimuli, subjects = np.tile(np.arange(n), n_subjects), np.repeat(np.arange(n_subjects), n)
    classes = tuple("abcdefgh"[:n_classes])
    events = np.arange(len(stimuli))
    return Excerpts(classes, stimuli // per_class, subjects, subjects, events, stimuli)


def patterns_of(
    rng: np.random.Generator,
    excerpts: Excerpts,
    n_features: int,
    effect: float = 0.0,
    n_planted: int = 10,
    subject_spread: float = 0.0,
) -> np.ndarray:
    """Class k raises its own ``n_planted`` features; subjects may each differ by class as well."""
    patterns = rng.normal(size=(len(excerpts), n_features))
    own = rng.normal(size=(excerpts.groups.max() + 1, len(excerpts.classes), n_features))
    patterns += subject_spread * own[excerpts.groups, excerpts.labels]
    for k in range(len(excerpts.classes)):
        patterns[excerpts.labels == k, k * n_planted : (k + 1) * n_planted] += effect
    return patterns


class Study(NamedTuple):
    patterns: np.ndarray
    design: Excerpts


def film_study(
    series: np.ndarray,
    rng: np.random.Generator,
    *,
    counts: tuple[int, int] = (7, 7),
    seconds: tuple[int, int] = (30, 30),
    effect: float = 0.0,
    shared: bool = True,
    in_turn: bool = False,
    messy: bool = False,
) -> Study:
    """Take stretches of 7 people's real (S, T, F) series as the stimuli of two meaningless classes.

    They lie anywhere, or ``in_turn``: one class after the other. ``effect`` is added to the first
    20 features in the first class. A ``messy`` study has spikes, and lacks some presentations.
    """
    n, slot = sum(counts), max(seconds)
    people = series[rng.choice(len(series), 7, replace=False)]
    if messy:
        people = people + (rng.random((*people.shape[:2], 1)) < 0.01) * rng.normal(
            3, 3, (7, 1, 200)
        )
    n_slots = people.shape[1] // slot
    slots = rng.integers(n_slots - n) + np.arange(n) if in_turn else rng.permutation(n_slots)[:n]
    labels, patterns = np.repeat([0, 1], counts), []
    for own in people:
        slots = slots if shared else rng.permutation(n_slots)[:n]
        patterns += [
            own[s * slot :][: seconds[k]].mean(0) for s, k in zip(slots, labels, strict=True)
        ]
    groups, rows = np.repeat(np.arange(7), n), np.arange(7 * n)
    stimuli = rows % n if shared else rows
    design = Excerpts(("a", "b"), np.tile(labels, 7), groups, groups, rows, stimuli)
    planted = np.array(patterns)
    planted[design.labels == 0, :20] += effect
    kept = np.concatenate([rng.permutation(n) >= 2 * messy for _ in people])
    return Study(planted[kept], design.subset(kept))


@cache
def _six_events() -> np.ndarray:
    """Return the matrix that takes 300 volumes to the patterns of six events of 30 s."""
    return event_patterns(np.eye(300), 15 + 45 * np.arange(6), [30] * 6, range(6), 1.0).effect


def two_run_study(data: Path, rng: np.random.Generator) -> Study:
    """Model made-up events in two runs of the sitcom, with the same real drift for 7 people."""
    film = song(data, "sitcom")
    starts = 300 * rng.permutation(film.shape[1] // 300)[:2]
    people = film[rng.choice(len(film), 7, replace=False)]
    runs = np.array([people[:, start : start + 300] for start in starts])
    patterns = _six_events() @ (runs + drifts(data, rng, (2, 300, 200))[:, None])
    labels = np.concatenate([rng.permutation(6) % 2 for _ in starts])
    rows = np.arange(7 * 12)
    design = Excerpts(("a", "b"), np.tile(labels, 7), rows // 12, rows // 6, rows, rows % 12)
    return Study(patterns.swapaxes(0, 1).reshape(len(rows), -1), design)
