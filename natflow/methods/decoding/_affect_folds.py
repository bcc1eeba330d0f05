"""One fold of between-subject decoding: align, train on some subjects, decode the others.

Shapes: N volumes of all subjects, K features, V features of a region, S subjects, T volumes of
the films, L labels.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from natflow.methods.alignment._hyperalignment import (
    fill_missing_films,
    fit_region,
    region_members,
    subject_transforms,
)
from natflow.methods.decoding._affect_classifier import fit_calibrated, fit_classifier


class Decoded(NamedTuple):
    """(N, L) results for held-out volumes.

    ``aligned`` and ``unaligned`` are decision values; ``activation`` is the mean of the features
    that were used, which a decoder is checked against.
    """

    probability: np.ndarray
    aligned: np.ndarray
    unaligned: np.ndarray
    activation: np.ndarray


def subject_folds(n_subjects: int, folds: int) -> np.ndarray:
    """Return each subject's fold; with 0 folds, or more than subjects, each has their own."""
    return np.arange(n_subjects) % (folds or n_subjects)


def align_region(
    patterns: np.ndarray, film_rows: np.ndarray, members: np.ndarray, components: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Align these columns of (N, K) patterns on their (S, T) film rows; -1 is unseen."""
    films = np.stack([patterns[rows][:, members] for rows in film_rows])
    return fit_region(fill_missing_films(films, film_rows >= 0), components)


class RotationCache:
    """Regions' (S, V, V) rotations. Folds often select a region alike, and then share its fit."""

    def __init__(
        self,
        patterns: np.ndarray,
        film_rows: np.ndarray,
        regions: np.ndarray,
        rotations: Sequence[np.ndarray],
        components: int = 0,
    ) -> None:
        """Start from the rotations of the (K,) regions that all subjects together select."""
        self._align = partial(align_region, patterns, film_rows, components=components)
        keys = (members.tobytes() for members in region_members(regions))
        self._usual = dict(zip(keys, rotations, strict=True))
        self._latest: dict[bytes, np.ndarray] = {}

    def rotations(self, regions: np.ndarray) -> list[np.ndarray]:
        """Return the rotations of these (K,) regions."""
        known, self._latest = self._usual | self._latest, {}
        for members in region_members(regions):
            key = members.tobytes()
            if key not in known:
                known[key] = self._align(members)[0]
            self._latest[key] = known[key]
        return list(self._latest.values())


def aligned_patterns(
    patterns: np.ndarray,
    subjects: np.ndarray,
    regions: np.ndarray,
    rotations: Sequence[np.ndarray],
    components: int = 0,
) -> np.ndarray:
    """Take (N, K) patterns of these (N,) subjects into the shared space."""
    aligned = np.empty(patterns.shape, np.float32)
    for subject, transform in enumerate(subject_transforms(regions, rotations, components)):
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
    components: int = 0,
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
    components : int
        Of a shared response model, whose maps the ``rotations`` then are.
    """
    examples = np.flatnonzero(train)[(levels[train] >= 0).any(axis=1)]
    used = np.flatnonzero(regions)
    seen, new = (patterns[rows].take(used, axis=1) for rows in (examples, test))
    seen_aligned = aligned_patterns(seen, subjects[examples], regions[used], rotations, components)
    new_aligned = aligned_patterns(new, subjects[test], regions[used], rotations, components)
    decoded = Decoded(*np.empty((4, len(new), levels.shape[1]), np.float32))
    decoded.activation[:] = new.mean(axis=1, keepdims=True)
    for label, level in enumerate(levels[examples].T):
        rows, high = level >= 0, level[level >= 0] == 1
        fitted = fit_calibrated(seen_aligned[rows], high, subjects[examples][rows], c)
        decoded.probability[:, label] = fitted.probability(new_aligned)
        decoded.aligned[:, label] = fitted.decision(new_aligned)
        decoded.unaligned[:, label] = fit_classifier(seen[rows], high, c).decision(new)
    return decoded
