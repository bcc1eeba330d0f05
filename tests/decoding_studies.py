"""Designs, patterns and small studies for the tests of decoding."""

import numpy as np

from natflow.methods._excerpts import Excerpts
from natflow.simulate._core import write_study


def shared_design(n_subjects=6, per_class=5, n_classes=2):
    """Every subject has one run with the same stimuli."""
    n = per_class * n_classes
    stimuli, subjects = np.tile(np.arange(n), n_subjects), np.repeat(np.arange(n_subjects), n)
    classes = tuple("abcdefgh"[:n_classes])
    events = np.arange(len(stimuli))
    return Excerpts(classes, stimuli // per_class, subjects, subjects, events, stimuli)


def patterns_of(rng, excerpts, n_features, effect=0.0, n_planted=10, subject_spread=0.0):
    """Class k raises its own ``n_planted`` features; subjects may each differ by class as well."""
    patterns = rng.normal(size=(len(excerpts), n_features))
    own = rng.normal(size=(excerpts.groups.max() + 1, len(excerpts.classes), n_features))
    patterns += subject_spread * own[excerpts.groups, excerpts.labels]
    for k in range(len(excerpts.classes)):
        patterns[excerpts.labels == k, k * n_planted : (k + 1) * n_planted] += effect
    return patterns


def parcel_study(folder, events=None, *, subjects=3, conditions=("task",), volumes=100, tr=2):
    """Write runs of six parcels of noise; ``events`` are the lines of one table for all."""
    rng, rows = np.random.default_rng(0), []
    if events is not None:
        (folder / "events.tsv").write_text("\n".join(events).replace(" ", "\t") + "\n")
    for subject in range(1, subjects + 1):
        for condition in conditions:
            path = folder / f"{subject}_{condition}.npy"
            np.save(path, rng.normal(size=(volumes, 6)).astype(np.float32))
            row = {"subject": subject, "condition": condition, "path": path, "tr": tr}
            rows.append(row | {"events": None if events is None else "events.tsv"})
    return write_study(folder, rows)
