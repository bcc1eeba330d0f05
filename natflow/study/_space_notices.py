"""What is assumed in placing a study's runs, said where the assumption could be wrong."""

from collections.abc import Iterator, Sequence

import numpy as np

from natflow.io._array_files import read_array
from natflow.io._volume_files import VolumeFile
from natflow.settings._base import AnalysisSettings
from natflow.spaces._masks import is_image_mask
from natflow.spaces._mesh import BUNDLED, FSAVERAGE_VERTICES
from natflow.spaces._mni import MNI_CODE, is_mni
from natflow.spaces._space import Space
from natflow.study._doubts import copied_runs
from natflow.study._run import Run

_LARGEST_BRAIN_MM3 = 3_000_000
_CORNER = 300


def _neighbour_correlation(values: np.ndarray) -> float:
    """Return how alike successive rows are, once each column's mean is removed."""
    centred = values - values.mean(axis=0)
    return float((centred[1:] * centred[:-1]).sum() / max((centred**2).sum(), 1e-30))


def _looks_transposed(run: Run) -> bool:
    """BOLD changes slowly in time, and less slowly from one parcel to the next."""
    values = np.nan_to_num(
        read_array(run.path)[:_CORNER, :_CORNER].astype(float), posinf=0, neginf=0
    )
    values -= values.mean(axis=1, keepdims=True)
    values -= values.mean(axis=0)
    across = _neighbour_correlation(values.T)
    return min(values.shape) >= 20 and across > max(0.5, _neighbour_correlation(values) + 0.25)


def _array_notices(runs: Sequence[Run], space: Space) -> Iterator[str]:
    if space.kind == "volume" and any(run.info.format == "mat" for run in runs):
        yield "The columns of .mat files are taken in MATLAB's order, that of find(mask)."
    if space.kind != "parcels":
        return
    for mesh in BUNDLED:
        if space.n_columns == 2 * FSAVERAGE_VERTICES[mesh]:
            yield (
                f"The {space.n_columns:,} columns are treated as unrelated parcels; if they are "
                f"the vertices of {mesh}, say --surface {mesh}."
            )
    if space.n_columns <= 2000 and _looks_transposed(runs[0]):
        yield (
            f"{runs[0].path.name} changes more smoothly along its columns than along its rows, "
            "as a transposed array would. Rows are read as volumes."
        )


def _volume_notices(runs: Sequence[Run], space: Space, settings: AnalysisSettings) -> Iterator[str]:
    mask = settings.mask
    if runs[0].info.other_files and VolumeFile(runs[0].path).lacks_orientation:
        yield (
            "Analyze images do not say which side is left. As in SPM, the first voxel of a row is "
            "taken to be on the subject's right."
        )
    if mask is not None and is_image_mask(mask) and (grid := VolumeFile(mask).grid) != space.grid:
        yield f"The mask has {grid}; it was resampled to the runs' grid by nearest voxel."
    n_masks = sum(run.mask is not None for run in runs)
    if mask is None and 0 < n_masks < len(runs):
        yield f"Only {n_masks} of {len(runs)} runs have a mask of their own, so none is used."
    if settings.atlas and not settings.surface and not is_mni(space):
        atlas = VolumeFile(settings.atlas).grid
        if atlas.code == MNI_CODE and atlas != space.grid:
            yield "The atlas is in MNI space, but the runs seem not to be: labels may be wrong."
    if mask is None and space.n_features * space.grid.voxel_mm.prod() > _LARGEST_BRAIN_MM3:
        yield "The runs vary outside the brain too, and all of that is analysed; --mask avoids it."
    if settings.surface in BUNDLED and not is_mni(space):
        yield f"The runs do not look as if they were in MNI space, which {settings.surface} needs."


def space_notices(runs: Sequence[Run], space: Space, settings: AnalysisSettings) -> Iterator[str]:
    """Yield notices about runs that passed ``space_problems``; ``space`` is the first run's."""
    yield from copied_runs(runs)
    if runs[0].info.is_array:
        yield from _array_notices(runs, space)
    if space.kind == "volume":
        yield from _volume_notices(runs, space, settings)
    if settings.mask is None and runs[0].info.kind != "volume" and any(run.mask for run in runs):
        yield "The runs' own masks apply only to volumes and are not used; --mask applies to all."
    if len(space.vertices) and space.mesh is None and not settings.parcellate:
        yield (
            f"The mesh of the runs' {space.counts} is unknown, so clusters have no area or "
            "coordinates and none is dropped as too small; give the mesh with --surface."
        )
