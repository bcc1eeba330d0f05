"""The inner loops of k-means and of the consensus. P patterns, K clusters, B subsamples.

They wait for memory, not for arithmetic, so correlations are held as 16-bit integers. Their sums
are then exact, however often a pattern moves.
"""

import numpy as np

from natflow.methods._compiling import compiled

# A correlation of one.
ONE = 32_767
# Closeness is compared as an integer in these units, and lies within -4 and 1.
_FINE = 2**28
FARTHEST = -(2**31)
# Keeps rounding from passing a pattern back and forth between two centres.
_MARGIN = 256


@compiled
def round_gram(gram: np.ndarray, members: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out`` with the members' rows and columns of a Gram matrix, in units of 1 / ONE."""
    one = np.float32(ONE)
    picked = np.empty(len(members), np.float32)
    for i in range(len(members)):
        row, rounded = gram[members[i]], out[i]
        for j in range(len(members)):
            picked[j] = row[np.uintp(members[j])]
        for j in range(len(members)):
            rounded[j] = np.int16(min(max(np.rint(picked[j] * one), -one), one))


@compiled
def seed_labels(gram: np.ndarray, first: int, draws: np.ndarray) -> np.ndarray:
    """Greedy k-means++: each row of uniform ``draws`` offers candidates, and the best is a seed."""
    n = len(gram)
    nearest, labels, mass = gram[first].copy(), np.zeros(n, np.int32), np.empty(n, np.int64)
    for seed in range(len(draws)):
        total = 0
        for j in range(n):
            total += ONE + 1 - nearest[j]
            mass[j] = total
        best, most = 0, -ONE * n - 1
        for draw in draws[seed]:
            candidate, above = 0, n - 1
            while candidate < above:
                middle = (candidate + above) // 2
                if mass[middle] < draw * total:
                    candidate = middle + 1
                else:
                    above = middle
            row, gain = gram[candidate], np.int32(0)
            for j in range(n):
                gain = np.int32(gain + max(row[j], nearest[j]))
            if gain > most:
                best, most = candidate, int(gain)
        row = gram[best]
        for j in range(n):
            labels[j] = max(labels[j], np.int32((seed + 1) * (row[j] > nearest[j])))
            nearest[j] = max(row[j], nearest[j])
    return labels


@compiled
def add_rows(
    sums: np.ndarray, gram: np.ndarray, rows: np.ndarray, clusters: np.ndarray, signs: np.ndarray
) -> None:
    """Add rows with their signs to the (K, P) sums of their ``clusters``, which are sorted."""
    at = 0
    while at < len(rows):
        last = at
        while last + 1 < min(at + 4, len(rows)) and clusters[last + 1] == clusters[at]:
            last += 1
        # Four rows to a pass over the sum; where there are fewer, the spare ones get no weight.
        second, third = min(at + 1, last), min(at + 2, last)
        a, b, c, d = gram[rows[at]], gram[rows[second]], gram[rows[third]], gram[rows[last]]
        u, v = np.int16(signs[at]), np.int16(signs[second] * (last > at))
        w, x = np.int16(signs[third] * (last > at + 1)), np.int16(signs[last] * (last > at + 2))
        total = sums[clusters[at]]
        for j in range(len(total)):
            pair = np.int32(np.int16(u * a[j]) + np.int16(v * b[j]))
            total[j] += np.int32(pair + np.int16(w * c[j]) + np.int16(x * d[j]))
        at = last + 1


@compiled
def reassign(
    sums: np.ndarray, labels: np.ndarray, changed: np.ndarray, own: np.ndarray, rival: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pattern's nearest centre, and 1 - its squared distance from its present one.

    ``changed`` marks the clusters whose members changed. Two (P,) arrays last from call to call:
    ``own``, each pattern's entry in its cluster's sums, and ``rival``, a bound on its closeness to
    any other centre. Only a pattern that is no closer than that is held against all centres.
    """
    k, n = sums.shape
    sizes, totals = np.zeros(k, np.int64), np.zeros(k, np.int64)
    for j in range(n):
        if changed[labels[j]]:
            own[j] = sums[labels[j], j]
        sizes[labels[j]] += 1
        totals[labels[j]] += own[j]
    slopes, offsets = np.zeros(k, np.float32), np.full(k, 4 * _FINE, np.float32)
    for cluster in range(k):
        if sizes[cluster]:
            slopes[cluster] = 2 * _FINE / (ONE * sizes[cluster])
            offsets[cluster] = _FINE * (totals[cluster] / (ONE * sizes[cluster] ** 2))
        if changed[cluster]:
            row, slope, offset = sums[cluster], slopes[cluster], offsets[cluster]
            for j in range(n):
                # Maxima of integers, because a store under a condition is several times slower.
                value = np.int32(np.float32(row[j]) * slope - offset)
                is_own = labels[j] == np.int32(cluster)
                rival[j] = max(rival[j], np.int32(FARTHEST) if is_own else value)
    proposed, closeness = labels.copy(), np.empty(n)
    for j in range(n):
        best = np.int32(np.float32(own[j]) * slopes[labels[j]] - offsets[labels[j]])
        closeness[j] = best / _FINE
        lead = int(best) + _MARGIN
        if rival[j] > lead:
            runner_up = FARTHEST
            for cluster in range(k):
                if cluster != labels[j]:
                    other = np.int32(
                        np.float32(sums[cluster, j]) * slopes[cluster] - offsets[cluster]
                    )
                    runner_up = max(runner_up, min(int(other), lead))
                    if other > lead:
                        proposed[j], lead = cluster, int(other)
            rival[j] = runner_up
    return proposed, closeness


@compiled
def count_between(
    left: np.ndarray, right: np.ndarray, first: int, low: np.ndarray, high: np.ndarray
) -> int:
    """Count the pairs whose (B, P) labels match more than ``low`` and less than ``high`` times.

    The limits are given for some rows of pairs, and for the columns from the ``first`` row on.
    """
    found, width = 0, low.shape[1]
    together = np.empty(width, low.dtype)
    for i in range(len(low)):
        together[:] = 0
        for subsample in range(len(left)):
            label, others = left[subsample, first + i], right[subsample, first:]
            for j in range(width):
                together[j] += others[j] == label
        least, most = low[i], high[i]
        for j in range(width):
            found += (together[j] > least[j]) & (together[j] < most[j])
    return found
