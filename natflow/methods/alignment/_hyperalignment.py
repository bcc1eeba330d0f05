"""Procrustes hyperalignment (Haxby et al. 2011), region by region.

Shapes: S subjects, T volumes, V features of one region, K features of all regions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# Single precision cannot tell a smaller share of the first singular value from zero.
_RANK_TOLERANCE = 1e-6


def zscore(series: np.ndarray) -> np.ndarray:
    """Return (T, V) float32 z-scores; flat features and missing values become zero."""
    from natflow.methods.spaces._averaging import standard_scores

    scores = standard_scores(series)
    scores[~np.isfinite(scores)] = 0
    return scores


def procrustes(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the orthogonal (V, V) matrix R that brings ``source @ R`` closest to ``target``.

    With more features than volumes, or with flat features, many matrices fit equally well. The
    one nearest the identity is returned, so what the data say nothing about is not scrambled.
    """
    left, singular, right = _svd(source.T @ target)
    rank = min(len(source), int(np.sum(singular > _RANK_TOLERANCE * singular[0])))
    if rank < len(singular):
        free_left, _, free_right = _svd(left[:, rank:].T @ right[rank:].T)
        left[:, rank:] = left[:, rank:] @ (free_left @ free_right)
    return left @ right


def _svd(matrix: np.ndarray) -> Any:
    from scipy import linalg  # numpy's would work in double precision, at twice the cost

    try:
        return linalg.svd(matrix, check_finite=False)
    except linalg.LinAlgError:
        return linalg.svd(matrix, lapack_driver="gesvd")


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
    rotations : tuple of (V, V) arrays
        One orthogonal matrix for each region.
    """

    regions: np.ndarray
    rotations: tuple[np.ndarray, ...]

    def apply(self, series: np.ndarray) -> np.ndarray:
        """Return (T, K) z-scored series in the shared space."""
        aligned = np.zeros(series.shape, np.float32)
        for members, rotation in zip(region_members(self.regions), self.rotations, strict=True):
            aligned[:, members] = series[:, members] @ rotation
        return aligned


def fit_transform(series: np.ndarray, template: np.ndarray, regions: np.ndarray) -> Transform:
    """Align one subject's (T, K) z-scored series to a (T, K) template."""
    members = region_members(regions)
    return Transform(regions, tuple(procrustes(series[:, m], template[:, m]) for m in members))


def held_out_fit(series: np.ndarray, template: np.ndarray, regions: np.ndarray) -> float:
    """Align on the first half, and return the second half's correlation with the template.

    Any series can be rotated to resemble the template where it is fitted. This is near zero
    unless the subject really responded as the template says.
    """
    half = len(series) // 2
    rest = fit_transform(series[:half], template[:half], regions).apply(series[half:])
    first, second = (values - values.mean(axis=0) for values in (rest, template[half:]))
    scale = float(np.linalg.norm(first)) * float(np.linalg.norm(second))
    return float(np.einsum("tk,tk->", first, second, dtype=float)) / (scale or np.nan)


def pack_rotations(rotations: Sequence[np.ndarray]) -> np.ndarray:
    """Lay regions' (..., V, V) matrices end to end, row by row, along the last axis."""
    flat = [rotation.reshape(*rotation.shape[:-2], -1) for rotation in rotations]
    return np.concatenate(flat, axis=-1, dtype=np.float32)


def unpack_rotations(packed: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Undo `pack_rotations`."""
    sizes = np.bincount(regions)[1:]
    pieces = np.split(packed, np.cumsum(sizes**2)[:-1], axis=-1)
    return tuple(p.reshape(*p.shape[:-1], n, n) for p, n in zip(pieces, sizes, strict=True))
