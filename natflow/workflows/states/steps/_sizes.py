"""Estimates of the steps' memory and time. A ``size`` counts runs, windows and regions."""

from natflow.interfaces._node import DataSize
from natflow.methods.clustering._kmeans import MAX_GRAM_PATTERNS

# Bolton et al.'s study.
WINDOWS = DataSize(runs=59, volumes=167, features=267)
PANDAS_GB, NUMBA_GB = 0.1, 0.2
_FLOPS_PER_MINUTE = 3e12


def edge_count(size: DataSize) -> int:
    """Return the number of pairs of regions."""
    return size.features * (size.features - 1) // 2


def isfc_gb(size: DataSize) -> float:
    """Return the gigabytes of every run's ISFC in every window."""
    return 4e-9 * size.runs * size.volumes * edge_count(size)


def useful_threads(size: DataSize) -> int:
    """Return the threads that a pass over the ISFC can keep busy."""
    return 4 if isfc_gb(size) > 0.1 else 1


def gram_gb(size: DataSize) -> float:
    """Return the gigabytes of the windows' Gram matrix; none if they are too many for one."""
    n = size.runs * size.volumes
    return 4e-9 * n**2 * (n <= MAX_GRAM_PATTERNS)


def kmeans_gb(size: DataSize) -> float:
    """Return the gigabytes of a fit: the Gram matrix and its rounded copy, or else the windows."""
    return 1.6 * gram_gb(size) or 3 * isfc_gb(size)


def gram_minutes(size: DataSize, n_edges: int) -> float:
    """Return the time that the Gram matrix takes."""
    return 0.25e9 * gram_gb(size) * n_edges / _FLOPS_PER_MINUTE


def fit_minutes(size: DataSize, n_edges: int, k: float) -> float:
    """Return the time of k-means from one start."""
    plain = 100 * size.runs * size.volumes * n_edges * (k + 20) / _FLOPS_PER_MINUTE
    return 2e-5 + (0.003 * gram_gb(size) or plain)
