"""What a reader of the states report must be warned of."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from natflow.methods.clustering._state_tests import MOST_PERMUTATIONS
from natflow.report._findings import ReportInputs
from natflow.workflows.states._settings import StatesSettings


def states_warnings(results: ReportInputs, settings: StatesSettings) -> Iterator[str]:
    """Yield what the tests cannot show."""
    plan = results.fact("plan")
    n_windows, groups = plan["n_windows"], set(plan["groups"])
    if settings.as_published:
        yield (
            "These are the paper's tests, which find effects in data that have none: random "
            "labels ignore that runs share a reference, shuffling ignores autocorrelation, and a "
            "person's runs are not independent. Use them for replication only."
        )
    if plan["second_fit"]:
        yield (
            f"The states are those of ISFC against {plan['reference']}, as --reference asks. A "
            "reference group looks more uniform than it is, so do not compare groups by eye in the "
            "picture of states along the film. The groups' metrics, tests and key edges come from "
            "a second fit against everyone (tables/states_against_everyone.tsv)."
        )
    elif plan["reference"] != "all" and len(groups) > 1:
        yield (
            f"{plan['reference']} is the reference group, which makes it more homogeneous than "
            "the others even if the groups are alike."
        )
    if len(groups) > 1 and not settings.as_published:
        yield from _too_few_people(plan, settings.fdr)
    if 1 / (settings.draws + 1) > (level := min(settings.alpha, settings.fdr)):
        yield f"{settings.draws:,} draws cannot reach a threshold of {level:g}; raise --draws."
    if (
        "tables/regressors.tsv" in results
        and not settings.as_published
        and 1 / n_windows > settings.alpha
    ):
        yield (
            f"{n_windows} windows allow too few shifts for a correlation with a regressor to reach "
            f"p = {settings.alpha:g}; shorten --step."
        )


def _too_few_people(plan: dict[str, Any], fdr: float) -> Iterator[str]:
    """Few people can be dealt into groups in few ways, which sets a floor under p."""
    sizes = sorted(
        Counter(dict(zip(plan["subjects"], plan["groups"], strict=True)).values()).values()
    )
    one, other = sizes[:2]
    # Groups of one size can swap places, which leaves their dissimilarity as it is.
    ways = min(math.comb(one + other, one) // (1 + (one == other)), MOST_PERMUTATIONS)
    least = math.ceil(math.comb(len(sizes), 2) * plan["n_windows"] / (ways * fdr))
    if least > plan["n_windows"]:
        yield f"Groups of {one} and {other} people are too small to show a significant difference."
    elif least > max(1, plan["window"] / plan["step"]):
        yield (
            f"With groups of {one} and {other} people, a difference between them can be "
            f"significant only if {least} windows or more show one."
        )
