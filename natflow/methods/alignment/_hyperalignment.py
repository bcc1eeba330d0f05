"""Alignment region by region: hyperalignment (Haxby et al. 2011), or a shared response model.

Shapes: S subjects, T volumes, V features of one region, K features of all regions,
C components of a region. Where a number of ``components`` is 0, regions are hyperaligned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from natflow.methods.alignment._procrustes import nearest_orthonormal, procrustes
from natflow.methods.alignment._shared_response import group_basis, shared_response, standardising
from natflow.methods.resampling._draws import p_against_null

Method = Literal["procrustes", "srm"]
CARRY_OVER_VOLUMES = 30


def zscore(series: np.ndarray) -> np.ndarray:
    """Return (T, V) float32 z-scores; flat features and missing values become zero."""
    from natflow.methods.spaces._averaging import standard_scores

    scores = standard_scores(series)
    scores[~np.isfinite(scores)] = 0
    return scores


def hyperalign(series: Sequence[np.ndarray] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Align subjects' responses to one stimulus by the three-pass Procrustes procedure.

    Parameters
    ----------
    series : (S, T, V) array
        Z-scored responses, without missing values.

    Returns
    -------
    rotations : (S, V, V) array
        ``series[s] @ rotations[s]`` lies in the shared space.
    template : (T, V) array
        The shared response, to which a new subject can be aligned.
    """
    if len(series) < 2 or np.ndim(series[0]) != 2:
        raise ValueError("hyperalignment needs a time x feature array from each of two subjects")
    if len({np.shape(own) for own in series}) > 1:
        raise ValueError("the subjects' series differ in shape")
    if not all(np.isfinite(own).all() for own in series):
        raise ValueError("the series have missing values")
    # A rotation does not depend on its target's scale, so a sum stands for the running mean.
    first = np.array(series[0], dtype=np.result_type(series[0], np.float32))
    for own in series[1:]:
        first += own @ procrustes(own, first)
    template = np.zeros_like(first)
    for own in series:
        template += own @ procrustes(own, first)
    template /= len(series)
    return np.stack([procrustes(own, template) for own in series]), template


