"""Differences in ISC between conditions and between groups, with statistic and null apart."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import Count, Series
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsNpz, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SeriesStack
from natflow.methods.correlation._contrast import contrast_scores
from natflow.methods.correlation._groups import permuted_groups
from natflow.methods.correlation._isc_difference import flip_extremes, sum_of_known
from natflow.nodes._rows import refusing
from natflow.nodes.correlation._needs import (
    PRODUCTS_PER_MINUTE,
    over_series,
    pair_count,
    permuted_products,
)
from natflow.nodes.resampling._thresholds import save_extremes


def difference_needs(flip: str = "subjects", size: DataSize = TYPICAL) -> Needs:
    """Return the needs of comparing two conditions; ``size.volumes`` are those of both."""
    values = pair_count(size) * size.features
    kept_gb = 1e-8 * values * (flip == "pairs") + size.run_gb / 8
    return over_series(size, values * (6 * size.volumes + 2000), kept_gb)


@step(
    {
        "difference": DrawnMap("Mean pairwise ISC in the first minus that in the second."),
        "zpf": MapOutput("The sum over pairs of ZPF or, at unequal lengths, Fisher-z differences."),
        "t": MapOutput("The t of the subjects' pseudo-values."),
        "scores": "What sign flips act on (subjects or pairs x features).",
        "statistic": MapOutput("The scores' sum, to compare with the flipped sums."),
        "by_stretch": "ISC in each stretch of the first and of the second (.npz).",
    },
    needs=difference_needs,
)
def isc_difference(
    first: SeriesStack,
    second: SeriesStack,
    flip: Literal["subjects", "pairs"] = "subjects",
    stretches: Sequence[int] = (),
    num_threads: int = 1,
) -> Outputs:
    """Compare the ISC of two conditions in the same subjects, by the ZPF of each pair.

    For p-values, use ``isc_contrast``.

    Parameters
    ----------
    first, second
        The same subjects' series in each condition, in the same order.
    flip
        Whose scores to give: subjects' pseudo-values, or pairs' (published, and not calibrated).
    stretches
        For ``by_stretch``: the volumes in a stretch of the first, and of the second.
    """
    with refusing():
        found = contrast_scores(
            first, second, by_pairs=flip == "pairs", stretches=tuple(stretches), threads=num_threads
        )
    by_stretch = AsNpz(zip(("first", "second"), found.stretches, strict=False))
    maps = {name: getattr(found, name) for name in ("difference", "zpf", "t", "scores")}
    return maps | {"statistic": sum_of_known(found.scores), "by_stretch": by_stretch or None}


def _flip_needs(flips: int, size: DataSize = TYPICAL) -> Needs:
    minutes = 0.01 + permuted_products(size.runs, size.features, flips) / PRODUCTS_PER_MINUTE
    return Needs(0.4 + 1.2e-8 * size.runs * size.features, minutes)


@step(
    {
        "extremes": "Each flip's largest sum and largest negated sum (flips x 2).",
        "statistic": MapOutput("The sum without flips."),
    },
    needs=_flip_needs,
)
def sign_flips(
    scores: Series, flips: Count = 25_000, seed: int = 0, chunk: int = 0, n_chunks: Count = 1
) -> Outputs:
    """Draw the null of a map's largest sum by flipping signs, or one chunk of it.

    ``size.runs`` is the number of rows whose signs are flipped. ``permutation_test`` does the whole
    test in one node.

    Parameters
    ----------
    scores
        Values whose signs are exchangeable (units x features).
    flips
        Random sign flips, over all chunks.
    seed
        Seed of the draws.
    chunk, n_chunks
        Which part of the work to do, from 0, and of how many.
    """
    with refusing():
        extremes = flip_extremes(scores, seed, chunk_share(flips, chunk, n_chunks))
    statistic = sum_of_known(scores)
    return {"extremes": save_extremes(extremes, statistic), "statistic": statistic}


def group_needs(permutations: int, size: DataSize = TYPICAL) -> Needs:
    """Return the needs of comparing two groups."""
    products = 2 * permuted_products(size.runs, size.features, permutations)
    return over_series(size, products, 4e-8 * permutations * size.runs)


@step(
    {
        "difference": DrawnMap("Mean pairwise ISC within the first group minus the second's."),
        "statistic": MapOutput("Welch's t of the groups' jackknife pseudo-values."),
        "extremes": "Each permutation's largest and largest negated t (permutations x 2).",
    },
    needs=group_needs,
)
def group_permutation(
    series: SeriesStack,
    in_first: Sequence[bool],
    permutations: Count = 10_000,
    seed: int = 0,
    num_threads: int = 1,
) -> Outputs:
    """Compare the ISC within two groups, each on its own pairs, and draw the null.

    A group of two has a difference, but no t. For p-values, use ``isc_groups``.

    Parameters
    ----------
    series
        Each subject's series of one condition.
    in_first
        Whether each is in the first group.
    permutations
        Permutations of the subjects.
    seed
        Seed of the draws.
    """
    chosen, paths = np.array(in_first), np.array(series.paths)
    with refusing():
        if len(chosen) != len(paths) or min(chosen.sum(), (~chosen).sum()) < 2:
            raise ValueError("in_first needs a value per series, and two or more in each group")
        first, second = (SeriesStack(list(paths[side])) for side in (chosen, ~chosen))
        difference, t, extremes = permuted_groups(first, second, permutations, seed, num_threads)
    return {"difference": difference, "statistic": t, "extremes": save_extremes(extremes, t)}
