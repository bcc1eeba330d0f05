"""What the steps that work through subjects' series need."""

from natflow.interfaces._node import DataSize, Needs
from natflow.methods.correlation._pooled_null import MOST_POOLED
from natflow.methods.correlation._sources import SLAB_VALUES, WIDEST_SLAB

PRODUCTS_PER_MINUTE = 2e12
# The compiler of the shift null, and a block's null values and their sorted copy.
NULL_GB = 0.25
_MINUTES_PER_GB = 0.06


def pair_count(size: DataSize) -> float:
    """Return the number of pairs of subjects."""
    return size.runs * (size.runs - 1) / 2


def over_series(
    size: DataSize, products: float = 0, gb: float = 0, copies: int = 1, threads: int = 4
) -> Needs:
    """Return the needs of one pass over the series and this many multiply-adds.

    Each thread holds ``copies`` of a slab of the series, and one block's tables.
    """
    threads = min(threads, 1 if size.gb < 0.1 else 2 if size.gb < 2 else 4)
    block_gb = 4e-9 * size.runs * size.volumes * min(size.features, 48)
    slab_values = min(SLAB_VALUES, size.runs * size.volumes * WIDEST_SLAB)
    slab_gb = min(4e-9 * slab_values, size.gb / 16) + block_gb
    thread_gb = 0.1 + copies * slab_gb + 8 * block_gb
    per_subject_gb = 8e-9 * size.runs * size.features
    minutes = 0.01 + _MINUTES_PER_GB * size.gb + products / PRODUCTS_PER_MINUTE
    return Needs(threads * thread_gb + per_subject_gb + gb, minutes, threads)


def null_products(size: DataSize, draws: int, pairs: float | None = None) -> float:
    """Return the work of a pooled shift null, as so many multiply-adds."""
    pairs = min(pair_count(size), 500) if pairs is None else pairs
    pooled = size.volumes * min(size.features, MOST_POOLED)
    return (6 * pairs + 500) * draws + (150 * pairs + 300 * size.runs) * pooled


def permuted_products(n_units: float, n_features: int, draws: int) -> float:
    """Return the work of a null of the largest statistic, as so many multiply-adds."""
    return draws * n_features * (n_units + 15)
