"""Steps that draw the decoding figures."""

from natflow.interfaces._kinds import Array, FromNpz, FromTable
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step

_FIGURE, _DRAWING = {"figure": "The figure."}, Needs(0.2)


@step(_FIGURE, needs=_DRAWING)
def roc_figure(classes: list[str], roc: FromTable, confusion: Array) -> Outputs:
    """Draw the ROC curves and the confusions between classes.

    Parameters
    ----------
    classes
        The classes, in order.
    roc, confusion
        From ``score_decoders``.
    """
    from natflow.workflows.decode.report import _figures

    return {"figure": _figures.roc_figure(classes, roc, confusion)}


@step(_FIGURE, needs=_DRAWING)
def learning_figure(classes: list[str], curves: FromTable) -> Outputs:
    """Draw the CNN's loss and accuracy over its training.

    Parameters
    ----------
    classes
        The classes, in order.
    curves
        From ``cnn_tables``.
    """
    from natflow.workflows.decode.report import _figures

    return {"figure": _figures.learning_figure(curves, len(classes))}


@step(_FIGURE, needs=_DRAWING)
def voxel_share_figure(classes: list[str], table: FromTable) -> Outputs:
    """Draw the share of significant voxels in each region and class.

    Parameters
    ----------
    classes
        The classes, in order.
    table
        From ``significant_voxels``.
    """
    from natflow.workflows.decode.report import _figures

    return {"figure": _figures.voxel_share_figure(classes, table)}


@step(_FIGURE, needs=_DRAWING)
def kernel_figure(classes: list[str], table: FromTable) -> Outputs:
    """Draw the ratios of high- to low-frequency kernels.

    Parameters
    ----------
    classes
        The classes, in order.
    table
        From ``kernel_shapes``.
    """
    from natflow.workflows.decode.report import _figures

    return {"figure": _figures.kernel_figure(classes, table)}


@step(_FIGURE, needs=_DRAWING)
def acoustic_figure(classes: list[str], table: FromTable, features: FromNpz) -> Outputs:
    """Draw each class's MFCCs and spectral centroid.

    Parameters
    ----------
    classes
        The classes, in order.
    table, features
        From ``acoustic_features``.
    """
    from natflow.workflows.decode.report import _figures

    courses = [features.get(f"courses{label}") for label in range(len(classes))]
    frame_seconds = float(features["frame_seconds"])
    return {"figure": _figures.acoustic_figure(classes, table, courses, frame_seconds)}
