"""Does ISC differ between two conditions, or two groups? Statistic and p together."""

import math
from dataclasses import replace

import numpy as np

from natflow.interfaces._kinds import Count, Positive, Rate, RunLabels
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, MapOutput, Outputs
from natflow.interfaces._step import step
from natflow.io._blocks import SeriesStack
from natflow.methods.correlation._contrast import (
    ENOUGH_STRETCHES,
    USUAL_TR,
    contrast_test,
    stretch_lengths,
)
from natflow.methods.correlation._groups import FEWEST_IN_GROUP, permuted_groups
from natflow.methods.correlation._isc_difference import family_wise_p
from natflow.nodes._rows import refusing
from natflow.nodes.correlation import _wording
from natflow.nodes.correlation._differences import difference_needs, group_needs
from natflow.nodes.correlation._needs import PRODUCTS_PER_MINUTE, permuted_products
from natflow.nodes.resampling._thresholds import keep_significant

_OUTPUTS = {
    "difference": DrawnMap("Mean pairwise ISC in the first minus that in the second."),
    "statistic": MapOutput("The t of the subjects' jackknife pseudo-values."),
    "p": MapOutput("Two-sided family-wise p-values, over people."),
    "significant": MapOutput("True where p is at most alpha."),
    "thresholded": DrawnMap("The difference, 0 where it is not significant."),
    "about": "The result and the method in words.",
}


def _tested(difference: np.ndarray, t: np.ndarray, p: np.ndarray, alpha: float) -> Outputs:
    maps = {"difference": difference, "statistic": t, "p": p, "significant": p <= alpha}
    return maps | {"thresholded": keep_significant(difference, p <= alpha)}


def _where(p: np.ndarray, alpha: float) -> str:
    return (
        f"at {(p <= alpha).sum():,} of {np.isfinite(p).sum():,} features (family-wise p ≤ "
        f"{alpha:g}, over people)"
    )


def _labels(runs: RunLabels | None, key: str) -> list[list[str]]:
    """Return both inputs' subjects, conditions or groups, or nothing if they are not known."""
    known = [(runs or {}).get(side, []) for side in ("first", "second")]
    return [[run[key] for run in side] for side in known] if all(known) else []


def _titles(runs: RunLabels | None, key: str) -> list[str]:
    names = [set(side) for side in _labels(runs, key)]
    if names and names[0] != names[1] and all(len(side) == 1 and all(side) for side in names):
        return [side.pop() for side in names]
    return [f"the {side} {key}" for side in ("first", "second")]


def _paired(
    first: SeriesStack, second: SeriesStack, runs: RunLabels | None
) -> tuple[SeriesStack, SeriesStack, list[str]]:
    """Return the series of those who have both conditions, in one order, and a notice of others."""
    subjects = _labels(runs, "subject")
    shared = [name for name in subjects[0] if name in subjects[1]] if subjects else []
    if (n := len(shared) if subjects else first.shape[0]) < FEWEST_IN_GROUP:
        raise ValueError(
            f"needs three or more subjects in both 'first' and 'second', but has {n}; to compare "
            "different people, use isc_groups"
        )
    if not subjects:
        return first, second, []
    one, other = (
        SeriesStack([stack.paths[names.index(name)] for name in shared])
        for stack, names in zip((first, second), subjects, strict=True)
    )
    alone = ", ".join(sorted({*subjects[0]} ^ {*subjects[1]}))
    return one, other, [f"Left out for lack of one condition: {alone}."] * bool(alone)


def _too_few(arrangements: int, draws: int, alpha: float) -> list[str]:
    least = 1 / min(arrangements, draws + 1)
    return [f"So few people or draws give no p below about {least:.2g}."] * (least > alpha)


def _contrast_needs(draws: int, size: DataSize = TYPICAL) -> Needs:
    needs = difference_needs(size=replace(size, volumes=2 * size.volumes))
    products = permuted_products(size.runs + size.volumes / 8, size.features, draws)
    return replace(needs, gb=needs.gb + 0.3, minutes=needs.minutes + products / PRODUCTS_PER_MINUTE)


