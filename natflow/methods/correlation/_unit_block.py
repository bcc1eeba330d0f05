"""Subjects' unit series at a block of features, and the sums that every analysis takes of them.

S subjects, T volumes, F features, P pairs, B stretches.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from natflow.methods.correlation._isc import (
    PairSums,
    correlation_matrices,
    mean_isc,
    mean_over_pairs,
    unit_series,
    usable_pairs,
)

# So many values repay loading the compiler, which a study of that size needs for its null anyway.
_VALUES_WORTH_COMPILING = 20_000_000


@dataclass(frozen=True)
class UnitBlock:
    """The (S, T, F) ``unit`` and (S, F) ``valid`` of `unit_series`."""

    unit: np.ndarray
    valid: np.ndarray

    def only(self, valid: np.ndarray) -> Self:
        """Return the block without the series that are not (S, F) ``valid``."""
        if (valid == self.valid).all():
            return self
        return replace(self, unit=self.unit * valid[:, None], valid=self.valid & valid)

    def mean(self) -> np.ndarray:
        """Return the (F,) mean correlation over pairs."""
        return mean_isc(self.unit, self.valid)

    def sums(self) -> PairSums:
        """Return the sums of correlations."""
        return PairSums.of(self.unit, self.valid)

    def spectra(self) -> np.ndarray:
        """Return the (S, T // 2 + 1, F) Fourier transforms."""
        from scipy import fft

        return np.asarray(fft.rfft(self.unit, axis=1))

    def products(self, other: "UnitBlock | None" = None) -> np.ndarray:
        """Return the (S, S, F) correlations with each other, or with another block's subjects."""
        return correlation_matrices(self.unit, None if other is None else other.unit).transpose(
            1, 2, 0
        )

    def pairs(self) -> np.ndarray:
        """Return what `pairwise_isc` does."""
        return usable_pairs(self.products(), self.valid)

    def stretch_isc(self, length: int) -> np.ndarray:
        """Return the (B, F) mean pairwise ISC in each whole stretch of this length."""
        n_subjects, n_volumes, n_features = self.unit.shape
        whole = self.unit[:, : n_volumes - n_volumes % length]
        parts = whole.reshape(n_subjects, -1, length, n_features)
        centred = parts - np.full((1, length), 1 / length, np.float32) @ parts
        norm2 = np.einsum("sbtf,sbtf->sbf", centred, centred)
        valid = norm2 > 1e-10
        total = np.einsum("sbtf,sbf->btf", centred, valid / np.sqrt(np.maximum(norm2, 1e-10)))
        return mean_over_pairs(np.einsum("btf,btf->bf", total, total), valid)


def unit_block(values: np.ndarray | list[np.ndarray], n_features: int) -> UnitBlock:
    """Standardise a block of (S, T, F) series; ``n_features`` are those of all the blocks."""
    n_values = len(values) * len(values[0]) * n_features
    if n_values < _VALUES_WORTH_COMPILING or any(own.dtype != np.float32 for own in values):
        return UnitBlock(*unit_series(values))
    from natflow.methods.correlation._compiled_block import CompiledBlock

    return CompiledBlock.of(values)
