"""Smoothing, projection to the surface, parcellation, and joining runs."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.nodes.spaces._loading_factories import mesh_inputs
from natflow.nodes.spaces._spatial import (
    JoinRuns,
    Parcellate,
    ProjectToSurface,
    Smooth,
    SmoothingKernel,
    SmoothMap,
    SurfaceProjection,
)

_SMALL_RUN_GB = 0.004


def _run_node(interface: Any, name: str, size: DataSize, kernel_gb: float = 0.0) -> StepNode:
    """Return the node of a step that streams one run through memory."""
    return step_node(
        interface,
        name,
        mem_gb=0.2 + size.run_gb + kernel_gb,
        minutes=0.02 + size.run_gb * (1 + 10 * kernel_gb),
        small=size.run_gb < _SMALL_RUN_GB,
    )


def _kernel_gb(size: DataSize, fwhm: float | None) -> float:
    """Estimate a mesh's weights from its vertex count and a cortex of 150,000 mm2."""
    neighbours = 5.3 * (fwhm or 10) ** 2 * size.features / 150_000
    return min(8e-9 * neighbours * size.features, 2.0)


def smoothing_kernel(
    *, name: str = "smoothing_kernel", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Compute, once for all runs, the weights of a Gaussian along a mesh."""
    weights_gb = _kernel_gb(size, inputs.get("fwhm"))
    interface = SmoothingKernel(**inputs)
    return step_node(interface, name, mem_gb=0.3 + 4 * weights_gb, minutes=0.1 + 3 * weights_gb)


def smooth(*, name: str = "smooth", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Smooth a series with a Gaussian, within the mask of a volume or along a mesh.

    Flat and missing features stay as they are and do not reach their neighbours.
    """
    return _run_node(Smooth(**inputs), name, size, _kernel_gb(size, inputs.get("fwhm")))


def smooth_map(*, name: str = "smooth_map", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Smooth a map with a Gaussian, within the mask of a volume or along a mesh."""
    return step_node(SmoothMap(**inputs), name, mem_gb=0.2 + _kernel_gb(size, inputs.get("fwhm")))


def surface_projection(*, name: str = "surface_projection", **inputs: Any) -> StepNode:
    """Compute, once for all runs, the weights that take MNI volumes to a mesh, and its space.

    Each vertex averages ten trilinear samples between its pial and its white surface.
    """
    inputs["surface"], files = mesh_inputs(inputs.get("surface"))
    interface = SurfaceProjection(companions=[str(file) for file in files] or None, **inputs)
    return step_node(interface, name, mem_gb=1.0 if files else 0.2, minutes=0.5 if files else 0.1)


def project_to_surface(
    *, name: str = "project_to_surface", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Project a series from voxels to vertices with the weights of ``surface_projection``."""
    return _run_node(ProjectToSurface(**inputs), name, size)


def parcellate(*, name: str = "parcellate", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Average a series within each region of an atlas, leaving out flat and missing features."""
    return _run_node(Parcellate(**inputs), name, size)


def join_runs(*, name: str = "join_runs", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Z-score each feature of each run, and put the runs end to end."""
    return step_node(
        JoinRuns(**inputs),
        name,
        mem_gb=0.1 + size.gb + 2 * size.run_gb,
        minutes=0.02 + size.gb / 2,
        small=size.gb < _SMALL_RUN_GB,
    )
