"""Steps that draw the decoding figures."""

from typing import TYPE_CHECKING

import numpy as np
from nipype.interfaces.base import traits

from natflow.interfaces._base import FigureStep, StepInputs, input_file
from natflow.io._tables import read_result_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _ClassInputs(StepInputs):
    classes = traits.List(traits.Str, mandatory=True, desc="the classes, in order")


class _RocFigureInputs(_ClassInputs):
    roc = input_file("from score_decoders")
    confusion = input_file("from score_decoders")


class RocFigure(FigureStep):
    input_spec = _RocFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.decode.report._figures import roc_figure

        given = self.inputs
        return roc_figure(given.classes, read_result_table(given.roc), np.load(given.confusion))


class _LearningFigureInputs(_ClassInputs):
    curves = input_file("from cnn_tables")


class LearningFigure(FigureStep):
    input_spec = _LearningFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.decode.report._figures import learning_figure

        return learning_figure(read_result_table(self.inputs.curves), len(self.inputs.classes))


class _RegionFigureInputs(_ClassInputs):
    table = input_file("from significant_voxels or kernel_shapes")


class VoxelShareFigure(FigureStep):
    input_spec = _RegionFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.decode.report._figures import voxel_share_figure

        return voxel_share_figure(self.inputs.classes, read_result_table(self.inputs.table))


class KernelFigure(FigureStep):
    input_spec = _RegionFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.decode.report._figures import kernel_figure

        return kernel_figure(self.inputs.classes, read_result_table(self.inputs.table))


class _AcousticFigureInputs(_ClassInputs):
    table = input_file("from acoustic_features")
    features = input_file("from acoustic_features")


class AcousticFigure(FigureStep):
    input_spec = _AcousticFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.decode.report._figures import acoustic_figure

        classes = self.inputs.classes
        with np.load(self.inputs.features) as stored:
            courses = [stored.get(f"courses{label}") for label in range(len(classes))]
            frame_seconds = float(stored["frame_seconds"])
        return acoustic_figure(
            classes, read_result_table(self.inputs.table), courses, frame_seconds
        )
