"""Two conditions' significant features, compared."""

import math


def shares_chi_squared(first: int, second: int, n: int) -> tuple[float, float]:
    """Return chi-squared, without Yates' correction, and p for two counts out of ``n`` each."""
    both = first + second
    if both in (0, 2 * n):
        return math.nan, math.nan
    statistic = 2 * n * (first - second) ** 2 / (both * (2 * n - both))
    return statistic, math.erfc(math.sqrt(statistic / 2))
