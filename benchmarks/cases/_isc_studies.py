"""Studies for the ISC cases, and the tests that the defaults are compared with."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from natflow.methods.correlation import _isc_difference as difference
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._isc_subjects import percentile_interval, weighted_isc
from natflow.methods.correlation._unit_block import UnitBlock
from natflow.methods.resampling._draws import bootstrap_counts, permutation_draws
from natflow.simulate._core import ar1_noise


def synchronised(
    rng: np.random.Generator, n_subjects: int, n_volumes: int, n_features: int, isc: ArrayLike
) -> np.ndarray:
    """Return simulated (S, T, F) AR(1) series with this ISC."""
    shared = ar1_noise(rng, (n_volumes, n_features))
    shared = (shared - shared.mean(axis=0)) / shared.std(axis=0)
    own = ar1_noise(rng, (n_volumes, n_subjects, n_features)).swapaxes(0, 1)
    share = np.asarray(isc, np.float32)
    return np.sqrt(share) * shared + np.sqrt(1 - share) * own


def song_series(data: Path, condition: str) -> np.ndarray:
    """Return a condition of Song et al. as (S, T, 100): every other parcel."""
    runs = pd.read_csv(data / "song" / "runs.tsv", sep="\t")
    paths = runs.path[runs.condition == condition]
    return np.array([np.load(data / "song" / path)[:, ::2] for path in paths], np.float32)


def excerpt(rng: np.random.Generator, series: np.ndarray, n_people: int, length: int) -> np.ndarray:
    """Return some of the people, during one stretch."""
    start = rng.integers(series.shape[1] - length + 1)
    return series[rng.permutation(len(series))[:n_people], start : start + length]


def dealt(
    rng: np.random.Generator, film: np.ndarray, n_people: int, length: int
) -> list[np.ndarray]:
    """Deal a film's blocks of 30 volumes at random to two conditions of this length."""
    blocks = rng.permutation(film.shape[1] // 30)[: 2 * length // 30]
    people = excerpt(rng, film, n_people, film.shape[1])
    return np.split(people[:, (30 * blocks[:, None] + np.arange(30)).ravel()], 2, axis=1)


def weakened(rng: np.random.Generator, series: np.ndarray, n_features: int = 10) -> np.ndarray:
    """Halve ISC at the first features, by adding to each subject a shifted copy of themselves."""
    changed = series.copy()
    for subject in changed[:, :, :n_features]:
        subject += np.roll(subject, rng.integers(20, len(subject) - 20), axis=0)
    return changed


def with_spikes(rng: np.random.Generator, series: np.ndarray, together: bool) -> np.ndarray:
    """Add three spikes of 5 SD to each subject, with a pattern of their own across features."""
    changed, shared = series.copy(), rng.integers(series.shape[1], size=3)
    for subject in changed:
        moments = shared if together else rng.integers(len(subject), size=3)
        pattern = rng.normal(size=(3, 1)) + rng.normal(size=(3, subject.shape[1]))
        subject[moments] += 5 * pattern / np.sqrt(2)
    return changed


def contrast_p(one: np.ndarray, other: np.ndarray, flips: int, seed: int) -> list[np.ndarray]:
    """Return the family-wise p-values of the default test and of the published one."""
    first, second = (UnitBlock(*unit_series(series)) for series in (one, other))
    pairs = difference.pair_differences(first, second)
    subjects = difference.self_normalised(difference.pseudo_values(pairs, first.valid))
    return [
        difference.family_wise_p(
            s.sum(0), difference.flip_extremes(s, seed, range(flips)), s is pairs
        )
        for s in (subjects, pairs)
    ]


def mixed_groups_p(first: np.ndarray, second: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """Return the family-wise p-values of the usual group test, which permutes whole series."""
    unit, valid = unit_series(np.concatenate([first, second]))
    orders = permutation_draws(seed, "groups", range(draws), len(unit))
    in_first = np.vstack([np.arange(len(unit)), orders]) < len(first)
    scores = weighted_isc(unit, valid, in_first) - weighted_isc(unit, valid, ~in_first)
    scores /= np.sqrt((scores**2).mean(axis=0))
    return difference.family_wise_p(scores[0], np.abs(scores[1:]))


def bootstrap_interval(series: np.ndarray) -> np.ndarray:
    """Return the (2, F) bounds of 95% percentile intervals."""
    counts = bootstrap_counts(0, "bootstrap", range(1000), len(series))
    return percentile_interval(weighted_isc(*unit_series(series), counts), 0.95)
