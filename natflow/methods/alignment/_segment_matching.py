"""Between-subject matching of film segments, the usual check of an alignment.

Shapes: S subjects, T volumes, F features, G segments.
"""

from collections.abc import Iterable

import numpy as np


def segment_accuracy(blocks: Iterable[np.ndarray], length: int) -> np.ndarray:
    """Return the (S,) share of each subject's segments that are matched to the right moment.

    The film is cut into segments of ``length`` volumes that do not overlap. A subject's pattern
    over a segment's volumes and features is matched to the segment of the other subjects' mean
    with which it correlates most. Chance is 1 / G. A subject who is all zero gets NaN.

    Parameters
    ----------
    blocks : iterable of (S, T, f) arrays
        The series, a few features at a time.
    length : int
    """
    products = own_sums = other_sums = other_squares = np.zeros((), np.float32)
    size = 0
    for block in blocks:
        n_subjects, n_segments = len(block), block.shape[1] // length
        if n_subjects < 2 or n_segments < 2:
            raise ValueError("matching needs at least two subjects and two segments")
        own = block[:, : n_segments * length].reshape(n_subjects, n_segments, -1)
        others = own.sum(axis=0) - own
        products = products + own @ others.transpose(0, 2, 1)
        own_sums = own_sums + own.sum(axis=2, dtype=float)
        other_sums = other_sums + others.sum(axis=2, dtype=float)
        other_squares = other_squares + np.einsum("sgv,sgv->sg", others, others, dtype=float)
        size += own.shape[2]
    spread = np.sqrt(np.maximum(other_squares - other_sums**2 / size, 1e-30))
    accuracy = np.empty(len(products))
    for s, product in enumerate(products):
        # The subject's own spread is the same for all candidates, so it cannot change the winner.
        similarity = (product - np.outer(own_sums[s], other_sums[s]) / size) / spread[s]
        is_right = similarity.argmax(axis=1) == np.arange(len(product))
        accuracy[s] = is_right.mean() if product.any() else np.nan
    return accuracy
