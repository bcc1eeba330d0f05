"""`UnitBlock` by compiled loops, for large studies. S subjects, T volumes, F features."""

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods._lanes import LANES, aligned_zeros, copy_in, copy_out, load, zeros
from natflow.methods.correlation._isc import _FLAT, PairSums, mean_over_pairs
from natflow.methods.correlation._unit_block import UnitBlock
from natflow.methods.series._fourier import spectrum
from natflow.methods.series._fourier_plan import Plan, plan


@compiled
def _standardise(unit: np.ndarray, flat: float, valid: np.ndarray) -> None:
    """Turn (S, T, F) series into unit series in place."""
    n_subjects, n_volumes, n_features = unit.shape
    for s in range(n_subjects):
        mean, scale = np.zeros(n_features), np.zeros(n_features)
        for t in range(n_volumes):
            for f in range(n_features):
                mean[f] += unit[s, t, f]
        for f in range(n_features):
            mean[f] /= n_volumes
        for t in range(n_volumes):
            for f in range(n_features):
                scale[f] += (unit[s, t, f] - mean[f]) ** 2
        for f in range(n_features):
            norm = np.sqrt(scale[f])
            valid[s, f] = np.isfinite(norm) and norm > flat * abs(mean[f])
            scale[f] = 1 / norm if valid[s, f] else 0
        for t in range(n_volumes):
            for f in range(n_features):
                value = (unit[s, t, f] - mean[f]) * scale[f]
                unit[s, t, f] = value if scale[f] else 0


@compiled
def _add_up(unit: np.ndarray, norm2: np.ndarray, products: np.ndarray) -> None:
    """Add the squared norm of the subjects' sum, and the first subjects' products with it."""
    n_subjects, n_volumes, n_features = unit.shape
    total = np.empty(n_features)
    for t in range(n_volumes):
        for f in range(n_features):
            total[f] = 0
        for s in range(n_subjects):
            for f in range(n_features):
                total[f] += unit[s, t, f]
        for f in range(n_features):
            norm2[f] += total[f] ** 2
        for s in range(len(products)):
            for f in range(n_features):
                products[s, f] += unit[s, t, f] * total[f]


@compiled
def _transform(
    unit: np.ndarray, how: Plan, tiles: np.ndarray, sums: np.ndarray, out: np.ndarray
) -> None:
    n_features = unit.shape[2]
    for s in range(len(unit)):
        for start in range(0, n_features, LANES):
            spectrum(unit[s], start, tiles, how, sums)
            for k in range(len(sums)):
                row = out[s, k, 2 * start :]
                for f in range(min(LANES, n_features - start)):
                    row[2 * f], row[2 * f + 1] = sums[k, 0, f], -sums[k, 1, f]


@compiled
def _multiply(
    first: np.ndarray, second: np.ndarray, is_same: bool, tiles: np.ndarray, out: np.ndarray
) -> None:
    """Fill (S, S, F) ``out``, two subjects by two, so that each value read serves two sums."""
    n, n_volumes, n_features = first.shape
    left, right = tiles[0], tiles[0 if is_same else 1]
    for start in range(0, n_features, LANES):
        for s in range(n):
            copy_in(first[s], start, left[s])
            if not is_same:
                copy_in(second[s], start, right[s])
        for i in range(0, n, 2):
            for j in range(i * is_same, n, 2):
                k, m = min(i + 1, n - 1), min(j + 1, n - 1)
                ij = im = kj = km = zeros()
                for t in range(n_volumes):
                    a, b = load(left, i * n_volumes + t), load(left, k * n_volumes + t)
                    c, d = load(right, j * n_volumes + t), load(right, m * n_volumes + t)
                    ij, im, kj, km = ij + a * c, im + a * d, kj + b * c, km + b * d
                for row, column, total in ((i, j, ij), (i, m, im), (k, j, kj), (k, m, km)):
                    copy_out(total, out[row, column], start, tiles[2])
                    if is_same:
                        copy_out(total, out[column, row], start, tiles[2])


class CompiledBlock(UnitBlock):
    """Gives what `UnitBlock` does, up to float32's rounding."""

    @classmethod
    def of(cls, values: np.ndarray | list[np.ndarray]) -> "CompiledBlock":
        """Standardise (S, T, F) float32 series."""
        unit = np.array(values, order="C")
        valid = np.empty(unit.shape[::2], bool)
        _standardise(unit, _FLAT * np.sqrt(unit.shape[1]), valid)
        return cls(unit, valid)

    def _added_up(self, n_subjects: int) -> tuple[np.ndarray, np.ndarray]:
        norm2, products = np.zeros(self.unit.shape[2]), np.zeros((n_subjects, self.unit.shape[2]))
        _add_up(self.unit, norm2, products)
        return norm2, products

    def mean(self) -> np.ndarray:
        return mean_over_pairs(self._added_up(0)[0], self.valid)

    def sums(self) -> PairSums:
        norm2, products = self._added_up(len(self.unit))
        return PairSums(self.valid, norm2, products - self.valid)

    def spectra(self) -> np.ndarray:
        n_subjects, n_volumes, n_features = self.unit.shape
        if (how := plan(n_volumes)) is None:
            return super().spectra()
        out = np.empty((n_subjects, n_volumes // 2 + 1, n_features), np.complex64)
        room = aligned_zeros(2, n_volumes, LANES), aligned_zeros(out.shape[1], 2, LANES)
        _transform(self.unit, how, *room, out.view(np.float32))
        return out

    def products(self, other: UnitBlock | None = None) -> np.ndarray:
        n_subjects, n_volumes, n_features = self.unit.shape
        if (second := (other or self).unit).shape != self.unit.shape:
            raise ValueError(f"the blocks have the shapes {self.unit.shape} and {second.shape}")
        out = np.empty((n_subjects, n_subjects, n_features), np.float32)
        tiles = aligned_zeros(3, n_subjects, n_volumes, LANES)
        _multiply(self.unit, np.ascontiguousarray(second), other is None, tiles, out)
        return out