def fit_region(series: np.ndarray, components: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the (S, V, V) rotations or (S, V, C) maps of (S, T, V) z-scores, and the template.

    The (T, V) template of a shared response model is its response, laid out on the group's basis.
    """
    if not components:
        return hyperalign(series)
    orthonormal, shared = shared_response(series, components)
    maps = np.stack(list(map(standardising, orthonormal, series)))
    return maps, shared @ group_basis(maps).T


def fill_missing_films(series: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Give the volumes of (S, T, V) series that are not (S, T) ``seen`` the others' mean."""
    for subject in np.flatnonzero(~seen.all(axis=1)):
        gaps = np.flatnonzero(~seen[subject])
        weights = (seen[:, gaps] / seen[:, gaps].sum(axis=0)).astype(series.dtype)
        series[subject, gaps] = np.einsum("st,stv->tv", weights, series[:, gaps])
    return series


def region_members(regions: np.ndarray) -> list[np.ndarray]:
    """Return the features of regions 1, 2, ...; 0 is no region."""
    order = np.argsort(regions, kind="stable")
    return np.split(order, np.cumsum(np.bincount(regions))[:-1])[1:]


@dataclass(frozen=True, eq=False)
class Transform:
    """One subject's way into a shared space.

    Attributes
    ----------
    regions : (K,) int array
        Each feature's region, from 1.
    rotations : tuple of arrays
        For each region, an orthogonal (V, V) matrix. In a shared response model, a (V, C) map
        with orthogonal columns, scaled to give components of unit variance on the fitted data.
    bases : tuple of (V, C) arrays
        In a shared response model, the group's orthonormal map of each region, by which
        components are laid out on the features again. Otherwise empty.
    """

    regions: np.ndarray
    rotations: tuple[np.ndarray, ...]
    bases: tuple[np.ndarray, ...] = ()

    def apply(self, series: np.ndarray) -> np.ndarray:
        """Return (T, K) z-scored series in the shared space, with a column for each feature."""
        aligned = np.zeros(series.shape, np.float32)
        for number, members in enumerate(region_members(self.regions)):
            shared = series[:, members] @ self.rotations[number]
            aligned[:, members] = shared @ self.bases[number].T if self.bases else shared
        return aligned

    def components(self, series: np.ndarray) -> np.ndarray:
        """Return the z-scored shared components of (T, K) z-scored series, region after region."""
        pairs = zip(region_members(self.regions), self.rotations, strict=True)
        return zscore(np.hstack([series[:, members] @ maps for members, maps in pairs]))


def subject_transforms(
    regions: np.ndarray, rotations: Sequence[np.ndarray], components: int = 0
) -> list[Transform]:
    """Return each subject's transform, from what `fit_region` gave for each region."""
    bases = tuple(map(group_basis, rotations)) if components else ()
    return [Transform(regions, own, bases) for own in zip(*rotations, strict=True)]


def fit_transform(
    series: np.ndarray, template: np.ndarray, regions: np.ndarray, bases: Sequence[np.ndarray] = ()
) -> Transform:
    """Align one subject's (T, K) z-scored series to a (T, K) template."""
    pairs = [(series[:, members], template[:, members]) for members in region_members(regions)]
    if not bases:
        return Transform(regions, tuple(procrustes(*pair) for pair in pairs))
    maps = (
        standardising(nearest_orthonormal(own.T @ (target @ basis)), own)
        for (own, target), basis in zip(pairs, bases, strict=True)
    )
    return Transform(regions, tuple(maps), tuple(bases))


def held_out_fit(
    series: np.ndarray, template: np.ndarray, regions: np.ndarray, bases: Sequence[np.ndarray] = ()
) -> tuple[float, float]:
    """Align on the first half, and return the second half's correlation with the template, and p.

    Any series can be rotated to resemble the template where it is fitted. This is near zero
    unless the subject really responded as the template says. The null is every circular shift.
    """
    from scipy import fft

    half = len(series) // 2
    # Slow signals carry the fit into the volumes that follow it.
    later = half + min(CARRY_OVER_VOLUMES, half // 3)
    rest = fit_transform(series[:half], template[:half], regions, bases).apply(series[later:])
    first, second = (values - values.mean(axis=0) for values in (rest, template[later:]))
    scale = float(np.linalg.norm(first)) * float(np.linalg.norm(second))
    spectra = fft.rfft(first, axis=0), fft.rfft(second, axis=0).conj()
    r = fft.irfft(np.einsum("wk,wk->w", *spectra, dtype=complex), len(first)) / (scale or np.nan)
    return float(r[0]), float(p_against_null(r[0], r[1:]))


def pack_rotations(rotations: Sequence[np.ndarray]) -> np.ndarray:
    """Lay regions' (..., V, C) matrices end to end, row by row, along the last axis."""
    flat = [rotation.reshape(*rotation.shape[:-2], -1) for rotation in rotations]
    return np.concatenate(flat, axis=-1, dtype=np.float32)


def region_shapes(regions: np.ndarray, components: int = 0) -> list[tuple[int, int]]:
    """Return the shape of a subject's matrix for each region."""
    return [(n, min(n, components or n)) for n in np.bincount(regions)[1:].tolist()]


def unpack_rotations(
    packed: np.ndarray, regions: np.ndarray, components: int = 0
) -> tuple[np.ndarray, ...]:
    """Undo `pack_rotations`."""
    shapes = region_shapes(regions, components)
    pieces = np.split(packed, np.cumsum(np.prod(shapes, axis=1))[:-1], axis=-1)
    return tuple(p.reshape(*p.shape[:-1], *shape) for p, shape in zip(pieces, shapes, strict=True))
