"""The feature-by-feature tests that stand beside a PLS. C conditions, R rows, F features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from natflow.methods.decomposition._pls_conditions import Condition, blocks_of
from natflow.methods.decomposition._pls_people import BlockMeans, jackknife_t
from natflow.methods.decomposition._pls_stretches import stretch_gram, stretch_p_values


class UnivariateTest(NamedTuple):
    """A contrast's (F,) estimate, t and p over people, and the whole map's p over stretches."""

    effect: np.ndarray
    t: np.ndarray
    p: np.ndarray
    stretch_p: float


def _as_betas(condition: Condition, block: slice, correlations: np.ndarray) -> np.ndarray:
    """Return the (R, F) change in signal per SD of the rating, over the rated volumes."""
    assert condition.ratings is not None
    runs = zip(condition.series, condition.ratings, strict=True)
    with np.errstate(invalid="ignore"):
        return correlations * [each[:, block][np.isfinite(r)].std(axis=0) for each, r in runs]


def univariate_tests(
    conditions: Sequence[Condition], contrasts: Sequence[np.ndarray], stretches: int = 0
) -> list[UnivariateTest]:
    """Test (C,) contrasts of the ISC or, with ratings, of a regression on the rating."""
    maps, gram = [], np.zeros([len(conditions) * stretches] * 2)
    for block in blocks_of(conditions):
        rows, parts = zip(*(each.cut_up(block, stretches) for each in conditions), strict=True)
        if conditions[0].ratings is not None:
            rows = tuple(_as_betas(c, block, r) for c, r in zip(conditions, rows, strict=True))
        means = BlockMeans(conditions, rows)
        maps.append([jackknife_t(means, weights) for weights in contrasts])
        gram += stretch_gram(parts, means.usable)
    return [
        UnivariateTest(effect, t, p, float(stretch_p_values(gram, weights[:, None], 1)[0]))
        for weights, (effect, t, p) in zip(contrasts, np.concatenate(maps, axis=-1), strict=True)
    ]
