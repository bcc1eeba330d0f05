"""Random draws, permutation tests and thresholds."""
