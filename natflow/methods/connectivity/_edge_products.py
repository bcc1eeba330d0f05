"""ISFC at a few edges, compiled. N runs, T volumes, R regions, E edges."""

import numpy as np

from natflow.methods._compiling import compiled


@compiled
def edge_products(
    own: np.ndarray, others: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Return the (N, E) entries of `symmetrised` for two (N, T, R) arrays, without the rest."""
    n_runs, n_volumes, n_regions = own.shape
    values = np.empty((n_runs, len(first)), np.float32)
    # Eight runs side by side fill a vector register, and their regions stay in the nearest cache.
    a = np.zeros((n_regions, n_volumes * 8), np.float32)
    b, products = a.copy(), a[0].copy()
    for start in range(0, n_runs, 8):
        width = min(8, n_runs - start)
        for run in range(width):
            for t in range(n_volumes):
                for region in range(n_regions):
                    a[region, 8 * t + run] = own[start + run, t, region]
                    b[region, 8 * t + run] = others[start + run, t, region]
        for edge in range(len(first)):
            i, j = first[edge], second[edge]
            for x in range(len(products)):
                products[x] = a[i, x] * b[j, x] + a[j, x] * b[i, x]
            for run in range(width):
                total = np.float32(0)
                for t in range(n_volumes):
                    total += products[8 * t + run]
                values[start + run, edge] = np.float32(0.5) * total
    return values
