"""Steps that smooth, project and parcellate."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Maps, MeshName, Positive, Series
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import DrawnMap, Outputs, stream_series
from natflow.interfaces._step import step
from natflow.methods.spaces._averaging import (
    VolumeGaussian,
    Weights,
    averaged_series,
    membership_matrix,
    sampling_matrix,
    smooth_rows,
    smoothed_blocks,
)
from natflow.nodes.spaces._loading import mesh_companions
from natflow.spaces._atlas import Atlas
from natflow.spaces._layouts import mesh_space, restrict
from natflow.spaces._space import Space

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A vertex with less of its weight inside the volume's mask would rest on a stray voxel.
_MIN_COVERAGE = 0.1
_FSAVERAGE5 = MeshName("fsaverage5")


def _mesh_kernel(space: Space, fwhm: float) -> "csr_array":
    from natflow.methods.spaces._mesh_smoothing import mesh_gaussian

    if space.mesh is None:
        raise InputError("smoothing needs voxels, or vertices whose mesh is known")
    kernel = mesh_gaussian(space.mesh.points, space.mesh.faces, fwhm)
    is_whole = len(space.vertices) == kernel.shape[0]
    return kernel if is_whole else kernel[space.vertices][:, space.vertices]


def space_gaussian(space: Space, fwhm: float, kernel_file: Path | None) -> Weights:
    """Return weights that smooth vertices along their mesh and voxels within their mask."""
    from scipy.sparse import load_npz

    if space.mask.any() and not len(space.vertices):
        return VolumeGaussian(space.mask, space.grid.voxel_mm, fwhm)
    kernel = load_npz(kernel_file) if kernel_file else _mesh_kernel(space, fwhm)
    if not space.mask.any():
        return kernel.dot
    in_volume, split = VolumeGaussian(space.mask, space.grid.voxel_mm, fwhm), len(space.vertices)
    return lambda values: np.concatenate([kernel @ values[:split], in_volume(values[split:])])


def kernel_gb(size: DataSize, fwhm: float | None) -> float:
    """Estimate a mesh's weights from its vertex count and a cortex of 150,000 mm2."""
    neighbours = 5.3 * (fwhm or 10) ** 2 * size.features / 150_000
    return min(8e-9 * neighbours * size.features, 2.0)


def _kernel_needs(fwhm: float | None, size: DataSize = TYPICAL) -> Needs:
    return Needs(0.3 + 4 * kernel_gb(size, fwhm), 0.1 + 3 * kernel_gb(size, fwhm))


def _streaming_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.2 + size.run_gb, 0.02 + size.run_gb, small=size.run_gb < 0.004)


def _smoothing_needs(fwhm: float | None, size: DataSize = TYPICAL) -> Needs:
    weights = kernel_gb(size, fwhm)
    minutes = 0.02 + size.run_gb * (1 + 10 * weights)
    return Needs(
        0.2 + size.run_gb + weights, minutes, small=size.run_gb < 0.004, disk_gb=size.run_gb
    )


@step({"kernel": "Sparse vertex x vertex weights."}, needs=_kernel_needs)
def smoothing_kernel(space: Space, fwhm: Positive) -> Outputs:
    """Compute, once for all runs, the weights of a Gaussian along a mesh.

    Parameters
    ----------
    space
        A surface's space.
    fwhm
        The Gaussian's full width at half maximum, in mm.
    """
    return {"kernel": _mesh_kernel(space, fwhm)}


@step({"series": "The smoothed series."}, needs=_smoothing_needs)
def smooth(series: Series, space: Space, fwhm: Positive, kernel: Path | None = None) -> Outputs:
    """Smooth a series with a Gaussian, within the mask of a volume or along a mesh.

    Flat and missing features stay as they are and do not reach their neighbours.

    Parameters
    ----------
    series, space
        A time x feature series, and where its features lie.
    fwhm
        The Gaussian's full width at half maximum, in mm.
    kernel
        From ``smoothing_kernel``, to spare each run on a mesh the work.

    Examples
    --------
    >>> smoothed = flow.each(nodes.smooth(fwhm=6), series=flow.runs)
    """
    blocks = smoothed_blocks(series, space_gaussian(space, fwhm, kernel))
    return {"series": stream_series(blocks, *series.shape)}


