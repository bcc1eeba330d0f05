"""What is decoded from an excerpt: its activation pattern, connectivity and voxel series.

Shapes: T volumes, L of them in an excerpt, F features, E excerpts of a run, R regions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from natflow.methods.decoding._excerpts import Excerpts, mixes_classes
from natflow.methods.resampling._draws import feature_blocks
from natflow.methods.spaces._averaging import standard_scores

_VALUES_PER_BLOCK = 4_000_000
# With less of the run between events than this, rest cannot be told from the events' mean.
_LEAST_REST = 0.1
# Events of no length fill this much of a run, for that purpose.
_INSTANT_SECONDS = 1.0


@dataclass(frozen=True)
class RunPatterns:
    """A run's activation patterns, before they are put on one scale with the study's others.

    Attributes
    ----------
    effect : (E, F) array
    spread : (F,) array
        The standard deviation of each series; NaN where it is flat or has missing values.
    against_rest : bool
        Whether the effects are differences from rest, or else levels that still need a baseline.
    """

    effect: np.ndarray
    spread: np.ndarray
    against_rest: bool


def _spread(series: np.ndarray) -> np.ndarray:
    blocks = feature_blocks(series.shape[1], _VALUES_PER_BLOCK // len(series))
    with np.errstate(invalid="ignore"):
        # Taking the first volume off leaves a flat series exactly zero, whatever its level.
        spreads = [(series[:, b] - series[0, b]).std(axis=0, dtype=float) for b in blocks]
    spread = np.concatenate(spreads)
    return np.where(spread > 0, spread, np.nan)


def piece_patterns(
    series: np.ndarray, starts: Sequence[int], lengths: Sequence[int]
) -> RunPatterns:
    """Return the patterns of stretches of a run without events: box-cars' betas are means."""
    means = [
        series[start : start + length].mean(axis=0, dtype=float)
        for start, length in zip(starts, lengths, strict=True)
    ]
    return RunPatterns(np.array(means), _spread(series), against_rest=False)


def leaves_rest(
    onsets: Sequence[float], durations: Sequence[float], n_volumes: int, tr: float
) -> bool:
    """Tell whether enough of a run lies between its events to measure them against."""
    times = np.arange(n_volumes) * tr
    starts = np.asarray(onsets)[:, None]
    ends = starts + np.maximum(np.asarray(durations), _INSTANT_SECONDS)[:, None]
    return bool(((times < starts) | (times >= ends)).all(axis=0).mean() >= _LEAST_REST)


def event_patterns(
    series: np.ndarray,
    onsets: Sequence[float],
    durations: Sequence[float],
    regressors: Sequence[int],
    tr: float,
    hrf: str | None = "spm",
) -> RunPatterns:
    """Fit one GLM to a (T, F) run, with a regressor for each excerpt.

    Parameters
    ----------
    onsets, durations : sequence
        Seconds, of all the run's events.
    regressors : sequence
        The excerpt that each event is, 0 .. E - 1. Other events have negative numbers, and share
        a regressor if they share the number.
    """
    from natflow.methods.series._glm import event_design, fit_glm

    has_rest = leaves_rest(onsets, durations, len(series), tr)
    drift = np.linspace(-1, 1, len(series))[:, None] if has_rest else None
    lengths = np.maximum(durations, 0 if hrf else tr)
    design = event_design(onsets, lengths, regressors, len(series), tr, hrf=hrf, nuisance=drift)
    contrasts = np.array([design.contrast({e: 1}) for e in range(max(regressors) + 1)])
    if has_rest:
        # A brief event's regressor stays far below one; its effect is the peak of its response.
        contrasts *= design.matrix.max(axis=0).clip(0, 1)
    else:
        # Adding the constant gives the level that the signal settles at, which is well defined.
        contrasts[:, -1] = 1
    return RunPatterns(fit_glm(series, design, contrasts).effect, _spread(series), has_rest)


def baseline_rows(excerpts: Excerpts, run: int, is_level: np.ndarray) -> np.ndarray:
    """Return the excerpts whose mean stands in for rest in a run that has none.

    They are the run's own if it holds two classes, and otherwise its group's. If each group has a
    single class, that would remove the difference between classes, so they are everyone's.
    """
    own = excerpts.runs == run
    if np.unique(excerpts.labels[own]).size > 1:
        return own
    if mixes_classes(excerpts.labels, excerpts.groups):
        return is_level & (excerpts.groups == excerpts.groups[own][0])
    return is_level


def voxel_series(window: np.ndarray) -> np.ndarray:
    """Return an (L, F) window as the CNN's (F, L) z-scores; all NaN if flat or incomplete."""
    scores = standard_scores(window).T
    scores[np.isnan(scores).any(axis=1)] = np.nan
    return scores


def connectivity_patterns(
    series: np.ndarray, regions: np.ndarray, starts: Sequence[int], lengths: Sequence[int]
) -> np.ndarray:
    """Return (E, R (R - 1) / 2) correlations between regions' means within each excerpt.

    ``regions`` holds each feature's region, or -1.
    """
    from scipy.sparse import csr_array

    inside = np.flatnonzero(regions >= 0)
    n_regions = int(regions.max()) + 1
    ones = np.ones(len(inside))
    members = csr_array((ones, (regions[inside], inside)), shape=(n_regions, len(regions)))
    rows = feature_blocks(len(series), _VALUES_PER_BLOCK // series.shape[1])
    sums = np.vstack([(members @ np.nan_to_num(series[block].T)).T for block in rows])
    upper = np.triu_indices(n_regions, 1)
    patterns = np.empty((len(starts), len(upper[0])), np.float32)
    for row, (start, length) in enumerate(zip(starts, lengths, strict=True)):
        scores = standard_scores(sums[start : start + length])
        patterns[row] = (scores.T @ scores / length)[upper]
    return patterns


def spatial_tiles(coordinates: np.ndarray, halvings: int) -> np.ndarray:
    """Cut (F, 3) points into compact tiles of equal size, halving each along its longest side."""
    tiles = [np.arange(len(coordinates))]
    for _ in range(halvings):
        ordered = [
            tile[np.argsort(coordinates[tile, np.ptp(coordinates[tile], axis=0).argmax()])]
            for tile in tiles
        ]
        tiles = [half for tile in ordered for half in np.array_split(tile, 2) if half.size]
    labels = np.empty(len(coordinates), np.intp)
    for number, tile in enumerate(tiles):
        labels[tile] = number
    return labels
