"""Leaving out edges whose ISFC transients go with a nuisance score.

Shapes: N runs, S people, M windows, E edges, A levels of alpha.
"""

import numpy as np

from natflow.methods._threading import in_threads
from natflow.methods.resampling._draws import feature_blocks

MIN_PEOPLE = 5
_VALUES_PER_BLOCK = 500_000


def _quantiles(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Sort (E, V) samples in place and return their (L, E) quantiles, leaving out NaN."""
    samples.sort(axis=1)
    last = np.maximum(np.count_nonzero(~np.isnan(samples), axis=1) - 1, 0)
    position = levels[:, None] * last
    lower, edge = position.astype(np.intp), np.arange(len(samples))
    below, above = samples[edge, lower], samples[edge, np.minimum(lower + 1, last)]
    return (below + (position - lower) * (above - below)).astype(np.float32)


def count_transients(
    film: np.ndarray, rest: np.ndarray, alphas: np.ndarray, threads: int = 1
) -> np.ndarray:
    """Count the windows of (N, M, E) ISFC beyond the alpha and 1 - alpha quantiles at rest.

    ``rest`` is the ISFC of other runs at the same edges. Returns (A, N, E) counts.
    """
    n_runs, n_windows, n_edges = film.shape
    counts = np.empty((len(alphas), n_runs, n_edges), np.min_scalar_type(n_windows))
    rest = rest.reshape(-1, n_edges)

    def count(edges: slice) -> None:
        samples = np.ascontiguousarray(np.array(rest[:, edges]).T)
        low, high = np.split(_quantiles(samples, np.concatenate([alphas, 1 - alphas])), 2)
        for run in range(n_runs):
            block = np.array(film[run, :, edges])
            beyond = (block < low[:, None]) | (block > high[:, None])
            counts[:, run, edges] = beyond.view(np.uint8).sum(axis=1, dtype=counts.dtype)

    blocks = feature_blocks(n_edges, max(256, _VALUES_PER_BLOCK // len(rest)))
    list(in_threads(count, list(blocks), threads))
    return counts


def partial_spearman_p(values: np.ndarray, score: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """Return the (E,) two-sided p of the rank correlation of (S, E) values with an (S,) score.

    The ranks of the (S,) covariate are regressed out of both. NaN where either is constant.
    """
    from scipy import special, stats

    design = np.ones((len(score), 1))
    if np.ptp(covariate) > 0:
        design = np.column_stack([design, stats.rankdata(covariate)])
    basis = np.linalg.qr(design)[0]
    ranks = stats.rankdata(np.column_stack([score, values]), axis=0)
    ranks -= basis @ (basis.T @ ranks)
    norms = np.linalg.norm(ranks, axis=0)
    ranks /= np.where(norms > 1e-6, norms, np.nan)
    r = np.minimum(np.abs(ranks[:, 0] @ ranks[:, 1:]), 1)
    return special.betainc((len(score) - design.shape[1] - 1) / 2, 0.5, 1 - r**2)


def related_edges(
    counts: np.ndarray, score: np.ndarray, groups: np.ndarray, motion: np.ndarray, limit: float
) -> np.ndarray:
    """Mark the edges whose (S, E) counts go with the score, at an uncorrected p below ``limit``.

    The test runs in each group, and in everyone after the groups' mean scores are removed.
    People whose score is NaN take no part.
    """
    known = ~np.isnan(score)
    samples = [known & (groups == group) for group in np.unique(groups[known])]
    centred = score.copy()
    for sample in samples:
        centred[sample] -= score[sample].mean()
    related = np.zeros(counts.shape[1], bool)
    for sample in [*samples, known] if len(samples) > 1 else samples:
        if sample.sum() >= MIN_PEOPLE:
            related |= partial_spearman_p(counts[sample], centred[sample], motion[sample]) < limit
    return related