@step(
    _OUTPUTS | {"p_stretches": MapOutput("Family-wise p-values over stretches of the stimuli.")},
    needs=_contrast_needs,
)
def isc_contrast(
    first: SeriesStack,
    second: SeriesStack,
    tr: Positive | None = None,
    draws: Count = 10_000,
    alpha: Rate = 0.05,
    seed: int = 0,
    runs: RunLabels | None = None,
    num_threads: int = 1,
) -> Outputs:
    """Test where the same subjects' ISC differs between two conditions.

    Any two clips differ somewhere, so ``p`` is about these clips alone. A claim about their kinds
    needs at least ``p_stretches`` as well.

    Parameters
    ----------
    first, second
        Each subject's series in each condition. Outside a Flow, in the same order.
    tr
        Repetition time in seconds, for stretches of 30 to 60 s; 2 if unknown. A Flow sets it.
    draws
        Sign flips of the subjects, and permutations of the stretches.
    alpha
        The family-wise error rate.
    seed
        Seed of the draws.
    runs
        Each series' subject, condition and group. A Flow sets it.

    Examples
    --------
    >>> test = nodes.isc_contrast(draws=1000)
    >>> flow.add(test, first=flow.runs.of("part1"), second=flow.runs.of("part2"))
    """
    with refusing():
        first, second, notices = _paired(first, second, runs)
        found = contrast_test(first, second, tr or USUAL_TR, draws, seed, num_threads)
    (one, other), volumes = _titles(runs, "condition"), (first.shape[1], second.shape[1])
    finding = (
        f"In these two clips, ISC differed between {one} and {other} {_where(found.p, alpha)}."
    )
    by_zpf = volumes[0] == volumes[1]
    methods = [_wording.pair_methods(one, other, by_zpf), _wording.flip_methods(draws, alpha)]
    if lengths := stretch_lengths(volumes, (tr or USUAL_TR,) * 2):
        both = (np.fmax(found.p, np.nan_to_num(found.p_stretches, nan=1)) <= alpha).sum()
        finding += f" At {both:,} of them it also held over stretches of the clips."
        methods.append(_wording.stretch_methods(f"{lengths[0]} volumes", draws, alpha))
        notices += [_wording.FEW_STRETCHES] * (min(volumes) // lengths[0] < ENOUGH_STRETCHES)
    else:
        finding += " They are too short to test whether it holds for other material."
    about = {
        "finding": finding,
        "methods": " ".join(methods),
        "references": [_wording.ZPF] * by_zpf,
        "notices": notices + _too_few(2 ** (first.shape[0] - 1), draws, alpha),
    }
    tested = _tested(found.difference, found.t, found.p, alpha)
    return tested | {"p_stretches": found.p_stretches, "about": AsJson(about)}


def _groups_needs(draws: int, size: DataSize = TYPICAL) -> Needs:
    return group_needs(draws, replace(size, runs=2 * size.runs))


@step(_OUTPUTS, needs=_groups_needs)
def isc_groups(
    first: SeriesStack,
    second: SeriesStack,
    draws: Count = 10_000,
    alpha: Rate = 0.05,
    seed: int = 0,
    runs: RunLabels | None = None,
    num_threads: int = 1,
) -> Outputs:
    """Test where two groups of people differ in how closely their own members agree.

    Parameters
    ----------
    first, second
        Each group's series of one condition, with three subjects or more.
    draws
        Permutations of the subjects.
    alpha
        The family-wise error rate.
    seed
        Seed of the draws.
    runs
        Each series' subject, condition and group. A Flow sets it.

    Examples
    --------
    >>> film = flow.runs.of("part1")
    >>> people = [run.subject for run in film.runs]
    >>> flow.add(nodes.isc_groups(), first=film.of(*people[:3]), second=film.of(*people[3:]))
    """
    m, n, subjects = first.shape[0], second.shape[0], _labels(runs, "subject")
    with refusing():
        if subjects and (shared := sorted({*subjects[0]} & {*subjects[1]})):
            raise ValueError(
                f"'first' and 'second' need different people, but both have {shared[0]}; to "
                "compare conditions, use isc_contrast"
            )
        if min(m, n) < FEWEST_IN_GROUP:
            raise ValueError(f"needs three or more subjects in each group, but has {m} and {n}")
        difference, t, extremes = permuted_groups(first, second, draws, seed, num_threads)
    (one, other), p = _titles(runs, "group"), family_wise_p(t, extremes)
    about = {
        "finding": f"For this stimulus, ISC differed between {one} and {other} {_where(p, alpha)}.",
        "methods": _wording.group_methods(one, other, draws, alpha),
        "notices": _too_few(math.comb(m + n, m) // (1 + (m == n)), draws, alpha),
    }
    return _tested(difference, t, p, alpha) | {"about": AsJson(about)}
