"""ISFC states for arrays in memory. N runs, T volumes, R regions, M windows, E edges, K states."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from natflow.methods.clustering._consensus import furthest_below_trend, pac, subsample_labels
from natflow.methods.clustering._kmeans import Patterns, nearest_clusters, standardise, unit_centres
from natflow.methods.clustering._state_metrics import group_members, in_film_order, state_means
from natflow.methods.clustering._state_null import fit_states, shifted_states, surrogate_count
from natflow.methods.clustering._state_tests import (
    CourseTest,
    between_groups,
    with_significance,
    within_groups,
)
from natflow.methods.connectivity._windowed_isfc import run_numbers, windowed_isfc
from natflow.methods.series._axes import subject_series


def _windows(isfc: ArrayLike) -> np.ndarray:
    values = np.asarray(isfc)
    if values.ndim != 3 or values.shape[-1] < 3:
        raise ValueError(
            "needs runs x windows x edges, with three edges or more, as in "
            f"windowed_isfc(...).values; got the shape {values.shape}"
        )
    return values


class IsfcStates(ClusterMixin, BaseEstimator):
    """Cluster windows of ISFC into recurring states, by k-means under correlation distance.

    Parameters
    ----------
    k : int or sequence of int
        The number of states, or several to choose from by consensus clustering.
    restarts : int
        Starts of k-means, of which the best fit is kept.
    subsamples : int
    share : float
        The consensus clusters so many subsamples, each with this share of the windows.
    seed : int

    Attributes
    ----------
    k_ : int
    labels_ : (N, M) int array
        Each run's state in each window, numbered from 0 along the film; -1 if it has no ISFC there.
    states_ : (K, E) array
        The mean ISFC of each state's windows.
    pac_ : dict
        Each candidate's proportion of ambiguously clustered pairs; empty if ``k`` is one number.

    Examples
    --------
    >>> states = IsfcStates(k=range(3, 10)).fit(windowed_isfc(first_half, window=10).values)
    >>> states.predict(windowed_isfc(second_half, window=10).values)
    """

    def __init__(
        self,
        k: int | Sequence[int] = 10,
        *,
        restarts: int = 50,
        subsamples: int = 50,
        share: float = 0.8,
        seed: int = 0,
    ) -> None:
        self.k, self.restarts, self.seed = k, restarts, seed
        self.subsamples, self.share = subsamples, share

    def fit(self, isfc: ArrayLike, y: Any = None) -> "IsfcStates":
        """Find the states of (N, M, E) ISFC, such as ``windowed_isfc(...).values``."""
        values, candidates = _windows(isfc), np.unique(self.k)
        if not candidates.size or candidates.dtype.kind != "i" or candidates[0] < 2:
            raise ValueError(f"k must be one or more whole numbers from 2, not {self.k!r}")
        if self.restarts < 1 or self.subsamples < 2 or not 0 < self.share <= 1:
            raise ValueError("needs restarts from 1, subsamples from 2, and a share from 0 to 1")
        unit = values.reshape(-1, values.shape[-1]).astype(np.float32)
        patterns = Patterns.consuming(unit)
        self.k_, self.pac_ = int(candidates[0]), {}
        if len(tried := candidates.tolist()) > 1:
            drawn = subsample_labels(patterns, tried, range(self.subsamples), self.share, self.seed)
            ambiguous = pac(drawn)
            self.k_ = furthest_below_trend(candidates, ambiguous)
            self.pac_ = dict(zip(tried, ambiguous.tolist(), strict=True))
        labels = fit_states(patterns, self.k_, self.restarts, self.seed)
        self.labels_ = in_film_order(labels.reshape(values.shape[:2]), self.k_)
        self.states_ = state_means(values, self.labels_, self.k_, np.arange(values.shape[-1]))
        self._centres = unit_centres(unit, self.labels_.ravel(), self.k_)
        return self

    def predict(self, isfc: ArrayLike) -> np.ndarray:
        """Return the (N, M) nearest states of (N, M, E) ISFC, which may be of another film."""
        check_is_fitted(self)
        values, n_edges = _windows(isfc), self.states_.shape[1]
        if values.shape[-1] != n_edges:
            raise ValueError(f"the states have {n_edges:,} edges, not {values.shape[-1]:,}")
        standardise(unit := values.reshape(-1, n_edges).astype(np.float32))
        return nearest_clusters(unit, self._centres).reshape(values.shape[:2])


@dataclass(frozen=True)
class StatesTest:
    """The states of a study, and the tests of how its groups express them.

    Each test has ``values``, ``p`` and ``significant`` for every window, and ``p_mean`` for the
    mean over the film.

    Attributes
    ----------
    states : IsfcStates
        The fitted estimator, with ``labels_`` and ``states_``.
    starts : (M,) int array
        Each window's first volume.
    homogeneity : dict
        For each group ("all" if there are none): the largest share of its runs in one state.
    idiosyncrasy : dict
        For each group: the number of different states over the number of runs. Its p is NaN if
        there is no other group to compare it with.
    dissimilarity : dict
        For each pair, as "A vs B": the share of the smaller group's runs that cannot be paired
        with a run of the other in the same state.
    """

    states: IsfcStates
    starts: np.ndarray
    homogeneity: dict[str, CourseTest]
    idiosyncrasy: dict[str, CourseTest]
    dissimilarity: dict[str, CourseTest]


def states_test(
    series: ArrayLike,
    k: int | Sequence[int],
    window: int,
    step: int = 1,
    *,
    groups: Sequence[Hashable] | None = None,
    subjects: Sequence[Hashable] | None = None,
    draws: int = 998,
    fdr: float = 0.05,
    restarts: int = 50,
    seed: int = 0,
) -> StatesTest:
    """Find ISFC states, and test when viewers share them and when groups differ.

    Everyone serves as the reference. Homogeneity is tested by shifting each person's series in
    time and fitting the states anew. Groups are compared by permuting people.

    Parameters
    ----------
    series : (N, T, R) array
        Runs x volumes x regions, all of one film, without waves slower than the window.
    k : int or sequence of int
        The number of states, or several to choose from by consensus clustering.
    window, step : int
        The volumes in a window, and from one window to the next.
    groups : sequence, optional
        Each run's group.
    subjects : sequence, optional
        Each run's subject, if some have several runs.
    draws : int
        Null values for each window. Where p is small, groups are permuted more often.
    fdr : float
        The false discovery rate over windows.
    restarts, seed : int

    Returns
    -------
    StatesTest

    Examples
    --------
    >>> found = states_test(series, k=6, window=10, groups=["TD"] * 8 + ["ASD"] * 8)
    >>> found.homogeneity["TD"].p_mean
    >>> found.starts[found.dissimilarity["TD vs ASD"].significant]
    """
    series = subject_series(series)
    people = run_numbers(subjects, len(series), "subjects")
    run_numbers(groups, len(series), "groups")
    members = group_members(None if groups is None else [*map(str, groups)], len(series))
    sizes = [len(set(people[runs])) for runs in members.values()]
    if min(sizes) < 2 or sum(sizes) > people.max() + 1:
        raise ValueError("each group needs two people or more, and each person one group")
    if draws < 1 or not 0 < fdr < 1:
        raise ValueError("draws must be 1 or more, and fdr between 0 and 1")
    dynamic = windowed_isfc(list(series), window, step, subjects=subjects, seed=seed)
    states = IsfcStates(k, restarts=restarts, seed=seed).fit(dynamic.values)
    overlap = max(1.0, window / step)
    surrogates = range(1 + surrogate_count(draws, len(dynamic.starts), overlap))
    shifted = shifted_states(
        series,
        people,
        dynamic.weights,
        surrogates,
        window=window,
        step=step,
        k=states.k_,
        seed=seed,
    )
    tests = within_groups(states.labels_, members, shifted, overlap)
    tests |= between_groups(states.labels_, members, people, draws=draws, fdr=fdr, seed=seed)
    found: dict[str, Any] = {"homogeneity": {}, "idiosyncrasy": {}, "dissimilarity": {}}
    for (metric, group), test in with_significance(tests, fdr).items():
        found[metric][group] = test
    return StatesTest(states, dynamic.starts, **found)
