"""Is there any synchrony? The mean ISC against circular shifts.

S subjects, T volumes, F features.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._pooled_null import PooledNull
from natflow.methods.correlation._sources import Source, over_blocks
from natflow.methods.correlation._synchrony import cached_block_size, null_sd, source_of
from natflow.methods.correlation._unit_block import unit_block


def observed_isc(series: Source, threads: int = 1) -> np.ndarray:
    """Return the mean pairwise ISC and its SD under shifts, as (2, F)."""
    observed = np.empty((2, series.shape[2]))

    def observe(block: slice, values: np.ndarray) -> None:
        own = unit_block(values, series.shape[2])
        observed[:, block] = own.mean(), null_sd(own.spectra(), own.valid, series.shape[1])

    over_blocks(observe, [series], cached_block_size(series), threads=threads)
    return observed


def pooled_draws(draws: int, n_features: int) -> int:
    """Return the size of a pool with ``draws`` for each feature."""
    if draws < 1:
        raise ValueError(f"draws must be at least 1, not {draws}")
    return draws * n_features


@dataclass(frozen=True)
class ShiftTest:
    """The mean pairwise ISC and its one-sided p-value, each (F,); NaN where there is no value."""

    isc: np.ndarray
    p: np.ndarray


def shift_test(
    series: ArrayLike,
    *,
    draws: int = 1000,
    seed: int = 0,
    standardise: bool = True,
    threads: int = 1,
) -> ShiftTest:
    """Test each feature's mean pairwise ISC against circular shifts of the subjects' series.

    Parameters
    ----------
    series : (S, T, F) array
    draws : int
        Null values for each feature. The null pools them, so it has draws x F values.
    seed : int
    standardise : bool
        Divide each feature by its own null SD before pooling. Without this, features with more
        autocorrelation than the rest get too many false positives.
    threads : int
        The result does not depend on it.

    Returns
    -------
    ShiftTest
        With ``isc`` and the uncorrected ``p``, each (F,).
    """
    source = source_of(series, 2)
    isc, sd = observed_isc(source, threads)
    null = PooledNull.of_isc(isc, sd, standardise)
    n_values = pooled_draws(draws, int(np.isfinite(sd).sum()))
    return ShiftTest(isc, null.p(source, n_values, seed, threads)[0])
