"""Inter-subject correlation and its differences."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.nodes.correlation._isc import Isc, IscBootstrap, PooledP, ShiftNull
from natflow.nodes.correlation._isc_differences import GroupPermutation, IscDifference, SignFlips
from natflow.workflows.isc.steps._summaries import Overlap, SubjectFigure, SubjectTable

# A slab of series, and one block's float64 copies and tables.
_BLOCKS_GB = 0.5
_MINUTES_PER_GB = 0.2
_PRODUCTS_PER_MINUTE = 1e12


def _over_series(
    interface: Any, name: str, size: DataSize, products: float = 0, gb: float = 0
) -> StepNode:
    """Return a node that reads all series once and takes this many multiply-adds."""
    minutes = _MINUTES_PER_GB * size.gb + products / _PRODUCTS_PER_MINUTE
    per_subject_gb = 8e-9 * size.runs * size.features
    return step_node(
        interface, name, mem_gb=_BLOCKS_GB + per_subject_gb + gb, minutes=0.05 + minutes
    )


def _pairs(size: DataSize) -> float:
    return size.runs * (size.runs - 1) / 2


def _resampled(size: DataSize, draws: int) -> float:
    return draws * size.features * (100 + min(_pairs(size), size.runs * size.volumes))


def isc(*, name: str = "isc", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Compute inter-subject correlation at each feature, for the group and for each subject.

    A subject whose series is flat or has a missing value is left out at that feature.
    """
    pairwise = inputs.get("summary", "mean") != "mean"
    products = pairwise * 4 * _pairs(size) * size.volumes * size.features
    return _over_series(Isc(**inputs), name, size, products)


def shift_null(*, name: str = "shift_null", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Draw the circular-shift null of the mean pairwise ISC, or one chunk of it."""
    step = ShiftNull(**inputs)
    lookups = min(_pairs(size), 500) * (step.inputs.draws + 12 * size.volumes * size.features)
    return _over_series(step, name, size, 30 * lookups / step.inputs.n_chunks, gb=0.4)


def pooled_p(*, name: str = "pooled_p", **inputs: Any) -> StepNode:
    """Turn the counts of a shift null's chunks into p-values."""
    return step_node(PooledP(**inputs), name, small=True)


def isc_bootstrap(
    *, name: str = "isc_bootstrap", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Give percentile intervals of the mean pairwise ISC by resampling subjects."""
    step = IscBootstrap(**inputs)
    return _over_series(step, name, size, 3 * _resampled(size, step.inputs.bootstraps))


def isc_difference(
    *, name: str = "isc_difference", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Compare the ISC of two conditions in the same subjects, by the ZPF of each pair."""
    values = _pairs(size) * size.features
    kept_gb = 4e-9 * values * (inputs.get("flip") == "pairs")
    return _over_series(
        IscDifference(**inputs), name, size, values * (6 * size.volumes + 2000), kept_gb
    )


def sign_flips(*, name: str = "sign_flips", size: DataSize = TYPICAL, **inputs: Any) -> StepNode:
    """Draw the null of a map's largest sum by flipping signs, or one chunk of it.

    ``size.runs`` is the number of rows whose signs are flipped.
    """
    step = SignFlips(**inputs)
    products = step.inputs.flips / step.inputs.n_chunks * size.features * (size.runs + 30)
    minutes = 0.05 + products / _PRODUCTS_PER_MINUTE
    return step_node(step, name, mem_gb=0.4 + 4e-9 * size.runs * size.features, minutes=minutes)


def group_permutation(
    *, name: str = "group_permutation", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Compare the ISC within two groups by permuting subjects between them."""
    step = GroupPermutation(**inputs)
    orders_gb = 3e-8 * step.inputs.permutations * (size.runs + size.volumes)
    return _over_series(step, name, size, 2 * _resampled(size, step.inputs.permutations), orders_gb)


def subject_table(
    *, name: str = "subject_table", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Average each subject's leave-one-out ISC over features, and flag outliers."""
    mem_gb = 0.1 + 2e-8 * size.runs * size.features
    return step_node(SubjectTable(**inputs), name, mem_gb=mem_gb, small=mem_gb < 0.5)


def subject_figure(*, name: str = "subject_figure", **inputs: Any) -> StepNode:
    """Plot each subject's ISC in each condition."""
    return step_node(SubjectFigure(**inputs), name, mem_gb=0.1, small=True)


def overlap(*, name: str = "overlap", **inputs: Any) -> StepNode:
    """Map where two thresholded maps agree, and compare their shares of features."""
    return step_node(Overlap(**inputs), name, small=True)