@step(
    {"values": DrawnMap("The smoothed maps.")},
    needs=lambda fwhm, size=TYPICAL: Needs(0.2 + kernel_gb(size, fwhm)),
)
def smooth_map(values: Maps, space: Space, fwhm: Positive) -> Outputs:
    """Smooth a map with a Gaussian, within the mask of a volume or along a mesh.

    Parameters
    ----------
    values, space
        One or more maps, and where their features lie.
    fwhm
        The Gaussian's full width at half maximum, in mm.

    Examples
    --------
    >>> isc = flow.add(nodes.isc(), series=flow.runs.of("part1"))
    >>> smoothed = flow.add(nodes.smooth_map(fwhm=6), values=isc)
    """
    maps = np.atleast_2d(values).astype(np.float32)
    return {"values": smooth_rows(maps, space_gaussian(space, fwhm, None)).reshape(values.shape)}


@step(
    {
        "projection": "Sparse vertex x voxel weights.",
        "space": "The space of the vertices that the volumes cover.",
    },
    needs=lambda surface: Needs(1.0, 0.5) if mesh_companions(surface) else Needs(0.2),
    companions=mesh_companions,
)
def surface_projection(space: Space, surface: MeshName = _FSAVERAGE5) -> Outputs:
    """Compute, once for all runs, the weights that take MNI volumes to a mesh.

    Each vertex averages ten trilinear samples between its pial and its white surface.

    Parameters
    ----------
    space
        The space of volumes that are aligned with the mesh.
    surface
        fsaverage3, fsaverage4 or fsaverage5, or a hemisphere's mesh file.

    Examples
    --------
    >>> weights = flow.add(nodes.surface_projection(surface="fsaverage5"))
    """
    target = mesh_space(surface)
    if space.kind != "volume" or target.mesh is None:
        raise InputError("only volumes can be projected to a surface")
    matrix = sampling_matrix(space.grid.positions(target.mesh.ribbon()), space.mask)
    covered = matrix.sum(axis=1) >= _MIN_COVERAGE
    if not covered.any():
        raise InputError("--surface: the runs' signal covers none of it; are they in MNI space?")
    return {"projection": matrix[np.flatnonzero(covered)], "space": restrict(target, covered)}


@step({"series": "The time x vertex series."}, needs=_streaming_needs)
def project_to_surface(series: Series, projection: Path) -> Outputs:
    """Project a series from voxels to the vertices of the cortical surface.

    Parameters
    ----------
    series
        A time x voxel series.
    projection
        From ``surface_projection``.

    Examples
    --------
    >>> weights = flow.add(nodes.surface_projection(surface="fsaverage5"))
    >>> on_cortex = flow.each(nodes.project_to_surface(), series=flow.runs, projection=weights)
    """
    return {"series": projected(series, projection)}


def projected(series: np.ndarray, projection: Path) -> np.ndarray:
    """Return a series of voxels at the vertices of a projection."""
    from scipy.sparse import load_npz

    matrix = load_npz(projection)
    if matrix.shape[1] != series.shape[1]:
        raise InputError(
            f"project_to_surface: the input 'series' has {series.shape[1]:,} features, but needs "
            f"the {matrix.shape[1]:,} voxels of 'projection'"
        )
    return averaged_series(series, matrix.dot, matrix.shape[0])


def region_means(series: np.ndarray, atlas: Atlas) -> np.ndarray:
    """Return a series averaged within each region."""
    # Sums over thousands of bright voxels would lose the signal in single precision.
    matrix = membership_matrix(atlas.labels, len(atlas.names)).astype(np.float64)
    return averaged_series(series, matrix.dot, len(atlas.names))


@step({"series": "The time x region series."}, needs=_streaming_needs)
def parcellate(series: Series, atlas: Atlas) -> Outputs:
    """Average a series within each region of an atlas, leaving out flat and missing features.

    Parameters
    ----------
    series
        A time x feature series.
    atlas
        From ``load_atlas``, whose output ``parcels`` is the result's space.

    Examples
    --------
    >>> regions = flow.add(nodes.load_atlas(path=atlas))
    >>> means = flow.each(nodes.parcellate(), series=flow.runs, atlas=regions)
    """
    return {"series": region_means(series, atlas)}
