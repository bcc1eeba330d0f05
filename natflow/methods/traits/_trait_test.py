"""Inter-subject RSA. S subjects, T volumes, F features, C covariates, P pairs, D draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow._progress import tracked
from natflow.methods.correlation._isc import correlation_matrices, unit_series
from natflow.methods.resampling._draws import (
    feature_blocks,
    p_against_null,
    p_from_hits,
    permutation_draws,
)
from natflow.methods.series._axes import subject_series
from natflow.methods.traits._pair_models import MODELS, Model, PairDesign, pair_model

# Fewer cannot be put in enough orders to reach p = 0.05.
MIN_SUBJECTS = 5
_PAIR_VALUES_AT_ONCE = 24_000_000
_SERIES_VALUES_AT_ONCE = 24_000_000


@dataclass(frozen=True)
class TraitTest:
    """ISC against subjects' scores; each array is (F,), and NaN where there was no test.

    Attributes
    ----------
    r
        Spearman's correlation, over pairs of subjects, between their ISC and the model.
    p
        Two-sided p-values, corrected for the family-wise error rate over features.
    p_uncorrected
        P-values of each feature by itself.
    """

    r: np.ndarray
    p: np.ndarray
    p_uncorrected: np.ndarray


class Traits:
    """The (S,) scores or (S, S) matrix of a study, checked, and who of the subjects takes part."""

    def __init__(
        self, scores: ArrayLike, model: Model, covariates: ArrayLike | None, n_subjects: int
    ) -> None:
        if model not in MODELS:
            raise ValueError(f"model must be nearest or mean, not {model!r}")
        values, n = np.array(scores, float), n_subjects
        held = np.empty((n, 0)) if covariates is None else np.array(covariates, float)
        held = held[:, None] if held.ndim == 1 else held
        if values.shape not in ((n,), (n, n)):
            raise ValueError(
                f"scores need a value for each of {n} subjects, or {n} x {n} for their pairs, but "
                f"have the shape {values.shape}"
            )
        if held.ndim != 2 or len(held) != n:
            raise ValueError(f"covariates need a row for each of {n} subjects, not {held.shape}")
        if values.ndim == 2:
            values = _symmetric(values)
        has_score = np.isfinite(values).reshape(n, -1).any(axis=1)
        self.included = has_score & np.isfinite(held).all(axis=1)
        self._values, self._model, self._covariates = values, model, held
        self._check()

    def _check(self) -> None:
        n, n_covariates = self.included.sum(), self._covariates.shape[1]
        if n < MIN_SUBJECTS + n_covariates:
            raise ValueError(
                f"only {n} subjects have a value{' and every covariate' * bool(n_covariates)}, and "
                f"the test needs {MIN_SUBJECTS + n_covariates}"
            )
        pairs = self.model(self.included)[np.triu_indices(n, 1)]
        if not np.isfinite(pairs).all():
            raise ValueError("some pairs have no value; fill them in, or leave those subjects out")
        if np.ptp(pairs) == 0:
            raise ValueError("the values are constant, so nothing can go with them")
        if not self.design(self.included).is_testable:
            raise ValueError("the covariates explain all of it, so nothing is left to test")

    def model(self, subjects: np.ndarray) -> np.ndarray:
        """Return the model of the pairs among some subjects."""
        if self._values.ndim == 2:
            return self._values[np.ix_(subjects, subjects)]
        return pair_model(self._values[subjects], self._model)

    def design(self, subjects: np.ndarray) -> PairDesign:
        """Return that model with the covariates held constant."""
        return PairDesign(self.model(subjects), self._covariates[subjects])

    def can_test(self, subjects: np.ndarray) -> bool:
        """Tell whether an (S,) mask marks enough subjects."""
        return bool(subjects.sum() >= MIN_SUBJECTS + self._covariates.shape[1])


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    """Return a matrix of pairs with no diagonal; one triangle may stand for both."""
    np.fill_diagonal(matrix, np.nan)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    tolerance = 1e-6 * np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=tolerance, equal_nan=True):
        raise ValueError("the matrix is not symmetric; give each pair one value")
    return (matrix + matrix.T) / 2


def _among(orders: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Turn (D, S) permutations into those of the kept, by following each on until it is back.

    The result is uniform too, and differs little, so the features' nulls stay alike.
    """
    among = orders[:, kept]
    while (outside := ~kept[among]).any():
        among = np.where(outside, np.take_along_axis(orders, among, axis=1), among)
    return (np.cumsum(kept) - 1)[among]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Replace each row of (F, P) correlations by its ranks, centred."""
    centred = np.arange(values.shape[1], dtype=np.float32) - (values.shape[1] - 1) / 2
    for rows in feature_blocks(len(values), 500_000 // values.shape[1]):
        np.put_along_axis(values[rows], values[rows].argsort(axis=1), centred, axis=1)
    return values


def _by_subjects(
    read: Callable[[slice], np.ndarray], shape: tuple[int, ...], included: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield features that the same subjects have, a mask of those, and their pairs' (F, P) ISC."""
    n = int(included.sum())
    i, j = np.triu_indices(n, 1)
    for slab in tracked([*feature_blocks(shape[2], min(8192, _PAIR_VALUES_AT_ONCE // len(i)))]):
        width = slab.stop - slab.start
        isc, valid = np.empty((width, len(i)), np.float32), np.empty((width, n), bool)
        for part in feature_blocks(width, _SERIES_VALUES_AT_ONCE // (shape[0] * max(shape[:2]))):
            series = read(slice(slab.start + part.start, slab.start + part.stop))
            for few in feature_blocks(series.shape[2], 32):  # so that the copies stay in the cache
                unit, has = unit_series(series[included, :, few])
                isc[part][few], valid[part][few] = correlation_matrices(unit)[:, i, j], has.T
        valid[np.ptp(isc, axis=1) < 1e-5] = False
        patterns, pattern_of = np.unique(valid, axis=0, return_inverse=True)
        for number, has in enumerate(patterns):
            own = np.flatnonzero(pattern_of == number)
            yield slab.start + own, has, isc if valid.all() else isc[own][:, has[i] & has[j]]


def trait_test_in_blocks(
    read: Callable[[slice], np.ndarray],
    shape: tuple[int, ...],
    traits: Traits,
    draws: int,
    seed: int,
) -> TraitTest:
    """Run `trait_test` on (S, T, F) series that ``read`` gives some features at a time."""
    if draws < 1:
        raise ValueError("draws must be at least 1")
    orders = permutation_draws(seed, "traits", range(draws), int(traits.included.sum()))
    r, hits, weight = np.full((3, shape[2]), np.nan)
    largest = np.zeros(draws)
    for features, has, isc in _by_subjects(read, shape, traits.included):
        subjects = traits.included.copy()
        subjects[traits.included] = has
        if not traits.can_test(subjects) or not (design := traits.design(subjects)).is_testable:
            continue
        ranks, own_orders = design.unit_residuals(_ranks(isc)), _among(orders, has)
        observed = ranks @ design.permuted(np.arange(has.sum())[None])[0]
        # Fewer subjects give larger correlations by chance, which would swamp the maximum.
        scale = np.sqrt((has.sum() - 1) / (len(has) - 1))
        r[features], hits[features], weight[features] = observed, 0, scale
        for part in feature_blocks(draws, min(512, 2_000_000 // ranks.shape[1])):
            null = np.abs(design.permuted(own_orders[part]) @ ranks.T)
            hits[features] += np.count_nonzero(null >= np.abs(observed) - 1e-5, axis=0)
            largest[part] = np.maximum(largest[part], scale * null.max(axis=1))
    p = p_against_null(weight * (np.abs(r) - 1e-5), largest)
    return TraitTest(np.clip(r, -1, 1), p, p_from_hits(hits, draws))


def trait_test(
    series: ArrayLike,
    scores: ArrayLike,
    model: Model = "nearest",
    *,
    covariates: ArrayLike | None = None,
    draws: int = 5000,
    seed: int = 0,
) -> TraitTest:
    """Test at each feature whether the ISC of pairs of subjects goes with their scores.

    This is inter-subject representational similarity analysis (Finn et al. 2020). Subjects are
    permuted, so the result generalises over people, for this stimulus.

    Parameters
    ----------
    series : (S, T, F) array
        A subject whose series is flat or has a missing value is left out at that feature.
    scores : (S,) or (S, S) array
        A score for each subject, or a symmetric matrix with a value for each pair, which is then
        the model itself. A subject who has only NaN is left out.
    model : {"nearest", "mean"}
        "nearest" asks whether people with similar scores are alike. "mean" asks whether high
        scorers are alike and low scorers are not, or the reverse if r is negative.
    covariates : (S,) or (S, C) array, optional
        Scores to hold constant, such as head motion. Both models of each are regressed out.
    draws : int
        Permutations of the subjects.
    seed : int

    Returns
    -------
    TraitTest

    Examples
    --------
    >>> result = natflow.methods.trait_test(series, paranoia, "mean", covariates=motion)
    >>> np.flatnonzero(result.p <= 0.05)
    """
    array = subject_series(series)
    traits = Traits(scores, model, covariates, len(array))
    return trait_test_in_blocks(lambda part: array[:, :, part], array.shape, traits, draws, seed)
