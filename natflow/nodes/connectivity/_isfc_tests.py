"""Inter-subject functional correlation (ISFC), tested and compared."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Count, Map, Positive, Rate, RunLabels
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SeriesStack, ahead_gb
from natflow.methods.connectivity._edges_or_map import MAX_REGIONS, Source
from natflow.methods.connectivity._isfc_contrast import (
    MOST_STRETCHES,
    isfc_contrast_in_blocks,
    stretch_counts,
)
from natflow.methods.connectivity._isfc_test import isfc_test_in_blocks
from natflow.nodes._rows import refusing
from natflow.nodes.resampling._people import Sample, is_paired, smallest_p
from natflow.nodes.resampling._thresholds import keep_significant

_REGIONS = DataSize(runs=20, volumes=300, features=400)
_SIMONY = (
    "Simony E, et al. (2016). Dynamic reconfiguration of the default mode network during "
    "narrative comprehension. Nature Communications 7:12141."
)
# Stretches are counted in volumes of this many seconds if the TR is not known.
_USUAL_TR = 2.0


def _n_values(size: DataSize) -> float:
    """Return the number of edges, or that of features where only a seed map fits."""
    return size.features**2 / 2 if size.features <= MAX_REGIONS else size.features


def _held_gb(size: DataSize) -> float:
    """Return the memory for the series: all for edges, and a block for a seed map."""
    block_gb = 0.2 + ahead_gb(size.runs * size.volumes, size.features)
    return 0.15 + (2.5 * size.gb if size.features <= MAX_REGIONS else block_gb)


def _test_needs(draws: int, size: DataSize = _REGIONS) -> Needs:
    values = _n_values(size)
    work = size.volumes * (2 * values + 5 * size.runs * size.features)
    return Needs(_held_gb(size) + 1e-9 * values * (200 + 2 * size.runs), 0.02 + draws * work / 2e12)


def _contrast_needs(draws: int, size: DataSize = _REGIONS) -> Needs:
    values, rows = _n_values(size), 2 * (size.runs + min(size.volumes / 10, MOST_STRETCHES))
    gb = 2 * _held_gb(size) + 1e-9 * values * (200 + 16 * rows)
    return Needs(gb, 0.05 + size.gb + draws * values * (rows + 300) / 3e11)


def _counted(p: np.ndarray, alpha: float, seed_mask: Any) -> str:
    noun = "edges" if seed_mask is None else "features"
    return f"{(p <= alpha).sum():,} of {np.isfinite(p).sum():,} {noun}"


@step(
    {
        "isfc": DrawnMap("A value per edge, as in ``numpy.triu_indices(n, 1)``, or a seed map."),
        "statistic": MapOutput("The mean ISFC of pairs of subjects, over its standard error."),
        "p": MapOutput("Two-sided family-wise p-values."),
        "significant": MapOutput("True where p is at most alpha."),
        "thresholded": DrawnMap("ISFC, 0 where it is not significant."),
        "about": "The result and the method in words.",
    },
    needs=_test_needs,
)
def isfc_test(
    series: SeriesStack,
    seed_mask: Map | None = None,
    draws: Count = 1000,
    alpha: Rate = 0.05,
    scaled: bool = True,
    seed: int = 0,
) -> Outputs:
    """Find which regions of one subject go with other regions of the other subjects.

    Parameters
    ----------
    series
        Each subject's series of one condition; at most 2,000 features, unless there is a seed.
    seed_mask
        Test a seed's map instead of all edges. It marks the seed's features; see ``region_mask``.
    draws
        How often each subject's whole run is shifted circularly.
    alpha
        The family-wise error rate.
    scaled
        Divide each edge by its standard error before taking the largest. Without this, edges
        between a region that follows the stimulus and one that does not are found too often.
    seed
        Seed of the draws.

    Examples
    --------
    >>> flow.add(nodes.isfc_test(draws=200), series=flow.runs.of("part1"))
    """
    with refusing():
        source = Source(series.reading_ahead(), series.shape)
        test = isfc_test_in_blocks(source, seed_mask, draws, scaled, seed)
    seeded = " A seed's series was the mean of its features' z-scored series."
    about = {
        "finding": f"ISFC differs from zero at {_counted(test.p, alpha, seed_mask)} in "
        f"{series.shape[0]} people (family-wise p ≤ {alpha:g}). It is about these people and "
        "this stimulus.",
        "methods": "Inter-subject functional correlation (ISFC; Simony et al., 2016) was the "
        "correlation of each subject's series with the mean of the other subjects' z-scored series "
        "elsewhere, symmetrised and averaged over subjects. The mean ISFC of pairs of subjects"
        + ", divided by its standard error (Bartlett's formula),"
        * scaled
        + f" was tested against {draws:,} circular shifts of each subject's whole run (two-sided), "
        "and the largest value of each draw gave family-wise p-values."
        + seeded
        * (seed_mask is not None),
        "references": [_SIMONY],
        "n_subjects": series.shape[0],
    }
    significant = test.p <= alpha
    kept = keep_significant(test.isfc, significant)
    return {**vars(test), "significant": significant, "thresholded": kept, "about": AsJson(about)}


def _people(series: SeriesStack, labels: Sequence[dict[str, Any]]) -> Sample:
    """Return the subjects' places in a stack, by name."""
    names = [run["subject"] for run in labels] or map(str, range(series.shape[0]))
    return Sample({name: np.array(place) for place, name in enumerate(names)}, "", bool(labels))


