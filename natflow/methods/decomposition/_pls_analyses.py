"""Inter-subject and behavioural PLS of arrays, each in one call.

Shapes: C conditions, K contrasts, S subjects, T volumes, F features.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.decomposition._pls_conditions import (
    Condition,
    blocks_of,
    condition_mean,
    condition_pls,
)
from natflow.methods.decomposition._pls_inference import Pls, infer, resample
from natflow.methods.decomposition._pls_nulls import null_grams
from natflow.methods.decomposition._pls_stretches import stretch_count
from natflow.methods.series._axes import subject_series

FEWEST_SUBJECTS = 3
Subjects = Mapping[str, Sequence[str | int]]


def _conditions(series: Mapping[str, ArrayLike], subjects: Subjects | None) -> dict[str, Condition]:
    if not isinstance(series, Mapping) or not series:
        raise ValueError("series must be {condition: subjects x volumes x features}")
    arrays = {name: subject_series(each) for name, each in series.items()}
    if len(widths := {each.shape[2] for each in arrays.values()}) > 1:
        raise ValueError(f"the conditions need the same features, but have {sorted(widths)}")
    if subjects is None and len({len(each) for each in arrays.values()}) > 1:
        raise ValueError("the conditions differ in their number of subjects; pass subjects")
    numbers: dict[object, int] = {}
    conditions = {}
    for name, array in arrays.items():
        own = range(len(array)) if subjects is None else subjects.get(name, ())
        if len(array) < FEWEST_SUBJECTS:
            raise ValueError(f"{name!r} has {len(array)} subjects, and needs {FEWEST_SUBJECTS}")
        if not len(own) == len(set(own)) == len(array):
            raise ValueError(f"subjects needs {len(array)} different names for {name!r}")
        people = np.array([numbers.setdefault(subject, len(numbers)) for subject in own])
        conditions[name] = Condition(list(array), people)
    return conditions


def _rated(name: str, condition: Condition, ratings: Mapping[str, ArrayLike]) -> Condition:
    shape = len(condition.series), len(condition.series[0])
    given = np.asarray(ratings.get(name, ()), float)
    if given.shape not in (shape, shape[1:]):
        raise ValueError(
            f"the ratings of {name!r} need the shape {shape} or {shape[1:]}, not {given.shape}"
        )
    each = list(np.broadcast_to(given, shape))
    if any(len(np.unique(rating[np.isfinite(rating)])) < 2 for rating in each):
        raise ValueError(f"a subject's ratings of {name!r} are constant or all missing")
    return replace(condition, ratings=each)


def analyse(
    named: Mapping[str, Condition],
    contrasts: ArrayLike | None,
    tr: float | None,
    counts: tuple[int, int, int],
    seed: int,
    as_published: bool,
) -> Pls:
    """Run a PLS with these counts of draws, bootstraps and splits."""
    if min(counts) < 2:
        raise ValueError("draws, bootstraps and splits must each be at least 2")
    conditions, (draws, bootstraps, splits) = list(named.values()), counts
    matrix = np.eye(len(named)) if contrasts is None else np.asarray(contrasts, float)
    lvs = condition_pls([condition_mean(each) for each in conditions], matrix)
    blocks = blocks_of(conditions)
    null = null_grams(conditions, blocks, range(draws), seed, as_published)
    samples = resample(
        conditions,
        blocks,
        matrix @ lvs.design,
        bootstraps=bootstraps,
        splits=splits,
        stretches=stretch_count(min(len(each.series[0]) for each in conditions), tr),
        seed=seed,
    )
    return infer(list(named), matrix, lvs, null, samples, as_published)


def inter_subject_pls(
    series: Mapping[str, ArrayLike],
    contrasts: ArrayLike | None = None,
    *,
    subjects: Subjects | None = None,
    tr: float | None = None,
    draws: int = 1000,
    bootstraps: int = 10_000,
    splits: int = 200,
    seed: int = 0,
    as_published: bool = False,
) -> Pls:
    """Find the patterns of synchrony between subjects, and how they vary over conditions.

    This is the inter-subject partial least squares of Lin et al. (2021), as in ``natflow pls``.
    Remove slow drifts first: the null takes a drift that subjects share for synchrony.

    Parameters
    ----------
    series : {condition: (S, T, F) array}
        Conditions may differ in length. A subject whose series is flat or has a missing value is
        left out at that feature.
    contrasts : (C, K) array, optional
        A row of weights for each condition; by default one column per condition.
    subjects : {condition: names}, optional
        Whose each series is. By default all conditions have the same people in the same order, so
        give this if the conditions are groups.
    tr : float, optional
        Seconds between volumes, which set the length of the stretches; by default 2.
    draws : int
        Circular shifts of the subjects' series, which test the latent variables.
    bootstraps, splits : int
        Bootstrap samples of the subjects, and splits of them into halves.
    seed : int
    as_published : bool
        Use the paper's surrogates, which often find a latent variable in smooth noise.

    Returns
    -------
    Pls
        With ``singular_values``, ``p``, ``stretch_p``, ``design_scores``, ``pseudo_z`` and more.
        ``holds()`` tells which latent variables are findings.
    """
    counts = draws, bootstraps, splits
    return analyse(_conditions(series, subjects), contrasts, tr, counts, seed, as_published)


def behavioural_pls(
    series: Mapping[str, ArrayLike],
    ratings: Mapping[str, ArrayLike],
    contrasts: ArrayLike | None = None,
    *,
    subjects: Subjects | None = None,
    tr: float | None = None,
    draws: int = 1000,
    bootstraps: int = 10_000,
    splits: int = 200,
    seed: int = 0,
    as_published: bool = False,
) -> Pls:
    """Find the patterns of activity that follow a rating, and how they vary over conditions.

    This is the behavioural partial least squares of Lin et al. (2021), as in
    ``natflow pls --behavior``.

    Parameters
    ----------
    series : {condition: (S, T, F) array}
    ratings : {condition: (S, T) or (T,) array}
        Each subject's rating at each volume, or one for all, with any haemodynamic delay already
        applied. Volumes whose rating is NaN are left out.
    contrasts, subjects, tr, bootstraps, splits, seed
        As for `inter_subject_pls`.
    draws : int
        Circular shifts of all the ratings together, which test the latent variables.
    as_published : bool
        Use the paper's surrogates, which find a latent variable in any response that subjects
        share, related to the ratings or not.

    Returns
    -------
    Pls
        As from `inter_subject_pls`.
    """
    rated = {name: _rated(name, c, ratings) for name, c in _conditions(series, subjects).items()}
    return analyse(rated, contrasts, tr, (draws, bootstraps, splits), seed, as_published)
