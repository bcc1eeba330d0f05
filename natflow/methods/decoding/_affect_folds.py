"""One fold of between-subject decoding: align, train on some subjects, decode the others.

Shapes: N volumes of all subjects, K features, V features of a region, S subjects, T volumes of
the films, L labels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from natflow.methods.alignment._hyperalignment import (
    Transform,
    fill_missing_films,
    hyperalign,
    region_members,
)
from natflow.methods.decoding._affect_classifier import fit_calibrated, fit_classifier


class Decoded(NamedTuple):
    """(N, L) results for held-out volumes."""

    probability: np.ndarray
    aligned: np.ndarray
    unaligned: np.ndarray


def subject_folds(n_subjects: int, folds: int) -> np.ndarray:
    """Return each subject's fold; with 0 folds, or more than subjects, each has their own."""
    return np.arange(n_subjects) % (folds or n_subjects)


def align_region(
    patterns: np.ndarray, film_rows: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Hyperalign these columns of (N, K) patterns on their (S, T) film rows; -1 is unseen."""
    films = np.stack([patterns[rows][:, members] for rows in film_rows])
    return hyperalign(fill_missing_films(films, film_rows >= 0))


class RotationCache:
    """Regions' (S, V, V) rotations. Folds often select a region alike, and then share its fit."""

    def __init__(
        self,
        patterns: np.ndarray,
        film_rows: np.ndarray,
        regions: np.ndarray,
        rotations: Sequence[np.ndarray],
    ) -> None:
        """Start from the rotations of the (K,) regions that all subjects together select."""
        self._patterns, self._film_rows = patterns, film_rows
        keys = (members.tobytes() for members in region_members(regions))
        self._usual = dict(zip(keys, rotations, strict=True))
        self._latest: dict[bytes, np.ndarray] = {}

    def rotations(self, regions: np.ndarray) -> list[np.ndarray]:
        """Return the rotations of these (K,) regions."""
        known, self._latest = self._usual | self._latest, {}
        for members in region_members(regions):
            key = members.tobytes()
            if key not in known:
                known[key] = align_region(self._patterns, self._film_rows, members)[0]
            self._latest[key] = known[key]
        return list(self._latest.values())


def aligned_patterns(
    patterns: np.ndarray, subjects: np.ndarray, regions: np.ndarray, rotations: Sequence[np.ndarray]
) -> np.ndarray:
    """Take (N, K) patterns of these (N,) subjects into the shared space."""
    aligned = np.empty(patterns.shape, np.float32)
    for subject in np.unique(subjects):
        transform = Transform(regions, tuple(region[subject] for region in rotations))
        aligned[subjects == subject] = transform.apply(patterns[subjects == subject])
    return aligned


def decode_fold(
    patterns: np.ndarray,
    subjects: np.ndarray,
    levels: np.ndarray,
    train: np.ndarray,
    test: np.ndarray,
    regions: np.ndarray,
    rotations: Sequence[np.ndarray],
    c: float,
) -> Decoded:
    """Train on the labelled volumes among the (N,) ``train``, and decode the (N,) ``test``.

    Parameters
    ----------
    patterns : (N, K) array
    subjects : (N,) int array
    levels : (N, L) int array
        1, 0, or -1 for no example. Those outside ``train`` are not read.
    train, test : (N,) bool arrays
    regions : (K,) int array
        0 for the features that this fold leaves out.
    rotations : sequence of (S, V, V) arrays
    c : float
    """
    examples = np.flatnonzero(train)[(levels[train] >= 0).any(axis=1)]
    used = np.flatnonzero(regions)
    seen, new = (patterns[rows].take(used, axis=1) for rows in (examples, test))
    seen_aligned = aligned_patterns(seen, subjects[examples], regions[used], rotations)
    new_aligned = aligned_patterns(new, subjects[test], regions[used], rotations)
    decoded = Decoded(*np.empty((3, len(new), levels.shape[1]), np.float32))
    for label, level in enumerate(levels[examples].T):
        rows, high = level >= 0, level[level >= 0] == 1
        fitted = fit_calibrated(seen_aligned[rows], high, subjects[examples][rows], c)
        decoded.probability[:, label] = fitted.probability(new_aligned)
        decoded.aligned[:, label] = fitted.decision(new_aligned)
        decoded.unaligned[:, label] = fit_classifier(seen[rows], high, c).decision(new)
    return decoded
