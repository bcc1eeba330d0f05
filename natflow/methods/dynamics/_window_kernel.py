"""The inner loop of windowed ISC. S subjects, T volumes, F features."""

from functools import partial

import numpy as np

from natflow.methods._compiling import compiled


@partial(compiled, fastmath=True)
def add_squares(
    values: np.ndarray,
    scales: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    window: int,
    total: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Add to (F, T) ``squares`` the squared norm of the sum of the subjects' scaled windows.

    ``values`` and ``scales`` are flat, and each subject begins at their (F, S) ``starts``. Four are
    added at a time to spare memory traffic, and unsigned indices let the loop be vectorised.
    """
    n = np.uint64(len(total))
    for f in range(len(starts)):
        for lag in range(np.uint64(window)):
            for t in range(n):
                total[t] = -offsets[f, t]
            for s in range(0, starts.shape[1], 4):
                a, b, c, d = starts[f, s], starts[f, s + 1], starts[f, s + 2], starts[f, s + 3]
                for t in range(n):
                    total[t] += (
                        scales[a + t] * values[a + lag + t]
                        + scales[b + t] * values[b + lag + t]
                        + scales[c + t] * values[c + lag + t]
                        + scales[d + t] * values[d + lag + t]
                    )
            for t in range(n):
                squares[f, t] += total[t] * total[t]
