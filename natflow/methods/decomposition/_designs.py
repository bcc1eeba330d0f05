"""Contrast matrices of factorial designs. C conditions, K contrasts."""

from collections.abc import Sequence

import numpy as np


def factor_contrasts(levels: Sequence[Sequence[str]]) -> tuple[np.ndarray, list[tuple[int, str]]]:
    """Return the (C, K) indicator columns of Lin et al.'s equation 3, and their factors and levels.

    ``levels`` holds, for each factor, each condition's level. All levels of the last factor come
    first, which keeps the grand mean; each other factor leaves out its last level.
    """
    *others, last = range(len(levels))
    columns = [(last, level) for level in dict.fromkeys(levels[last])]
    for factor in others:
        columns += [(factor, level) for level in list(dict.fromkeys(levels[factor]))[:-1]]
    matrix = [[own == level for own in levels[factor]] for factor, level in columns]
    return np.array(matrix, dtype=float).T, columns
