"""Choosing the number of states by consensus clustering.

Shapes: P patterns, C candidate numbers of states, B subsamples.
"""

from collections.abc import Sequence

import numpy as np

from natflow._progress import tracked
from natflow.methods.clustering._kmeans import NO_STATE, Patterns
from natflow.methods.resampling._draws import draw_generator, feature_blocks

# Pairs among this many evenly spaced patterns give the PAC to three decimals.
_MAX_PAC_PATTERNS = 12_000
_LEAST_PAC = 1e-4


def subsample_starts(k: int) -> int:
    """Return the starts of a subsample's fit. With few states, one bad start swamps the PAC."""
    return 3 if k < 20 else 1


def subsample_labels(
    patterns: Patterns, candidates: Sequence[int], subsamples: range, share: float, seed: int
) -> np.ndarray:
    """Return the (B, C, P) labels of a fit for each subsample and candidate."""
    labels = np.empty((len(subsamples), len(candidates), len(patterns)), np.int16)
    usable = np.flatnonzero(patterns.usable)
    for row, index in enumerate(tracked(subsamples)):
        rng = draw_generator(seed, "states/subsample", index)
        among = np.zeros(len(patterns), bool)
        among[rng.choice(usable, int(share * len(usable)), replace=False)] = True
        for column, k in enumerate(candidates):
            start = draw_generator(seed, f"states/subsample/{k}", index)
            labels[row, column] = patterns.best_fit(k, [start] * subsample_starts(k), among).labels
    return labels


def pac(labels: np.ndarray, bounds: tuple[float, float] = (0.1, 0.9)) -> np.ndarray:
    """Return the (C,) proportion of ambiguously clustered pairs, from (B, C, P) labels.

    A pair's consensus is how often it shares a cluster when both are drawn. It is ambiguous
    strictly between the bounds.
    """
    from natflow.methods.clustering._kernels import count_between

    n_subsamples, n_candidates, n = labels.shape
    if n > _MAX_PAC_PATTERNS:
        labels, n = (
            labels[..., np.linspace(0, n - 1, _MAX_PAC_PATTERNS, dtype=int)],
            _MAX_PAC_PATTERNS,
        )
    drawn = (labels[:, 0] != NO_STATE).astype(np.float32)
    narrow = np.min_scalar_type(int(labels.max()) + 2)
    left = np.ascontiguousarray((labels + 2).astype(narrow).swapaxes(0, 1))
    right = np.where(left == NO_STATE + 2, 0, left).astype(narrow)  # so that undrawn never match
    counter = np.min_scalar_type(n_subsamples)
    times = np.arange(n_subsamples + 1)
    above = np.floor(bounds[0] * times + 1e-9).astype(counter)
    below = np.ceil(bounds[1] * times - 1e-9).astype(counter)
    ambiguous, pairs = np.zeros(n_candidates), 0
    for rows in feature_blocks(n, 250_000 // n):
        both = np.triu(drawn[:, rows].T @ drawn[:, rows.start :], 1).astype(counter)
        low, high = above[both], below[both]
        pairs += int(np.count_nonzero(both))
        ambiguous += [
            count_between(*pair, rows.start, low, high) for pair in zip(left, right, strict=True)
        ]
    return ambiguous / max(pairs, 1)


def exponential_trend(candidates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the (C,) trend a exp(b K): a straight line through the logarithm of the PAC.

    Two candidates would be fitted exactly, so their trend is flat.
    """
    logs = np.log(np.maximum(values, _LEAST_PAC))
    line = np.polyfit(candidates, logs, 1 if len(values) > 2 else 0)
    return np.exp(np.polyval(line, candidates))


def furthest_below_trend(candidates: np.ndarray, values: np.ndarray) -> int:
    """Return the candidate whose PAC is the smallest fraction of the exponential trend.

    A difference would favour few states, merely because their PAC is larger.
    """
    ratios = np.maximum(values, _LEAST_PAC) / exponential_trend(candidates, values)
    return int(candidates[np.argmin(ratios)])
