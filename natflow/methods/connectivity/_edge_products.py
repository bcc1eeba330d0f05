"""ISFC at a few edges, compiled. N runs, T volumes, R regions, E edges."""

import numpy as np

from natflow.methods._compiling import compiled
from natflow.methods._lanes import LANES, aligned_zeros, load, store, zeros


@compiled
def _multiply(
    own: np.ndarray,
    others: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    tiles: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill (E, N) ``out``, with 16 runs side by side in two (R, T, 16) tiles."""
    n_runs, n_volumes, n_regions = own.shape
    a, b = tiles[0], tiles[1]
    for start in range(0, n_runs, LANES):
        for t in range(n_volumes):
            for region in range(n_regions):
                for lane in range(min(LANES, n_runs - start)):
                    run = np.uintp(start + lane)
                    a[region, t, lane], b[region, t, lane] = (
                        own[run, t, region],
                        others[run, t, region],
                    )
        for edge in range(len(first)):
            i, j, total = first[edge] * n_volumes, second[edge] * n_volumes, zeros()
            for t in range(n_volumes):
                total += load(a, i + t) * load(b, j + t) + load(a, j + t) * load(b, i + t)
            store(out, (edge, start), total * 0.5)


def edge_products(
    own: np.ndarray, others: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Return the (N, E) entries of `symmetrised` for two (N, T, R) arrays, without the rest."""
    n_runs, n_volumes, n_regions = own.shape
    out = np.empty((len(first), n_runs + -n_runs % LANES), np.float32)
    _multiply(own, others, first, second, aligned_zeros(2, n_regions, n_volumes, LANES), out)
    return out[:, :n_runs].T
