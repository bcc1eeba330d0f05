"""ISFC states. A ``size`` counts runs, windows and regions."""

from typing import Any

from natflow.interfaces._node import DataSize, StepNode, step_node
from natflow.methods.clustering._consensus import subsample_starts
from natflow.methods.clustering._kmeans import MAX_GRAM_PATTERNS
from natflow.methods.clustering._state_null import NULL_EDGES, NULL_RESTARTS
from natflow.workflows.states.steps._clustering import (
    ClusterSubsamples,
    Consensus,
    FitStates,
    ShiftedStates,
    WindowPatterns,
)
from natflow.workflows.states.steps._figures import StatesFigure
from natflow.workflows.states.steps._isfc_factories import WINDOWS, edge_count, isfc_gb
from natflow.workflows.states.steps._links import (
    CorrelateRegressors,
    StateExpression,
    StatePls,
    StatePlsBootstrap,
    WindowRegressors,
)
from natflow.workflows.states.steps._metrics import (
    KeyEdges,
    SignificantWindows,
    StateMetrics,
    StateSequences,
)

_FLOPS_PER_MINUTE = 2e12


def gram_gb(size: DataSize) -> float:
    """Return the gigabytes of the windows' Gram matrix; none if they are too many for one."""
    n = size.runs * size.volumes
    return 4e-9 * n**2 * (n <= MAX_GRAM_PATTERNS)


def _patterns_gb(size: DataSize) -> float:
    return gram_gb(size) or 3 * isfc_gb(size)


def _gram_minutes(size: DataSize, n_edges: int) -> float:
    return 0.25e9 * gram_gb(size) * n_edges / _FLOPS_PER_MINUTE


def _fit_minutes(size: DataSize, n_edges: int, k: float) -> float:
    plain = 100 * size.runs * size.volumes * n_edges * (k + 20) / _FLOPS_PER_MINUTE
    return 2e-5 + (0.007 * gram_gb(size) or plain)


def window_patterns(
    *, name: str = "window_patterns", size: DataSize = WINDOWS, **inputs: Any
) -> StepNode:
    """Correlate every window's ISFC with every other's, once for all k-means fits."""
    return step_node(
        WindowPatterns(**inputs),
        name,
        mem_gb=0.1 + isfc_gb(size) + gram_gb(size),
        minutes=0.02 + _gram_minutes(size, edge_count(size)),
        threads=4 if gram_gb(size) > 0.05 else 1,
    )


def cluster_subsamples(
    *, name: str = "cluster_subsamples", size: DataSize = WINDOWS, **inputs: Any
) -> StepNode:
    """Run k-means on random subsamples of the windows, for each candidate number of states."""
    fits = sum(
        subsample_starts(k) * _fit_minutes(size, edge_count(size), k)
        for k in inputs.get("k", [130] * 25)
    )
    minutes = 0.02 + inputs.get("count", 50) * fits
    return step_node(ClusterSubsamples(**inputs), name, mem_gb=_patterns_gb(size), minutes=minutes)


def consensus(*, name: str = "consensus", size: DataSize = WINDOWS, **inputs: Any) -> StepNode:
    """Choose the number of states whose share of ambiguous pairs is furthest below the trend."""
    minutes = 0.02 + 0.5 * (gram_gb(size) or 1)
    return step_node(
        Consensus(**inputs), name, mem_gb=0.1 + 1e-5 * size.runs * size.volumes, minutes=minutes
    )


def fit_states(*, name: str = "fit_states", size: DataSize = WINDOWS, **inputs: Any) -> StepNode:
    """Cluster all windows into states, keeping the best of several k-means fits."""
    minutes = 0.03 + inputs.get("restarts", 50) * _fit_minutes(size, edge_count(size), 50)
    return step_node(
        FitStates(**inputs), name, mem_gb=isfc_gb(size) + _patterns_gb(size), minutes=minutes
    )


def shifted_states(
    *, name: str = "shifted_states", size: DataSize = WINDOWS, **inputs: Any
) -> StepNode:
    """Shift each person's series in time, and compute ISFC and states anew: the null."""
    n_edges = min(edge_count(size), NULL_EDGES)
    gb = 4e-9 * size.runs * size.volumes * n_edges
    each = 0.3 * gb + _gram_minutes(size, n_edges) + NULL_RESTARTS * _fit_minutes(size, n_edges, 50)
    return step_node(
        ShiftedStates(**inputs),
        name,
        mem_gb=0.1 + 3 * gb + gram_gb(size),
        minutes=0.02 + inputs.get("count", 10) * each,
    )


def state_sequences(*, name: str = "state_sequences", **inputs: Any) -> StepNode:
    """Tabulate each run's states over time, and the transitions between states."""
    return step_node(StateSequences(**inputs), name, small=True)


def state_metrics(
    *, name: str = "state_metrics", size: DataSize = WINDOWS, **inputs: Any
) -> StepNode:
    """Test groups' homogeneity and idiosyncrasy, and their dissimilarity, in each window."""
    gb = 1e-9 * inputs.get("draws", 998) * size.volumes * (100 + 4 * size.runs)
    return step_node(StateMetrics(**inputs), name, mem_gb=0.1 + gb)


def significant_windows(*, name: str = "significant_windows", **inputs: Any) -> StepNode:
    """Mark the windows of each metric's course that pass a false discovery rate."""
    return step_node(SignificantWindows(**inputs), name, small=True)


def key_edges(*, name: str = "key_edges", **inputs: Any) -> StepNode:
    """Find the strongest edges, and regions' degrees, where each metric peaks."""
    return step_node(KeyEdges(**inputs), name, mem_gb=0.3)


def window_regressors(*, name: str = "window_regressors", **inputs: Any) -> StepNode:
    """Delay a film's regressors, and average them within the windows."""
    return step_node(WindowRegressors(**inputs), name, small=True)


def correlate_regressors(*, name: str = "correlate_regressors", **inputs: Any) -> StepNode:
    """Correlate time courses with regressors, controlling the family-wise error."""
    return step_node(CorrelateRegressors(**inputs), name, mem_gb=0.2)


def state_expression(*, name: str = "state_expression", **inputs: Any) -> StepNode:
    """Pair each person's expression of the states over time with their scores."""
    return step_node(StateExpression(**inputs), name, mem_gb=0.2)


def state_pls(*, name: str = "state_pls", **inputs: Any) -> StepNode:
    """Find modes in which state expression and scores covary, and test them by permutation."""
    return step_node(StatePls(**inputs), name, mem_gb=0.3)


def state_pls_bootstrap(*, name: str = "state_pls_bootstrap", **inputs: Any) -> StepNode:
    """Give those modes' saliences, and their stability over bootstraps of people."""
    return step_node(StatePlsBootstrap(**inputs), name, mem_gb=0.3)


def states_figure(*, name: str = "states_figure", **inputs: Any) -> StepNode:
    """Draw one of the figures of the states workflow from its tables."""
    return step_node(StatesFigure(**inputs), name, mem_gb=0.3)
