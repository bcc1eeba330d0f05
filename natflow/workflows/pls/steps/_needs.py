"""The memory and time of the steps that read the series. The constants are measured nanoseconds."""

from collections.abc import Sequence

from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.io._blocks import ahead_gb
from natflow.methods.decomposition._pls_moments import MOST_ROWS

Names = Sequence[str] | None


def _count(conditions: Names) -> int:
    return len(set(conditions or [""]))


def _rows(size: DataSize, conditions: Names, rated: bool = False) -> float:
    """Return the rows of the correlation matrix M."""
    return size.runs if rated else size.runs * (size.runs / _count(conditions) - 1) / 2


def _values(size: DataSize) -> int:
    return size.runs * size.volumes * size.features


def _needs(
    size: DataSize, conditions: Names, nanoseconds: float, draws: int = 0, gb: float = 0.0
) -> Needs:
    """Count one block's series and pairs, and the draws' Gram matrices."""
    narrowest_block = 32 * (12 * size.runs * size.volumes + 24 * _rows(size, conditions))
    gb += 0.32 + ahead_gb(size.runs * size.volumes, size.features)
    gb += 1e-9 * (narrowest_block + 24 * draws * _count(conditions) ** 2)
    return Needs(gb, 0.02 + nanoseconds / 6e10)


def mean_needs(size: DataSize = TYPICAL) -> Needs:
    """Return the needs of a condition's mean."""
    return _needs(size, None, 8 * _values(size))


def null_needs(
    draws: int, as_published: bool, conditions: Names, size: DataSize = TYPICAL, rated: bool = False
) -> Needs:
    """Return the needs of a whole null."""
    if rated and as_published:
        time = draws * (0.04 * _values(size) + 130 * size.runs * size.volumes)
    elif rated:
        time = 40 * _values(size)
    elif as_published:
        time = _values(size) * (125 * -(-draws // 200) + 0.2 * draws)
    else:
        time = _rows(size, conditions) * size.features * (1.5 * size.volumes + draws / 7)
    return _needs(size, conditions, time, draws)


def bootstrap_needs(
    bootstraps: int, conditions: Names, size: DataSize = TYPICAL, rated: bool = False
) -> Needs:
    """Return the needs of a whole bootstrap, by the faster of its two ways."""
    rows = _rows(size, conditions, rated)
    time = bootstraps * size.features * (0.04 * rows + 8 * _count(conditions))
    if rows <= MOST_ROWS:
        time = min(time, 0.06 * rows**2 * (bootstraps + size.features))
    gb = 2e-8 * min(rows, MOST_ROWS) ** 2
    return _needs(size, conditions, time + 15 * _values(size), bootstraps, gb)


def univariate_needs(conditions: Names, size: DataSize = TYPICAL) -> Needs:
    """Return the needs of the univariate maps."""
    return _needs(size, conditions, 15 * _values(size), gb=1e-7 * size.features)
