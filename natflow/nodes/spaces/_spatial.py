"""Steps that smooth, project, parcellate and join series."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import StepInputs, StepOutputs, input_file, input_files, output_file
from natflow.io._image_files import BLOCK_VALUES
from natflow.nodes.spaces._loading import SeriesOutputs, SpaceStep
from natflow.spaces._atlas import read_atlas
from natflow.spaces._layouts import mesh_space, restrict
from natflow.spaces._space import Space, read_space

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from natflow.methods.spaces._averaging import Weights

# A vertex with less of its weight inside the volume's mask would rest on a stray voxel.
_MIN_COVERAGE = 0.1


def _row_blocks(series: np.ndarray) -> Iterator[np.ndarray]:
    length = max(1, BLOCK_VALUES // series.shape[1])
    return (np.asarray(series[first : first + length]) for first in range(0, len(series), length))


class _AveragingStep(SpaceStep):
    def _save_matrix(self, name: str, matrix: "csr_array") -> str:
        from scipy.sparse import save_npz

        save_npz(path := self._path(f"{name}.npz"), matrix, compressed=False)
        return str(path)

    def _average(
        self, method: Callable[..., np.ndarray], weights: "Weights", n_features: int
    ) -> dict[str, Any]:
        from natflow.methods.spaces._averaging import varying

        series = np.load(self.inputs.series, mmap_mode="r")
        usable = varying(series)
        blocks = (method(block, weights, usable) for block in _row_blocks(series))
        return {"series": self._save_series(blocks, len(series), n_features)}


def _mesh_kernel(space: Space, fwhm: float) -> "csr_array":
    from natflow.methods.spaces._mesh_smoothing import mesh_gaussian

    if space.mesh is None:
        raise InputError("smoothing needs voxels, or vertices whose mesh is known")
    kernel = mesh_gaussian(space.mesh.points, space.mesh.faces, fwhm)
    is_whole = len(space.vertices) == kernel.shape[0]
    return kernel if is_whole else kernel[space.vertices][:, space.vertices]


def space_gaussian(space: Space, fwhm: float, kernel_file: str | None) -> "Weights":
    """Return weights that smooth vertices along their mesh and voxels within their mask."""
    from scipy.sparse import load_npz

    from natflow.methods.spaces._averaging import volume_gaussian

    if space.mask.any() and not len(space.vertices):
        return volume_gaussian(space.mask, space.grid.voxel_mm, fwhm)
    kernel = load_npz(kernel_file) if kernel_file else _mesh_kernel(space, fwhm)
    if not space.mask.any():
        return kernel.dot
    in_volume, split = volume_gaussian(space.mask, space.grid.voxel_mm, fwhm), len(space.vertices)
    return lambda values: np.concatenate([kernel @ values[:split], in_volume(values[split:])])


class SmoothingKernelInputs(StepInputs):
    space = input_file("from define_space")
    fwhm = traits.Range(low=0.0, exclude_low=True, mandatory=True, desc="Gaussian's FWHM in mm")


class SmoothingKernelOutputs(StepOutputs):
    kernel = output_file("sparse vertex x vertex weights (.npz)")


class SmoothingKernel(_AveragingStep):
    """Compute the weights that smooth along a mesh."""

    input_spec = SmoothingKernelInputs
    output_spec = SmoothingKernelOutputs

    def _compute(self) -> dict[str, Any]:
        kernel = _mesh_kernel(read_space(self.inputs.space), self.inputs.fwhm)
        return {"kernel": self._save_matrix("kernel", kernel)}


class SmoothInputs(SmoothingKernelInputs):
    series = input_file("time x feature array (.npy)")
    kernel = input_file("from smoothing_kernel, to spare each run on a mesh the work", False)


class Smooth(_AveragingStep):
    """Smooth each volume of a series."""

    input_spec = SmoothInputs
    output_spec = SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.spaces._averaging import smooth_rows

        space = read_space(self.inputs.space)
        weights = space_gaussian(space, self.inputs.fwhm, self._optional("kernel"))
        return self._average(smooth_rows, weights, space.n_features)


class SmoothMapInputs(SmoothingKernelInputs):
    values = input_file("one or more maps (.npy)")


class SmoothMapOutputs(StepOutputs):
    values = output_file("the smoothed maps (.npy)")


class SmoothMap(SpaceStep):
    """Smooth a map."""

    input_spec = SmoothMapInputs
    output_spec = SmoothMapOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.spaces._averaging import smooth_rows

        values = np.load(self.inputs.values).astype(np.float32)
        weights = space_gaussian(read_space(self.inputs.space), self.inputs.fwhm, None)
        smoothed = smooth_rows(np.atleast_2d(values), weights).reshape(values.shape)
        return {"values": self._save_array("values", smoothed)}


class SurfaceProjectionInputs(StepInputs):
    space = input_file("the space of volumes that are aligned with the mesh")
    surface = traits.Str(
        "fsaverage5", usedefault=True, desc="fsaverage3, 4 or 5, or a hemisphere's mesh file"
    )
    companions = input_files("the mesh's other files; only hashed", mandatory=False)


class SurfaceProjectionOutputs(StepOutputs):
    projection = output_file("sparse vertex x voxel weights (.npz)")
    space = output_file("the space of the vertices that the volumes cover (.npz)")


class SurfaceProjection(_AveragingStep):
    """Compute the weights that take volumes to a mesh."""

    input_spec = SurfaceProjectionInputs
    output_spec = SurfaceProjectionOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.spaces._averaging import sampling_matrix

        volume, target = read_space(self.inputs.space), mesh_space(self.inputs.surface)
        if volume.kind != "volume" or target.mesh is None:
            raise InputError("only volumes can be projected to a surface")
        matrix = sampling_matrix(volume.grid.positions(target.mesh.ribbon()), volume.mask)
        covered = matrix.sum(axis=1) >= _MIN_COVERAGE
        if not covered.any():
            raise InputError(
                "--surface: the runs' signal covers none of it; are they in MNI space?"
            )
        return {
            "projection": self._save_matrix("projection", matrix[np.flatnonzero(covered)]),
            "space": self._save_space("space", restrict(target, covered)),
        }


class ProjectToSurfaceInputs(StepInputs):
    series = input_file("time x voxel array (.npy)")
    projection = input_file("from surface_projection")


class ProjectToSurface(_AveragingStep):
    """Project a series from voxels to vertices."""

    input_spec = ProjectToSurfaceInputs
    output_spec = SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        from scipy.sparse import load_npz

        from natflow.methods.spaces._averaging import weighted_means

        matrix = load_npz(self.inputs.projection)
        return self._average(weighted_means, matrix.dot, matrix.shape[0])


class ParcellateInputs(StepInputs):
    series = input_file("time x feature array (.npy)")
    atlas = input_file("from load_atlas, whose output `parcels` is the result's space")


class Parcellate(_AveragingStep):
    """Average a series within each region of an atlas."""

    input_spec = ParcellateInputs
    output_spec = SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.spaces._averaging import membership_matrix, weighted_means

        atlas = read_atlas(self.inputs.atlas)
        # Sums over thousands of bright voxels would lose the signal in single precision.
        matrix = membership_matrix(atlas.labels, len(atlas.names)).astype(np.float64)
        return self._average(weighted_means, matrix.dot, len(atlas.names))


class JoinRunsInputs(StepInputs):
    series = input_files("time x feature arrays (.npy), in order")


class JoinRuns(SpaceStep):
    """Z-score runs and put them end to end."""

    input_spec = JoinRunsInputs
    output_spec = SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.spaces._averaging import standard_scores

        runs = [np.load(path, mmap_mode="r") for path in self.inputs.series]
        blocks = (standard_scores(run) for run in runs)
        return {"series": self._save_series(blocks, sum(map(len, runs)), runs[0].shape[1])}
