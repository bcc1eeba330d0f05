"""Decoding categories from single voxels' series. Here ``size.runs`` counts excerpts."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.workflows.decode.steps import _readout as readout
from natflow.workflows.decode.steps._cnn import RegionSeries, TrainCnn
from natflow.workflows.decode.steps._figures import KernelFigure, LearningFigure, VoxelShareFigure

_REGION = DataSize(runs=98, volumes=60, features=3000)
# Volumes a second on one core of 35 GFLOPS.
_TRAINED, _PREDICTED = 540_000, 1_500_000


def cnn_seconds(size: DataSize, steps: int, n_folds: int) -> float:
    """Return about how long one fold of one region takes to train and to test."""
    tested = size.runs * size.features / n_folds + 3000
    return size.volumes * (64 * steps / _TRAINED + tested / _PREDICTED)


def region_series(
    *, name: str = "region_series", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Gather the chosen regions' voxel series of every excerpt, each z-scored on its own."""
    memory = 0.2 + 6 * size.run_gb + min(size.gb / 8, 2)
    return step_node(RegionSeries(**inputs), name, mem_gb=memory, minutes=0.1 + size.gb / 4)


def train_cnn(*, name: str = "train_cnn", size: DataSize = _REGION, **inputs: Any) -> StepNode:
    """Train and test Yu et al.'s 1D CNN in one region and fold. Needs the extra ``cnn``."""
    interface = TrainCnn(**inputs)
    given = interface.inputs
    seconds = len(given.run_folds) * cnn_seconds(size, given.steps, given.folds)
    return step_node(interface, name, mem_gb=0.5 + size.gb, minutes=0.3 + seconds / 30)


def score_cnn(*, name: str = "score_cnn", **inputs: Any) -> StepNode:
    """Pool one split's held-out answers into balanced accuracies, by region and over all."""
    return step_node(readout.ScoreCnn(**inputs), name, mem_gb=0.2, small=True)


def cnn_tables(*, name: str = "cnn_tables", **inputs: Any) -> StepNode:
    """Tabulate the CNN's accuracies and learning curves for several splits."""
    return step_node(readout.CnnTables(**inputs), name, small=True)


def significant_voxels(*, name: str = "significant_voxels", **inputs: Any) -> StepNode:
    """Find the voxels whose series the CNN classes rightly in enough held-out excerpts."""
    return step_node(readout.SignificantVoxels(**inputs), name, mem_gb=0.2, small=True)


def kernel_shapes(*, name: str = "kernel_shapes", **inputs: Any) -> StepNode:
    """Count the shapes of the last layer's kernel spectra, for each region and class."""
    return step_node(readout.KernelShapes(**inputs), name, mem_gb=0.2, small=True)


def learning_figure(*, name: str = "learning_figure", **inputs: Any) -> StepNode:
    """Draw the CNN's loss and accuracy over its training."""
    return step_node(LearningFigure(**inputs), name, mem_gb=0.1)


def voxel_share_figure(*, name: str = "voxel_share_figure", **inputs: Any) -> StepNode:
    """Draw the share of significant voxels in each region and class."""
    return step_node(VoxelShareFigure(**inputs), name, mem_gb=0.1)


def kernel_figure(*, name: str = "kernel_figure", **inputs: Any) -> StepNode:
    """Draw the ratios of high- to low-frequency kernels."""
    return step_node(KernelFigure(**inputs), name, mem_gb=0.1)
