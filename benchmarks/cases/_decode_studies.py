"""Simulated designs and patterns, for the benchmarks and tests of decoding."""

import numpy as np

from natflow.methods.decoding._excerpts import Excerpts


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
