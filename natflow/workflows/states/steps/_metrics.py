"""Homogeneity, idiosyncrasy and dissimilarity, with their tests."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from natflow.interfaces._kinds import Array, Bounds, Count, FromTable, Positive, Rate
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.clustering._published_tests import published_tests, random_states
from natflow.methods.clustering._state_metrics import (
    by_draw,
    group_members,
    homogeneity,
    idiosyncrasy,
)
from natflow.methods.clustering._state_tests import (
    CourseTest,
    between_groups,
    fdr_family,
    within_groups,
)
from natflow.methods.connectivity._isfc import number_names
from natflow.methods.resampling._fdr import benjamini_hochberg
from natflow.workflows.states.steps._sequences import window_times
from natflow.workflows.states.steps._sizes import PANDAS_GB, WINDOWS

if TYPE_CHECKING:
    from pandas import DataFrame


def _metrics_needs(draws: int, size: DataSize = WINDOWS) -> Needs:
    gb = 1e-9 * draws * size.volumes * (200 + 6 * size.runs) + 3e-4 * (size.runs + size.volumes)
    return Needs(PANDAS_GB + gb)


@step(
    {
        "windows": "A row per metric, group and window, with its null and p.",
        "courses": "The same values, with a column per metric and group.",
        "means": "Each metric's mean over windows, with its null and p.",
        "null": "How often the null gives each homogeneity and idiosyncrasy.",
    },
    needs=_metrics_needs,
)
def state_metrics(
    labels: Array,
    subjects: list[str],
    window: Positive,
    step: Positive,
    groups: Sequence[str] = (),
    null: Sequence[Array] = (),
    against_everyone: bool = False,
    draws: Count = 998,
    fdr: Annotated[float, Bounds(0.0, 1.0, above=True)] = 0.05,
    seed: int = 0,
) -> Outputs:
    """Test groups' homogeneity and idiosyncrasy, and their dissimilarity, in each window.

    Parameters
    ----------
    labels
        Run x window states, from `fit_states`.
    subjects
        Each run's subject.
    window, step
        Seconds in a window, and from one window to the next.
    groups
        Each run's group; one group, all, if not given.
    null
        From `shifted_states`, starting at surrogate 0. Without it, the paper's tests are run.
    against_everyone
        Whether every run served as a reference. If not, a difference between groups must also be
        larger than in the shifted series, which costs power.
    draws
        Permutations of the groups, or the paper's sets of random labels.
    fdr
        Where p is small, groups are permuted until one window alone could pass this rate.
    seed
        Seed of the draws.
    """
    import pandas as pd

    labels, members = np.array(labels), group_members(groups, len(labels))
    if null:
        shifted, overlap = np.concatenate(null), max(1.0, window / step)
        guard = None if against_everyone else (shifted, overlap)
        tests = within_groups(labels, members, shifted, overlap) | between_groups(
            labels, members, number_names(subjects), draws=draws, fdr=fdr, seed=seed, guard=guard
        )
        clouds = [_cloud(shifted[1:, runs], group) for group, runs in members.items()]
    else:
        tests = published_tests(labels, members, draws, seed)
        clouds = [_cloud(random_states(labels[r], draws, seed), g) for g, r in members.items()]
    windows, means = [], []
    courses = {"time": (times := window_times(window, step, labels.shape[1]))}
    for (metric, group), test in tests.items():
        about = {"metric": metric, "group": group}
        outside = {} if null else {"outside_null": test.significant}
        windows.append(pd.DataFrame(about | {"time": times} | _by_window(test) | outside))
        means.append(about | _over_windows(test))
        courses[f"{metric}, {group}"] = test.values
    return {
        "windows": pd.concat(windows),
        "courses": pd.DataFrame(courses),
        "means": pd.DataFrame(means),
        "null": pd.concat(clouds),
    }


def _cloud(drawn: np.ndarray, group: str) -> "DataFrame":
    import pandas as pd

    values = {m.__name__: by_draw(m, drawn).ravel() for m in (homogeneity, idiosyncrasy)}
    return pd.DataFrame(values).value_counts(normalize=True).reset_index().assign(group=group)


def _by_window(test: CourseTest) -> dict[str, Any]:
    null = test.null if test.per_window else test.null[~np.isnan(test.null)]
    low, high = np.quantile(null, [0.025, 0.975], axis=0)
    return {"value": test.values, "null_low": low, "null_high": high, "p": test.p}


def _over_windows(test: CourseTest) -> dict[str, float]:
    return {
        "mean": np.nanmean(test.values),
        "tested": test.tested_mean,
        "null_mean": np.nanmean(test.null),
        "p": test.p_mean,
    }


@step({"windows": "The same table, with q and significant."}, needs=Needs(PANDAS_GB, small=True))
def significant_windows(windows: FromTable, fdr: Rate = 0.05) -> Outputs:
    """Mark the windows of each metric's course that pass a false discovery rate.

    Parameters
    ----------
    windows
        From `state_metrics`.
    fdr
        The false discovery rate: within each group for homogeneity, and over all the comparisons
        of groups for each other metric.
    """
    if "outside_null" in windows:
        return {"windows": windows.rename(columns={"outside_null": "significant"})}
    families = np.array([*map(fdr_family, windows["metric"], windows["group"])])
    q = windows["p"].astype(float).groupby(families).transform(benjamini_hochberg)
    return {"windows": windows.assign(q=q, significant=q <= fdr)}
