"""The ISFC of all edges, or of a seed with every feature, from sums over subjects.

S subjects, T volumes, F features. ``rows`` are all F features again, or the one seed, and values
have the length V: the edges in the order of ``numpy.triu_indices(F, 1)``, or the F features.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from natflow.methods.correlation._isc import unit_series
from natflow.methods.resampling._draws import feature_blocks
from natflow.methods.series._axes import subject_series

MAX_REGIONS = 2000
_VALUES_AT_ONCE = 8_000_000


class Source(NamedTuple):
    """(S, T, F) series that ``read`` gives some features at a time."""

    read: Callable[[slice], np.ndarray]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, series: ArrayLike) -> "Source":
        """Return the source of series in memory."""
        array = subject_series(series)
        return cls(lambda part: array[:, :, part], array.shape)

    def blocks(self) -> Iterator[slice]:
        """Yield slices of features that fit in memory."""
        return feature_blocks(self.shape[2], _VALUES_AT_ONCE // (self.shape[0] * self.shape[1]))


class Units(NamedTuple):
    """(S, T, F) series of norm 1, zero where (S, F) ``valid`` is not set."""

    unit: np.ndarray
    valid: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray) -> "Units":
        """Scale one subject at a time, which spares a float64 copy of them all."""
        unit, valid = np.empty(series.shape, np.float32), np.empty(series.shape[::2], bool)
        for subject, own in enumerate(series):
            unit[subject], valid[subject] = unit_series(own)
        return cls(unit, valid)

    def against_others(self) -> np.ndarray:
        """Return the (S, F) inverse norm of the others' sum; NaN where there is no correlation."""
        total = self.unit.sum(axis=0)
        norms = np.array([np.linalg.norm(total - own, axis=0) for own in self.unit])
        return 1 / np.where(self.valid & (norms > 1e-3), norms, np.nan)


def too_many_edges(n_regions: int) -> str:
    """Return why this many regions are refused, or nothing."""
    return (
        f"{n_regions:,} features make {n_regions * (n_regions - 1) // 2:,} edges, but only those "
        f"of {MAX_REGIONS:,} fit"
    ) * (n_regions > MAX_REGIONS)


class Products:
    """Correlations of one subject's ``rows`` with another subject's ``columns``."""

    def __init__(self, rows: Units, columns: Units) -> None:
        self.rows, self.columns = rows, columns
        self._totals = rows.unit.sum(axis=0), columns.unit.sum(axis=0)
        n = columns.valid.shape[1]
        self._places = np.flatnonzero(np.tri(n, k=-1).T) if rows is columns else np.arange(n)

    def flat(self, matrix: np.ndarray) -> np.ndarray:
        """Return the (V,) values of a rows x columns matrix."""
        return matrix.take(self._places)

    @cached_property
    def has_both(self) -> np.ndarray:
        """(S, V): who has both ends."""
        ends = zip(self.rows.valid, self.columns.valid, strict=True)
        return np.array([self.flat(np.outer(row, column)) for row, column in ends])

    @cached_property
    def n_pairs(self) -> np.ndarray:
        """(V,): the ordered pairs of subjects that have one end each; NaN if there are too few."""
        every = np.outer(self.rows.valid.sum(axis=0), self.columns.valid.sum(axis=0))
        both = self.has_both.sum(axis=0)
        return np.where(both > 1, self.flat(every) - both, np.nan)

    def within(self, volumes: slice = slice(None)) -> np.ndarray:
        """Return the (V,) sum of each subject's products with themselves."""
        ends = zip(self.rows.unit[:, volumes], self.columns.unit[:, volumes], strict=True)
        return self.flat(np.asarray(sum(row.T @ column for row, column in ends)))

    def between(self, volumes: slice = slice(None)) -> np.ndarray:
        """Return the (V,) sum of the products of different subjects."""
        rows, columns = self._totals
        return self.flat(rows[volumes].T @ columns[volumes]) - self.within(volumes)

    def pairwise(self, volumes: slice = slice(None)) -> np.ndarray:
        """Return the (V,) mean ISFC of pairs of subjects, or these volumes' part of it."""
        return self.between(volumes) / self.n_pairs

    def _with_others(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each subject's rows with the others' summed columns, and the reverse."""
        for row, column in zip(self.rows.unit, self.columns.unit, strict=True):
            out = row.T @ (self._totals[1] - column)
            yield out, out.T if self.rows is self.columns else (self._totals[0] - row).T @ column

    def leave_one_out(self) -> np.ndarray:
        """Return the (V,) mean over subjects of their symmetrised ISFC with the others' mean."""
        scales = zip(self.rows.against_others(), self.columns.against_others(), strict=True)
        total, n = np.zeros((2, len(self._places)))
        for (out, back), (row, column) in zip(self._with_others(), scales, strict=True):
            own = self.flat(out * column + back * row[:, None]) / 2
            total += np.nan_to_num(own)
            n += np.isfinite(own)
        return total / np.where(n > 1, n, np.nan)

    def pseudo_values(self) -> np.ndarray:
        """Return (S, V) jackknife pseudo-values of `pairwise`, NaN for those who lack an end."""
        pairs, n = self.n_pairs, self.has_both.sum(axis=0)
        ends = np.add.outer(self.rows.valid.sum(axis=0), self.columns.valid.sum(axis=0))
        own_pairs = self.flat(ends) - 2
        total, others = self.between().astype(float), np.where(n > 2, pairs - own_pairs, np.nan)
        values = np.empty(self.has_both.shape, np.float32)
        for subject, (out, back) in enumerate(self._with_others()):
            values[subject] = n * total / pairs - (n - 1) * (total - self.flat(out + back)) / others
        values[~self.has_both] = np.nan
        return values


def _seed_series(source: Source, mask: np.ndarray) -> Units:
    if mask.shape != source.shape[2:] or not mask.any():
        raise ValueError(f"the seed needs a mask that marks some of {source.shape[2]:,} features")
    total = np.zeros((*source.shape[:2], 1))
    for part in source.blocks():
        if mask[part].any():
            total += Units.of(source.read(part)[:, :, mask[part]]).unit.sum(axis=2, keepdims=True)
    return Units.of(total)


def product_blocks(source: Source, seed_mask: ArrayLike | None) -> Iterator[Products]:
    """Yield the products of all edges at once, or those of a seed with each block of features."""
    if source.shape[0] < 3:
        raise ValueError(f"ISFC needs at least 3 subjects, not {source.shape[0]}")
    if seed_mask is not None:
        seed = _seed_series(source, np.nan_to_num(seed_mask) != 0)
        yield from (Products(seed, Units.of(source.read(part))) for part in source.blocks())
        return
    if problem := too_many_edges(source.shape[2]):
        raise ValueError(f"{problem}; average them within an atlas's regions, or give a seed")
    if source.shape[2] < 2:
        raise ValueError("an edge needs two features, and the series have one")
    units = Units.of(source.read(slice(None)))
    yield Products(units, units)
