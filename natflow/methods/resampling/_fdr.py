"""False discovery rate."""

import numpy as np
from numpy.typing import ArrayLike


def benjamini_hochberg(p: ArrayLike) -> np.ndarray:
    """Return Benjamini-Hochberg adjusted p-values; a NaN is no test and stays NaN.

    Parameters
    ----------
    p : array of any shape
        One family of p-values.
    """
    # Written out because importing scipy.stats costs each job more than the whole step.
    p = np.asarray(p, dtype=float)
    tested = np.flatnonzero(~np.isnan(p))
    order = tested[np.argsort(p.ravel()[tested])]
    scaled = p.ravel()[order] * order.size / np.arange(1, order.size + 1)
    q = np.full(p.size, np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q.reshape(p.shape)
