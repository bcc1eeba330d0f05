"""What all simulated studies share: real MNI geometry, fMRI-like noise, and the study table."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike

from natflow.settings._base import Settings

_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


class Score(NamedTuple):
    """One comparison of a demo's result with its planted truth."""

    what: str
    value: str
    passed: bool


@dataclass(frozen=True)
class Demo:
    """A simulated study, the settings to analyse it with, and a judge of the results folder."""

    study: Path
    settings: Settings
    score: Callable[[Path], list[Score]]


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxels of a mask. Features are in the order of ``volume[mask]``."""

    mask: np.ndarray
    affine: np.ndarray

    @property
    def n_features(self) -> int:
        return len(self.coordinates)

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The (F, 3) centres, in mm."""
        return nib.affines.apply_affine(self.affine, np.argwhere(self.mask))

    def sphere(self, centre: ArrayLike, radius: float) -> np.ndarray:
        """Return which of the F features lie within ``radius`` mm of a point."""
        return np.linalg.norm(self.coordinates - np.asarray(centre), axis=1) <= radius

    def save(self, path: Path, series: np.ndarray, tr: float) -> Path:
        """Write (T, F) series as a 4D NIfTI image of scaled integers, zero outside the mask."""
        step = float(np.abs(series).max()) / 32_000 or 1.0
        volumes = np.zeros((*self.mask.shape, len(series)), np.int16)
        volumes[self.mask] = np.rint(series.T / step)
        image = self._image(volumes)
        image.header.set_zooms((*image.header.get_zooms()[:3], tr))
        image.header.set_slope_inter(step, 0)
        image.to_filename(path)
        return path

    def save_mask(self, path: Path, labels: np.ndarray | None = None) -> Path:
        """Write the mask, or (F,) integer labels within it."""
        volume = np.zeros(self.mask.shape, np.int16)
        volume[self.mask] = 1 if labels is None else labels
        self._image(volume).to_filename(path)
        return path

    def read(self, path: Path) -> np.ndarray:
        """Return a map's values at the features."""
        return np.asanyarray(nib.load(path).dataobj)[self.mask]

    def _image(self, data: np.ndarray) -> Any:
        image = nib.Nifti1Image(data, self.affine)
        image.set_sform(self.affine, "mni")
        image.header.set_xyzt_units("mm", "sec")
        return image


@cache
def brain_grid(voxel_mm: int) -> Grid:
    """Return the MNI152 brain at this voxel size, cropped to its bounding box."""
    from nilearn.datasets import load_mni152_brain_mask

    fine = load_mni152_brain_mask(resolution=1)
    inside = np.asanyarray(fine.dataobj) > 0
    corners = np.argwhere(inside)
    low, high = corners.min(axis=0) + voxel_mm // 2, corners.max(axis=0) + 1
    box = tuple(slice(a, b, voxel_mm) for a, b in zip(low, high, strict=True))
    return Grid(inside[box], fine.affine @ nib.affines.from_matvec(np.eye(3) * voxel_mm, low))


def _autocorrelate(noise: np.ndarray, ar: float) -> np.ndarray:
    noise[1:] *= np.float32(np.sqrt(1 - ar**2))
    for t in range(1, len(noise)):
        noise[t] += np.float32(ar) * noise[t - 1]
    return noise


def ar1_noise(rng: np.random.Generator, shape: Sequence[int] | int, ar: float = 0.4) -> np.ndarray:
    """Return float32 noise of unit variance that is AR(1) along its first axis."""
    return _autocorrelate(rng.standard_normal(shape, dtype=np.float32), ar)


def smooth_noise(
    rng: np.random.Generator, grid: Grid, n_volumes: int, fwhm: float = 8.0, ar: float = 0.4
) -> np.ndarray:
    """Return (T, F) float32 noise of unit variance, smooth in space and AR(1) in time."""
    noise = rng.standard_normal((*grid.mask.shape, n_volumes), dtype=np.float32)
    for axis, (n, mm) in enumerate(
        zip(grid.mask.shape, nib.affines.voxel_sizes(grid.affine), strict=True)
    ):
        distance = mm * (np.arange(n)[:, None] - np.arange(n))
        kernel = np.exp(-0.5 * np.minimum((distance * _FWHM_PER_SIGMA / max(fwhm, 1e-3)) ** 2, 60))
        kernel = (kernel / np.linalg.norm(kernel, axis=1, keepdims=True)).astype(np.float32)
        noise = (kernel @ noise.reshape(*noise.shape[:axis], n, -1)).reshape(noise.shape)
    return _autocorrelate(np.ascontiguousarray(noise[grid.mask].T), ar)


def write_study(folder: Path, rows: Sequence[Mapping[str, Any]], name: str = "runs.tsv") -> Path:
    """Write a study table that says it is simulated; paths become relative to it."""

    def cell(value: Any) -> Any:
        is_inside = isinstance(value, Path) and value.is_relative_to(folder)
        return value.relative_to(folder) if is_inside else "n/a" if value is None else value

    columns = list(dict.fromkeys(column for row in rows for column in row))
    with (folder / name).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow([*columns, "simulated"])
        writer.writerows([*(cell(row.get(column)) for column in columns), "yes"] for row in rows)
    return folder / name


def write_columns(path: Path, names: Sequence[str], values: np.ndarray) -> Path:
    """Write (T, F) values as a table with a header, such as parcels' series or ratings."""
    np.savetxt(path, values, "%.4f", "\t", header="\t".join(names), comments="")
    return path


def recovery(
    what: str,
    noun: str,
    found: np.ndarray,
    planted: np.ndarray,
    absent: np.ndarray | None = None,
    most_wrong: float = 0.05,
) -> list[Score]:
    """Judge a mask of significant features or edges against the mask of those planted.

    A finding is wrong where the effect is ``absent``: by default, wherever it was not planted.
    """
    absent = ~planted if absent is None else absent
    hit, wrong = found[planted].mean(), (found & absent).sum() / max(found.sum(), 1)
    limit = f"at most {most_wrong:.0%}"
    return [
        Score(f"{what}: planted {noun} found (at least 80%)", f"{hit:.1%}", hit >= 0.8),
        Score(f"{what}: found {noun} not planted ({limit})", f"{wrong:.1%}", wrong <= most_wrong),
    ]
