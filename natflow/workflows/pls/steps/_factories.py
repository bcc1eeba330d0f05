"""Inter-subject and behavioural PLS."""

from typing import Any

from natflow.interfaces._node import TYPICAL, DataSize, StepNode, step_node
from natflow.workflows.pls.steps._data import PlsBootstrap, PlsConditionMean, PlsNull, PlsUnivariate
from natflow.workflows.pls.steps._decomposition import (
    PlsBrainLv,
    PlsInference,
    PlsLvFigure,
    PlsScoreFigure,
    PlsSvd,
)


def _rows(size: DataSize, n_conditions: int, rated: bool) -> float:
    """Return the rows of the correlation matrix M."""
    return size.runs if rated else size.runs * (size.runs / n_conditions - 1) / 2


def _reading_seconds(size: DataSize, n_conditions: int, rated: bool) -> float:
    return 1e-9 * size.volumes * size.features * (12 * size.runs + _rows(size, n_conditions, rated))


def null_seconds(
    size: DataSize, n_conditions: int, draws: int, rated: bool, as_published: bool
) -> float:
    """Estimate one core's time for a whole null. The constants are measured nanoseconds."""
    values = size.runs * size.volumes * size.features
    if rated and as_published:
        return 1e-9 * draws * (0.04 * values + 130 * size.runs * size.volumes)
    if rated:
        return 40e-9 * values
    if as_published:
        return 1e-9 * values * (125 * -(-draws // 200) + 0.2 * draws)
    return 1e-9 * _rows(size, n_conditions, rated) * size.features * (7 * size.volumes + draws / 5)


def bootstrap_seconds(size: DataSize, n_conditions: int, bootstraps: int, rated: bool) -> float:
    """Estimate one core's time for a whole bootstrap."""
    per_value = 0.04 * _rows(size, n_conditions, rated) + 8 * n_conditions
    return (
        _reading_seconds(size, n_conditions, rated) + 1e-9 * bootstraps * size.features * per_value
    )


def _n_conditions(inputs: dict[str, Any]) -> int:
    return len(set(inputs.get("conditions") or [""]))


def _block_gb(size: DataSize, n_conditions: int, draws: int = 0) -> float:
    """Return the memory of one block's series and pairs, and of the draws' Gram matrices."""
    narrowest_block = 32 * (12 * size.runs * size.volumes + 24 * _rows(size, n_conditions, False))
    return 0.4 + 1e-9 * (narrowest_block + 24 * draws * n_conditions**2)


def pls_condition_mean(
    *, name: str = "pls_condition_mean", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Average one condition's correlations: between subjects, or of each with their rating."""
    minutes = 0.1 + _reading_seconds(size, 1, False) / 60
    return step_node(PlsConditionMean(**inputs), name, mem_gb=_block_gb(size, 1), minutes=minutes)


def pls_svd(*, name: str = "pls_svd", **inputs: Any) -> StepNode:
    """Decompose the contrasts of the conditions' means into latent variables (LVs)."""
    return step_node(PlsSvd(**inputs), name, small=True)


def pls_null(
    *, name: str = "pls_null", size: DataSize = TYPICAL, rated: bool = False, **inputs: Any
) -> StepNode:
    """Draw one chunk of the null of the LVs. It serves any contrasts.

    Each subject's series is shifted at all features alike, or all ratings are shifted together.
    Say ``rated=True`` if ratings will be connected, for the estimate of time.
    """
    step, n = PlsNull(**inputs), _n_conditions(inputs)
    seconds = null_seconds(size, n, step.inputs.draws, rated, step.inputs.as_published)
    minutes = 0.1 + seconds / step.inputs.n_chunks / 60
    return step_node(step, name, mem_gb=_block_gb(size, n, step.inputs.draws), minutes=minutes)


def pls_bootstrap(
    *, name: str = "pls_bootstrap", size: DataSize = TYPICAL, rated: bool = False, **inputs: Any
) -> StepNode:
    """Bootstrap the subjects, and split them into halves, at one chunk of the features."""
    step, n = PlsBootstrap(**inputs), _n_conditions(inputs)
    seconds = bootstrap_seconds(size, n, step.inputs.bootstraps, rated)
    minutes = 0.1 + seconds / step.inputs.n_chunks / 60
    return step_node(step, name, mem_gb=_block_gb(size, n, step.inputs.bootstraps), minutes=minutes)


def pls_inference(*, name: str = "pls_inference", **inputs: Any) -> StepNode:
    """Join the chunks into each LV's p, design scores with intervals, and pseudo-Z."""
    return step_node(PlsInference(**inputs), name, mem_gb=0.5)


def pls_brain_lv(*, name: str = "pls_brain_lv", **inputs: Any) -> StepNode:
    """Take out one LV's maps, for thresholding and writing."""
    return step_node(PlsBrainLv(**inputs), name, small=True)


def pls_univariate(
    *, name: str = "pls_univariate", size: DataSize = TYPICAL, **inputs: Any
) -> StepNode:
    """Test the grand mean and one contrast at each feature: of the ISC, or of a GLM on ratings."""
    n = _n_conditions(inputs)
    memory = _block_gb(size, n) + 2 * size.run_gb + 8e-9 * size.runs * size.features
    minutes = 0.1 + 4 * _reading_seconds(size, n, False) / 60
    return step_node(PlsUnivariate(**inputs), name, mem_gb=memory, minutes=minutes)


def pls_lv_figure(*, name: str = "pls_lv_figure", **inputs: Any) -> StepNode:
    """Draw the singular values against their null, and the agreement between halves."""
    return step_node(PlsLvFigure(**inputs), name)


def pls_score_figure(*, name: str = "pls_score_figure", **inputs: Any) -> StepNode:
    """Draw one LV's design scores with their bootstrap intervals."""
    return step_node(PlsScoreFigure(**inputs), name)
