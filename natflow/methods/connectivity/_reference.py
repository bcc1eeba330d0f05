"""The runs that each run's ISFC is computed against. N runs."""

import numpy as np

from natflow.methods.resampling._draws import uniform_draws


def reference_sets(
    person: int,
    people: np.ndarray,
    repeats: np.ndarray,
    reference: np.ndarray,
    *,
    size: int,
    folds: int,
    seed: int,
) -> np.ndarray:
    """Draw (folds, size) runs of other people in the reference group, balanced over repeats.

    ``people``, ``repeats`` and the mask ``reference`` are (N,). Sets are smaller if runs are few.
    """
    candidates = np.flatnonzero(reference & (people != person))
    if not candidates.size:
        raise ValueError("the reference group needs at least two people")
    keys = uniform_draws(seed, f"isfc/reference/{person}", range(folds), 2 * candidates.size)
    order, tie_breaks = np.hsplit(keys, 2)
    turn = np.empty_like(order)
    for repeat in np.unique(repeats[candidates]):
        members = repeats[candidates] == repeat
        turn[:, members] = order[:, members].argsort(axis=1).argsort(axis=1)
    return candidates[np.argsort(turn + tie_breaks, axis=1)[:, :size]]


def reference_weights(
    people: np.ndarray,
    repeats: np.ndarray,
    reference: np.ndarray,
    *,
    size: int = 6,
    folds: int = 500,
    seed: int = 0,
) -> np.ndarray:
    """Return (N, N) weights: the share of each run (column) in each run's reference sets.

    ISFC is linear in the reference, so one weighted mean stands exactly for all the folds.
    """
    weights = np.empty((len(people), len(people)))
    for person in np.unique(people):
        sets = reference_sets(person, people, repeats, reference, size=size, folds=folds, seed=seed)
        weights[people == person] = np.bincount(sets.ravel(), minlength=len(people)) / sets.size
    return weights
