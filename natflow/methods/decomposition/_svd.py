"""The singular value decomposition of any rows. N rows, F features, K components."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.decomposition._pls import decompose


@dataclass(frozen=True)
class Svd:
    """``rows = scores @ components``, as far as K components go.

    Attributes
    ----------
    singular_values : (K,) array
        Largest first.
    components : (K, F) array
        Of unit length; NaN at features that some row lacks.
    scores : (N, K) array
        Each row on each component. A component's sign makes its largest score positive.
    explained : (K,) array
        Each component's share of the sum of squares of all.
    """

    singular_values: np.ndarray
    components: np.ndarray
    scores: np.ndarray
    explained: np.ndarray


def svd(rows: ArrayLike, components: int | None = None, *, centre: bool = False) -> Svd:
    """Decompose rows into orthogonal components.

    Parameters
    ----------
    rows : (N, F) array
        A feature with a missing value in any row is left out.
    components : int, optional
        How many to keep; by default all that the rows have.
    centre : bool
        Subtract each feature's mean first, which gives principal components.
    """
    values = np.asarray(rows, float)
    if values.ndim != 2:
        raise ValueError(f"rows must be rows x features, but has the shape {values.shape}")
    found = decompose(values - values.mean(axis=0) if centre else values)
    if components is not None and not 1 <= components <= len(found.singular):
        raise ValueError(
            f"components must be from 1 to {len(found.singular)}, the rank of the {len(values)} "
            f"rows, not {components}"
        )
    kept = slice(components)
    scores = found.design * found.singular
    return Svd(found.singular[kept], found.brain[kept], scores[:, kept], found.explained[kept])
