"""The states of series that are shifted in time: the null of homogeneity.

Runs that share a reference resemble each other without any stimulus, so the null must keep the
reference: it shifts each person's series, and computes ISFC and the states anew.

A full fit for each surrogate would take hours. Surrogates get a quick fit instead, and so does the
unshifted study, which makes the two exchangeable.

Shapes: N runs, T volumes, R regions, M windows, E edges, D surrogates.
"""

import numpy as np

from natflow._progress import tracked
from natflow.methods.clustering._kmeans import Patterns, nearest_clusters, standardise, unit_centres
from natflow.methods.connectivity._windowed_isfc import isfc_in_windows
from natflow.methods.resampling._draws import (
    draw_generator,
    p_against_null,
    p_from_hits,
    shift_draws,
)

NULL_EDGES = 1024
NULL_RESTARTS = 3
# With fewer than 20, one window's length of a long film could not reach an FDR of 0.05.
_SURROGATES = (20, 200)
_FITTED_PER_WINDOW, _FITTED_PER_STATE = 3, 10


def fit_states(
    patterns: Patterns, k: int, restarts: int, seed: int, stream: str = ""
) -> np.ndarray:
    """Return the labels of the best of ``restarts`` fits."""
    starts = (draw_generator(seed, f"states/fit/{stream}", index) for index in range(restarts))
    return patterns.best_fit(k, starts).labels


def surrogate_count(draws: int, n_windows: int, overlap: float) -> int:
    """Return how many surrogates give ``draws`` windows that share no volume."""
    return int(np.clip(np.ceil(draws * overlap / n_windows), *_SURROGATES))


def quick_stride(n_patterns: int, k: int, overlap: float) -> int:
    """Return n: a quick fit clusters every n-th window, as neighbours share most of their data."""
    return max(1, min(int(overlap / _FITTED_PER_WINDOW), n_patterns // (_FITTED_PER_STATE * k)))


def _quick_fit(isfc: np.ndarray, k: int, overlap: float, seed: int, stream: str) -> np.ndarray:
    """Cluster some windows of (N, M, E) ISFC, overwriting it; all get the nearest of the states."""
    unit = isfc.reshape(-1, isfc.shape[-1])
    stride = quick_stride(int(standardise(unit).sum()), k, overlap)
    fitted = isfc[:, ::stride].reshape(-1, isfc.shape[-1])
    labels = fit_states(Patterns.consuming(fitted), k, NULL_RESTARTS, seed, stream)
    if stride > 1:
        labels = nearest_clusters(unit, unit_centres(fitted, labels, k))
    return labels.reshape(isfc.shape[:2])


def shifted_states(
    series: np.ndarray,
    people: np.ndarray,
    weights: np.ndarray,
    surrogates: range,
    *,
    window: int,
    step: int,
    k: int,
    seed: int,
    edges: np.ndarray | None = None,
) -> np.ndarray:
    """Return the (D, N, M) states of (N, T, R) series after a circular shift of each person.

    These are quick fits, on a sample of the edges and windows and with few restarts. Surrogate 0
    is not shifted: it is the study as the same quick fit sees it.
    """
    _, n_volumes, n_regions = series.shape
    edges = np.arange(n_regions * (n_regions - 1) // 2) if edges is None else edges
    edges = np.sort(draw_generator(seed, "states/edges").permutation(edges)[:NULL_EDGES])
    shifts = shift_draws(seed, "states/shift", surrogates, people.max() + 1, n_volumes)

    def refit(index: int, by_run: np.ndarray) -> np.ndarray:
        shifted = np.stack([np.roll(run, by, 0) for run, by in zip(series, by_run, strict=True)])
        isfc = isfc_in_windows(shifted, weights, window, step, edges=edges)
        return _quick_fit(isfc, k, window / step, seed, str(index))

    pairs = zip(tracked(surrogates), shifts, strict=True)
    return np.stack([refit(index, shift[people] * (index > 0)) for index, shift in pairs])


def pooled_p(observed: np.ndarray, null: np.ndarray, overlap: float) -> np.ndarray:
    """Return upper-tail p for (M,) values against all windows of a (D, M) shift null.

    Shifted series have no special moments, so windows can be pooled. ``overlap`` of them share
    each volume and count as one draw.
    """
    null = np.sort(null[~np.isnan(null)])
    hits = null.size - np.searchsorted(null, observed - 1e-9)
    return np.where(np.isnan(observed), np.nan, p_from_hits(hits / overlap, null.size / overlap))


def mean_p(observed: float, null: np.ndarray, overlap: float) -> float:
    """Return the upper-tail p of a mean over windows against those of a (D, M) shift null.

    Means over windows are close to normal, so Student's prediction interval needs few surrogates.
    The p is never below what the pooled windows can resolve.
    """
    from scipy.special import stdtr

    means = np.nanmean(null, axis=1)
    excess = observed - means.mean()
    spread = means.std(ddof=1) * np.sqrt(1 + 1 / len(means))
    if spread < 1e-12:
        return float(p_against_null(observed, means))
    return float(max(stdtr(len(means) - 1, -excess / spread), p_from_hits(0, null.size / overlap)))
