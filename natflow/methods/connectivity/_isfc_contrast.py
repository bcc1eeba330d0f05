"""ISFC compared between conditions or groups. S subjects, T volumes, V edges or features."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.connectivity._edges_or_map import Products, Source, product_blocks
from natflow.methods.resampling._draws import split_range
from natflow.methods.resampling._permutation import permutation_test

# With fewer in a condition, permuting stretches can hardly reach p = 0.05.
MIN_STRETCHES = 4
MOST_STRETCHES = 50


@dataclass(frozen=True)
class IsfcContrast:
    """A difference in ISFC, with a value per edge or feature as in `IsfcTest`.

    Attributes
    ----------
    difference
        First minus second, in the mean ISFC of pairs of subjects. Unlike the correlation with the
        others' mean, that does not grow with the size of a group.
    statistic
        The paired t, or Welch's t, of the subjects' jackknife pseudo-values.
    p
        Two-sided family-wise p-values over people. They are about these very stimuli.
    p_stretches
        The same over stretches of the stimuli, which is needed for a claim about their kinds.
        None unless it was asked for and each condition has four stretches.
    """

    difference: np.ndarray
    statistic: np.ndarray
    p: np.ndarray
    p_stretches: np.ndarray | None


def _of_stretches(products: Products, n_stretches: int) -> np.ndarray:
    """Return a row for each stretch; their mean is the ISFC of the whole run."""
    n_volumes = products.rows.unit.shape[1]
    rows = [
        (products.pairwise(slice(part.start, part.stop)) * n_volumes / len(part)).astype(np.float32)
        for part in split_range(n_volumes, n_stretches)
    ]
    return np.array(rows)


def _sample(source: Source, seed_mask: ArrayLike | None, n_stretches: int) -> list[np.ndarray]:
    """Return the (V,) ISFC, its (S, V) pseudo-values, and its values in stretches."""
    parts = [
        (products.pairwise(), products.pseudo_values(), _of_stretches(products, n_stretches))
        for products in product_blocks(source, seed_mask)
    ]
    return [np.concatenate(blocks, axis=-1) for blocks in zip(*parts, strict=True)]


def stretch_counts(lengths: list[int], stretch: int | None) -> list[int] | None:
    """Return how many stretches each condition is cut into, or None if one has too few."""
    if not stretch:
        return None
    counts = [length // max(stretch, max(lengths) // MOST_STRETCHES) for length in lengths]
    return counts if min(counts) >= MIN_STRETCHES else None


def isfc_contrast_in_blocks(
    first: Source,
    second: Source,
    paired: bool,
    seed_mask: ArrayLike | None,
    stretch: int | None,
    draws: int,
    seed: int,
) -> IsfcContrast:
    """Run `isfc_contrast` on series that are read some features at a time."""
    if first.shape[2] != second.shape[2] or (paired and first.shape[0] != second.shape[0]):
        raise ValueError(f"second has the shape {second.shape}, but first has {first.shape}")
    counts = stretch_counts([first.shape[1], second.shape[1]], stretch)
    one, other = (
        _sample(source, seed_mask, n)
        for source, n in zip((first, second), counts or (1, 1), strict=True)
    )
    people = permutation_test(one[1], other[1], paired=paired, draws=draws, seed=seed)
    stretches = permutation_test(one[2], other[2], draws=draws, seed=seed).p if counts else None
    return IsfcContrast(one[0] - other[0], people.statistic, people.p, stretches)


def isfc_contrast(
    first: ArrayLike,
    second: ArrayLike,
    *,
    paired: bool,
    seed_mask: ArrayLike | None = None,
    stretch: int | None = None,
    draws: int = 5000,
    seed: int = 0,
) -> IsfcContrast:
    """Test where ISFC differs between two conditions, or between two groups.

    Each side's ISFC comes from its own subjects alone, so groups that respond differently but
    are equally well connected do not differ.

    Parameters
    ----------
    first, second : (S, T, F) arrays
        They may differ in length, and groups may differ in size.
    paired : bool
        Whether both hold the same people, in the same order.
    seed_mask : (F,) bool array, optional
        Compare the maps of this seed instead of all edges.
    stretch : int, optional
        For different stimuli: also permute stretches of at least this many volumes between them.
    draws : int
        Sign flips or permutations.
    seed : int
        Seed of the draws.

    Returns
    -------
    IsfcContrast
    """
    sources = Source.of(first), Source.of(second)
    return isfc_contrast_in_blocks(*sources, paired, seed_mask, stretch, draws, seed)
