"""Whether the runs share one space, and the mask, atlas and spatial options fit it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.io._image_files import SeriesInfo
from natflow.settings._base import AnalysisSettings
from natflow.spaces._atlas import place_atlas
from natflow.spaces._atlas_files import read_atlas_file
from natflow.spaces._definition import outline_space
from natflow.spaces._layouts import mesh_space
from natflow.spaces._masks import with_partner
from natflow.spaces._space import Space
from natflow.study._parcels import naming_problems
from natflow.study._run import Run

# About 2 GB of weights: fsaverage5 and fs_LR 32k at any usual width, full fsaverage to 8 mm.
MAX_KERNEL_WEIGHTS = 250_000_000


def _where(run: Run) -> str:
    return f"{run.where}: {run.path}" if run.where and run.where != str(run.path) else str(run.path)


def _usual(runs: Sequence[Run]) -> list[Run]:
    """Return the largest group of runs with one grid."""
    groups: list[list[Run]] = []
    for run in runs:
        group = next((g for g in groups[:20] if g[0].info.grid == run.info.grid), None)
        if group is None:
            groups.append([run])
        else:
            group.append(run)
    return max(groups, key=len)


def _mismatch(info: SeriesInfo, usual: SeriesInfo) -> str:
    if info.is_array and usual.is_array and info.n_volumes == usual.n_features:
        return (
            f"looks transposed: it has {info.n_volumes:,} rows and {info.grid}, while the other "
            f"runs have {usual.grid}; save a row per volume"
        )
    if info.is_array and usual.is_array and (info.names or usual.names):
        advice = "to match parcels by name, head every file's columns with their names or labels"
        if info.names and usual.names:
            advice = "use one atlas, at one resolution, with its names or labels in every header"
    elif info.is_array and usual.is_array and info.n_volumes == usual.n_volumes:
        advice = "give all the same features; if those are the rows, the arrays are transposed"
    else:
        advice = "bring all runs to one grid" if info.kind == "volume" else "give all one layout"
    return f"has {info.grid}, but the other runs have {usual.grid}; {advice}"


def _grid_problems(runs: Sequence[Run], usual: Sequence[Run]) -> Iterator[str]:
    matching = {id(run) for run in usual}
    for run in runs:
        if id(run) not in matching:
            yield f"{_where(run)}: {_mismatch(run.info, usual[0].info)}"
    yield from naming_problems(usual)


def _run_mask_problems(runs: Sequence[Run]) -> Iterator[str]:
    for mask, run in {run.mask: run for run in runs}.items():
        try:
            if mask is not None:
                with_partner(mask)
        except InputError as error:
            yield f"{run.where}: {error}" if run.where else str(error)


def _projected(space: Space, surface: str) -> Space:
    """Return the mesh's space, having checked that the volumes reach the cortex."""
    target = mesh_space(surface)
    assert target.mesh is not None
    if not space.grid.sample(space.mask, target.mesh.points).any():
        raise InputError(f"--surface {surface}: the runs cover none of it; are they in MNI space?")
    return target


def _smoothing_problems(space: Space, fwhm: float) -> Iterator[str]:
    if space.kind == "parcels":
        yield "--smooth: parcels cannot be smoothed; if the arrays hold voxels, give their --mask"
    elif len(space.vertices) and space.mesh is None:
        yield f"--smooth: needs the mesh of the runs' {space.counts}; give it with --surface"
    elif len(space.vertices):
        area = space.extents()[: len(space.vertices)].mean()
        if len(space.vertices) * np.pi * (1.3 * fwhm) ** 2 / area > MAX_KERNEL_WEIGHTS:
            yield f"--smooth {fwhm:g}: is too wide for so fine a mesh; use less, or a coarser mesh"


def _atlas_problems(space: Space | None, info: SeriesInfo, settings: Any) -> Iterator[str]:
    source = None
    try:
        source = read_atlas_file(settings.atlas, settings.atlas_labels)
        if space is not None:
            place_atlas(source, space)
    except InputError as error:
        if source and info.is_array and info.n_volumes == len(source.names) != info.n_features:
            yield (
                f"{settings.atlas}: has {info.n_volumes:,} regions, as many as the runs have rows: "
                "the arrays look transposed; save a row per volume"
            )
        else:
            yield from error.problems


def space_problems(runs: Sequence[Run], settings: AnalysisSettings) -> Iterator[str]:
    """Yield every reason why these runs cannot be brought into one space with these settings."""
    usual = _usual(runs)
    yield from _grid_problems(runs, usual)
    if settings.mask is None and usual[0].info.kind == "volume":
        yield from _run_mask_problems(runs)
    space = None
    if settings.mask or settings.atlas or settings.surface or settings.smooth:
        try:
            outline = outline_space(usual[0].path, usual[0].info, settings.mask, settings.surface)
            is_projected = settings.surface and outline.kind == "volume"
            space = _projected(outline, str(settings.surface)) if is_projected else outline
        except InputError as error:
            yield from error.problems
    if settings.smooth and space is not None:
        yield from _smoothing_problems(space, settings.smooth)
    if settings.atlas is not None:
        yield from _atlas_problems(space, usual[0].info, settings)
    elif settings.atlas_labels is not None:
        yield "--atlas-labels: names the regions of an atlas; give the atlas with --atlas"
    elif settings.parcellate:
        yield "--parcellate: averages within the regions of an atlas; give one with --atlas"