def _source(series: SeriesStack, people: Sample) -> Source:
    if len(people.rows) < 3:
        raise InputError(f"isfc_contrast: each side needs 3 subjects, not {len(people.rows)}")
    stack = SeriesStack([series.paths[int(place)] for place in people.rows.values()])
    return Source(stack.reading_ahead(), stack.shape)


def _contrast_methods(paired: bool, two_stimuli: bool, draws: int, stretch: int | None) -> str:
    sides = "Conditions" if paired or two_stimuli else "Groups"
    how = "paired t, by {:,} sign flips" if paired else "Welch's t, by {:,} permutations"
    stretches = (
        f" To generalise over stimuli, each condition was also cut into stretches of {stretch} "
        "volumes or more, whose ISFC was permuted between the conditions (Welch's t)."
    )
    return (
        f"{sides} were compared on the mean ISFC of pairs of their "
        f"own subjects. The subjects' jackknife pseudo-values were tested ({how.format(draws)}, "
        "two-sided), and the largest t of each draw gave family-wise p-values."
    ) + stretches * bool(stretch)


@step(
    {
        "effect": DrawnMap("First minus second, in the mean ISFC of pairs of subjects."),
        "statistic": MapOutput("The paired t, or Welch's t, of the subjects' pseudo-values."),
        "p": MapOutput("Two-sided family-wise p-values over people, for these very stimuli."),
        "p_stretches": MapOutput("The same over stretches of two stimuli; NaN if not tested."),
        "significant": MapOutput("True where p is at most alpha."),
        "thresholded": DrawnMap("The effect, 0 where it is not significant."),
        "about": "The result and the method in words.",
    },
    needs=_contrast_needs,
)
def isfc_contrast(
    first: SeriesStack,
    second: SeriesStack,
    seed_mask: Map | None = None,
    draws: Count = 5000,
    alpha: Rate = 0.05,
    stretch: Positive = 60.0,
    tr: Positive | None = None,
    paired: bool | None = None,
    seed: int = 0,
    runs: RunLabels | None = None,
) -> Outputs:
    """Find where ISFC differs between two conditions, or between two groups.

    The test is paired if both inputs have the same people. Each side's ISFC comes from its own
    subjects alone.

    Parameters
    ----------
    first, second
        Each subject's series of one condition.
    seed_mask
        Compare a seed's maps instead of all edges. It marks the seed's features.
    draws
        Sign flips or permutations.
    alpha
        The family-wise error rate.
    stretch
        Seconds. Two conditions are also compared over stretches of at least this length.
    tr
        Seconds between volumes; stretches take it as 2 if it is not known.
    paired
        Needed only outside a Flow, where it is not known whose the series are.
    seed
        Seed of the draws.
    runs
        Whose each series is. A Flow sets it.

    Examples
    --------
    >>> contrast = nodes.isfc_contrast(draws=200)
    >>> flow.add(contrast, first=flow.runs.of("part1"), second=flow.runs.of("part2"))
    """
    labels = [(runs or {}).get(name, ()) for name in ("first", "second")]
    one, other = _people(first, labels[0]), _people(second, labels[1])
    with refusing():
        paired = is_paired(one, other, paired)
        conditions = {run["condition"] for side in labels for run in side}
        two_stimuli = len(conditions) > 1 if all(labels) else paired
        volumes = max(2, round(stretch / (tr or _USUAL_TR))) if two_stimuli else None
        sources = _source(first, one), _source(second, other)
        test = isfc_contrast_in_blocks(*sources, paired, seed_mask, volumes, draws, seed)
    significant, sizes = test.p <= alpha, [len(one.rows), len(other.rows)][: 2 - paired]
    over_stretches = np.full(len(test.p), np.nan) if test.p_stretches is None else test.p_stretches
    counts = stretch_counts([first.shape[1], second.shape[1]], volumes)
    n_general = int((significant & (over_stretches <= alpha)).sum()) if counts else None
    scope = "these two stimuli" if two_stimuli else "this stimulus"
    finding = (
        f"ISFC differs at {_counted(test.p, alpha, seed_mask)} in {' and '.join(map(str, sizes))} "
        f"people (family-wise p ≤ {alpha:g}). The test generalises over people, for {scope} only."
    )
    if counts and significant.any():
        finding += (
            f" Of those, {n_general:,} also differ over {counts[0]} and {counts[1]} stretches of "
            "the stimuli, as a claim about their kinds needs."
        )
    elif two_stimuli and significant.any():
        finding += " The runs are too short for a test over stretches of the stimuli."
    if (least := smallest_p(sizes, False, True, draws)) > alpha:
        one.notices.append(f"So few people or draws give no p below about {least:.2g}.")
    about = {
        "finding": finding,
        "methods": _contrast_methods(paired, two_stimuli, draws, volumes if counts else None),
        "notices": one.notices,
        "references": [_SIMONY],
        "n_subjects": sizes[0] if paired else sizes,
        "n_also_over_stretches": n_general,
    }
    return {
        "effect": test.difference,
        "statistic": test.statistic,
        "p": test.p,
        "p_stretches": over_stretches,
        "significant": significant,
        "thresholded": keep_significant(test.difference, significant),
        "about": AsJson(about),
    }
