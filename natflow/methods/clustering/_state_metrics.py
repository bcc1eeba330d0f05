"""How a group expresses states over time.

Shapes: N runs, M windows, K states, E edges, D draws. Labels are (N, M), NO_STATE where a run
has none.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from natflow.methods.clustering._kmeans import NO_STATE
from natflow.methods.resampling._draws import feature_blocks, permutation_draws


def expression(labels: np.ndarray, k: int) -> np.ndarray:
    """Return (N, M, K) float32 indicators of the state that each run is in."""
    return (labels[..., None] == np.arange(k)).astype(np.float32)


def state_counts(labels: np.ndarray) -> np.ndarray:
    """Return (M, K) counts of the runs in each state."""
    n_windows, bins = labels.shape[1], max(int(labels.max()), 0) + 2
    cells = labels.astype(np.intp) - NO_STATE + bins * np.arange(n_windows)
    return np.bincount(cells.ravel(), minlength=bins * n_windows).reshape(-1, bins)[:, 1:]


def _share(part: np.ndarray, whole: np.ndarray, least: int) -> np.ndarray:
    return part / np.where(whole >= least, whole, np.nan)


def homogeneity(labels: np.ndarray) -> np.ndarray:
    """Return the (M,) largest share of runs in one state; NaN if under two runs have a state."""
    counts = state_counts(labels)
    return _share(counts.max(axis=1), counts.sum(axis=1), 2)


def idiosyncrasy(labels: np.ndarray) -> np.ndarray:
    """Return the (M,) number of different states over the number of runs."""
    counts = state_counts(labels)
    return _share(np.count_nonzero(counts, axis=1), counts.sum(axis=1), 2)


def by_draw(metric: Callable[[np.ndarray], np.ndarray], labels: np.ndarray) -> np.ndarray:
    """Return the (D, M) homogeneity or idiosyncrasy of (D, N, M) labels."""
    return np.stack([metric(each) for each in labels])


def _split_counts(labels: np.ndarray, first: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each window's (states, D) counts of the runs inside and outside (D, N) masks."""
    masks = first.T.astype(np.float32)
    for column in labels.T:
        present = np.unique(column[column != NO_STATE])
        states = (present[:, None] == column).astype(np.float32)
        inside = states @ masks
        yield inside, states.sum(axis=1, keepdims=True) - inside


def dissimilarities(labels: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return the (D, M) dissimilarity between the runs in each (D, N) mask and the other runs.

    It is the Hungarian assignment cost over the size of the smaller group. With costs of 0 and
    1, the best assignment pairs off as many runs as it can within each state.
    """
    result = np.empty((len(first), labels.shape[1]))
    for window, (one, other) in enumerate(_split_counts(labels, first)):
        smaller = np.minimum(one.sum(axis=0), other.sum(axis=0)).astype(float)
        result[:, window] = 1 - _share(np.minimum(one, other).sum(axis=0), smaller, 1)
    return result


def idiosyncrasies(labels: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return the (D, M) idiosyncrasy of the runs in each (D, N) mask."""
    sides = _split_counts(labels, first)
    return np.column_stack([_share((one > 0).sum(axis=0), one.sum(axis=0), 2) for one, _ in sides])


def excess_disagreement(labels: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Return how much more often two runs differ in state inside each (D, N) mask than outside.

    It is idiosyncrasy on a finer scale than a count of states, and it does not depend on the
    groups' sizes. Returns (D, M).
    """

    def agreeing(counts: np.ndarray) -> np.ndarray:
        n = counts.sum(axis=0, dtype=float)
        return _share(np.einsum("kd,kd->d", counts, counts) - n, n * (n - 1), 2)

    return np.column_stack([agreeing(b) - agreeing(a) for a, b in _split_counts(labels, first)])


def permuted_groups(first: np.ndarray, units: np.ndarray, draws: range, seed: int) -> np.ndarray:
    """Return (D, N) masks like ``first``, in which whole units (people) have changed groups."""
    _, one_run, unit_of_run = np.unique(units, return_index=True, return_inverse=True)
    orders = permutation_draws(seed, "states/groups", draws, len(one_run))
    return first[one_run][orders][:, unit_of_run]


def group_members(groups: Sequence[str] | None, n_runs: int) -> dict[str, np.ndarray]:
    """Return each group's (N,) mask of runs; without groups there is one, called all."""
    names = np.array(groups or ["all"] * n_runs)
    return {group: names == group for group in dict.fromkeys(names.tolist())}


def in_film_order(labels: np.ndarray, k: int) -> np.ndarray:
    """Renumber states by the median window of their expression, so numbers follow the film."""
    windows = np.broadcast_to(np.arange(labels.shape[1]), labels.shape)
    middle = [np.median(windows[labels == state]) for state in range(k)]
    renumbered = np.append(np.argsort(np.argsort(middle, kind="stable")), NO_STATE)
    return renumbered[labels].astype(np.int16)


def state_means(isfc: np.ndarray, labels: np.ndarray, k: int, edges: np.ndarray) -> np.ndarray:
    """Return each state's (K, E) mean of the (N, M, E) ISFC; NaN outside ``edges``."""
    rows = isfc.reshape(labels.size, -1)
    means = np.full((k, rows.shape[1]), np.nan, np.float32)
    for state in range(k):
        members = np.flatnonzero(labels.ravel() == state)
        total, count = np.zeros((2, len(edges)))
        for batch in feature_blocks(len(members), 64):
            block = rows[members[batch]].take(edges, axis=1)
            missing = np.isnan(block)
            block[missing] = 0
            total += block.sum(axis=0)
            count += len(block) - missing.sum(axis=0, dtype=np.uint8)
        means[state, edges] = _share(total, count, 1)
    return means


def transition_counts(labels: np.ndarray, k: int) -> np.ndarray:
    """Return (K, K) counts of the changes from one state (row) to another (column)."""
    before, after = labels[:, :-1].astype(np.intp), labels[:, 1:]
    changes = (before != after) & (before != NO_STATE) & (after != NO_STATE)
    return np.bincount(before[changes] * k + after[changes], minlength=k * k).reshape(k, k)


def mean_by_person(values: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Average (N, ...) values over each person's runs; people are numbered from zero."""
    return np.stack([values[people == person].mean(axis=0) for person in range(people.max() + 1)])
