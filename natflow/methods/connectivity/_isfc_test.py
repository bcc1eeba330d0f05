"""ISFC against a null that shifts each subject's whole run.

S subjects, T volumes, F features, V edges or features, D draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.connectivity._edges_or_map import Products, Source, product_blocks
from natflow.methods.resampling._draws import feature_blocks, p_against_null, shift_draws


@dataclass(frozen=True)
class IsfcTest:
    """Tested ISFC; NaN where fewer than two subjects have both ends.

    Each array has a value per edge, in the order of ``numpy.triu_indices(F, 1)``, or with a seed
    a value per feature. `edge_matrix` turns edges into a matrix.

    Attributes
    ----------
    isfc
        Each subject's correlation with the others' mean, symmetrised and averaged over subjects.
    statistic
        What is tested: the mean ISFC of pairs of subjects, over its standard error if ``scaled``.
    p
        Two-sided p-values, corrected for the family-wise error rate.
    """

    isfc: np.ndarray
    statistic: np.ndarray
    p: np.ndarray


def shifted_sum(series: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the sum of (S, T, ...) series, each begun at its own volume and wrapped round."""
    total, n = np.zeros(series.shape[1:], series.dtype), series.shape[1]
    for own, shift in zip(series, shifts, strict=True):
        total[: n - shift] += own[shift:]
        total[n - shift :] += own[:shift]
    return total


def _power(series: np.ndarray) -> np.ndarray:
    """Return spectra of (T, F) series whose inner product is the variance of their product."""
    from scipy import fft

    n = fft.next_fast_len(len(series), real=True)
    spectrum = fft.rfft(series, n, axis=0)
    return (spectrum.real**2 + spectrum.imag**2) * np.float32(np.sqrt(2 / (n * len(series))))


class _Errors:
    """Standard errors of `Products.between`, by Bartlett's formula.

    Where the stimulus drives a region, the subjects' sum is larger than in any shifted draw, and
    so is its chance product with another region's noise. The spectrum of the sum allows for that.
    """

    def __init__(self, products: Products) -> None:
        self.rows, self.columns = (
            np.asarray(sum(map(_power, ends.unit))) for ends in (products.rows, products.columns)
        )
        self.undriven = np.maximum(self.rows.T @ self.columns, 1e-12)

    def of(self, row_power: np.ndarray, column_power: np.ndarray | None = None) -> np.ndarray:
        """Return rows x columns errors, from the spectra of the subjects' sums."""
        by_row = np.maximum(row_power.T @ self.columns, self.undriven)
        if column_power is None:
            return np.sqrt(by_row)
        same = row_power is column_power
        by_column = by_row.T if same else np.maximum(self.rows.T @ column_power, self.undriven)
        return np.sqrt(by_row + by_column - self.undriven)


def _edge_draws(products: Products, shifts: np.ndarray, scaled: bool) -> Iterator[np.ndarray]:
    """Yield the (1, V) statistic of each draw. Subjects' own products do not change by a shift."""
    within, errors = products.within(), _Errors(products)
    for own in shifts:
        total = shifted_sum(products.rows.unit, own)
        between = products.flat(total.T @ total) - within
        if scaled:
            between /= products.flat(errors.of(power := _power(total), power))
        yield between[None]


def _seed_draws(products: Products, shifts: np.ndarray, scaled: bool) -> Iterator[np.ndarray]:
    """Yield the statistics of (D, S) draws, the first of which is no shift, a few at a time.

    Only the seed is moved, against each subject in turn, which makes the null one matrix product.
    The features' sums are then not known, so only the observed errors allow for them; that errs
    on the safe side.
    """
    seed, columns, errors = products.rows.unit[:, :, 0], products.columns.unit, _Errors(products)
    n_subjects, n_volumes = seed.shape
    from_volume = np.lib.stride_tricks.sliding_window_view(np.tile(seed, 2), n_volumes, axis=1)
    observed = products.between()[None]
    powers = [_power(ends.unit.sum(axis=0)) for ends in (products.rows, products.columns)]
    yield observed / errors.of(*powers) if scaled else observed
    for part in feature_blocks(len(shifts) - 1, min(256, 4_000_000 // seed.size)):
        own = shifts[1:][part]
        totals = from_volume[np.arange(n_subjects), own].sum(axis=1)
        twice = np.lib.stride_tricks.sliding_window_view(np.tile(totals, 2), n_volumes, axis=1)
        others = twice[np.arange(len(own))[:, None], n_volumes - own] - seed
        between = others.reshape(len(own), -1) @ columns.reshape(seed.size, -1)
        yield between / errors.of(_power(totals.T)) if scaled else between


def isfc_test_in_blocks(
    source: Source, seed_mask: ArrayLike | None, draws: int, scaled: bool, seed: int
) -> IsfcTest:
    """Run `isfc_test` on series that are read some features at a time."""
    if draws < 1:
        raise ValueError("draws must be at least 1")
    shifts = shift_draws(seed, "isfc", range(draws), *source.shape[:2])
    shifts = np.vstack([np.zeros_like(shifts[0]), shifts])
    isfc, statistic, largest = [], [], np.zeros(draws)
    for products in product_blocks(source, seed_mask):
        isfc.append(products.leave_one_out())
        weight = np.where(np.isnan(isfc[-1]), 0, 1 if scaled else 1 / products.n_pairs)
        weight = weight.astype(np.float32)
        null = (_edge_draws if seed_mask is None else _seed_draws)(products, shifts, scaled)
        statistic.append(np.where(np.isnan(isfc[-1]), np.nan, next(null)[0] * weight))
        own = np.concatenate([np.abs(values * weight).max(axis=1) for values in null])
        largest = np.maximum(largest, own)
    tested = np.concatenate(statistic)
    return IsfcTest(np.concatenate(isfc), tested, p_against_null(np.abs(tested), largest))


def isfc_test(
    series: ArrayLike,
    *,
    seed_mask: ArrayLike | None = None,
    draws: int = 1000,
    scaled: bool = True,
    seed: int = 0,
) -> IsfcTest:
    """Test the inter-subject functional correlation of every edge, or of a seed with every feature.

    One subject's region is correlated with the other subjects' other regions (Simony et al. 2016),
    so only what the stimulus drives is left. The result is about this stimulus.

    Parameters
    ----------
    series : (S, T, F) array
        At most 2,000 features, unless there is a seed. A subject whose series is flat or has a
        missing value is left out at that feature.
    seed_mask : (F,) bool array, optional
        The features whose z-scored series are averaged into a seed.
    draws : int
        How often each subject's whole run is shifted circularly.
    scaled : bool
        Divide each edge by its standard error before taking the largest. Without this, edges
        between a region that follows the stimulus and one that does not are found too often.
    seed : int
        Seed of the draws.

    Returns
    -------
    IsfcTest

    Examples
    --------
    >>> result = natflow.methods.isfc_test(series)
    >>> natflow.methods.edge_matrix(np.where(result.p <= 0.05, result.isfc, 0))
    """
    return isfc_test_in_blocks(Source.of(series), seed_mask, draws, scaled, seed)
