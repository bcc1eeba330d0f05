"""Linking people's sequences of states to their scores."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from natflow.interfaces._kinds import Array, FromNpz, Positive
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import AsNpz, Outputs
from natflow.interfaces._step import step
from natflow.methods.clustering._state_metrics import expression, mean_by_person
from natflow.methods.connectivity._isfc import number_names
from natflow.methods.correlation._isc import unit_series
from natflow.methods.decomposition._pls import (
    LatentVariables,
    lv_p_values,
    score_pls,
    score_pls_bootstrap,
    score_pls_null,
)
from natflow.workflows.states.steps._sequences import window_times

if TYPE_CHECKING:
    from pandas import DataFrame


@step({"data": "The state expression and scores of those who have all scores."}, needs=Needs(0.3))
def state_expression(
    labels: Array,
    subjects: list[str],
    window: Positive,
    step: Positive,
    participants: Path,
    columns: list[str],
    groups: Sequence[str] = (),
    included: Sequence[str] = (),
    by_run: bool = False,
) -> Outputs:
    """Pair each person's expression of the states over time with their scores.

    Parameters
    ----------
    labels
        Run x window states, from `fit_states`.
    subjects
        Each run's subject.
    window, step
        Seconds in a window, and from one window to the next.
    participants
        The table of subjects' scores.
    columns
        The scores.
    groups
        Each run's group. It changes nothing; ``included`` chooses the people.
    included
        The subjects to use; all if not given.
    by_run
        Give a row to each run, instead of each person.
    """
    from natflow.study._participants import read_participants

    names, scores = np.array(subjects), read_participants(participants).scores(subjects, columns)
    runs = np.isin(names, included or names) & ~np.isnan(scores).any(axis=1)
    rows = np.arange(runs.sum()) if by_run else number_names(names[runs].tolist())
    first_runs = np.flatnonzero(runs)[np.unique(rows, return_index=True)[1]]
    data = AsNpz(
        expression=mean_by_person(expression(labels[runs], int(labels.max()) + 1), rows),
        scores=scores[first_runs],
        subjects=names[first_runs],
        columns=np.array(columns),
        times=window_times(window, step, labels.shape[1]),
    )
    return {"data": data}


class _Modes:
    """The PLS of (people, window x state) expression, without the cells where nobody differs."""

    def __init__(self, data: dict[str, np.ndarray]) -> None:
        self.varies = np.ptp(data["expression"], axis=0) > 0
        self.brain, self.scores = data["expression"][:, self.varies], data["scores"]
        # People who all pass through the same states leave no mode to find.
        none = LatentVariables(np.empty((len(data["columns"]), 0)), np.empty(0), np.empty((0, 0)))
        self.lvs = score_pls(self.brain, self.scores) if self.varies.any() else none

    def table(self, what: str, names: np.ndarray, **values: np.ndarray) -> "DataFrame":
        """Return a row per LV and name, from (names, L) values."""
        import pandas as pd

        n_lvs = len(self.lvs.singular)
        about = {"lv": np.arange(n_lvs).repeat(len(names)) + 1, what: np.tile(names, n_lvs)}
        return pd.DataFrame(about | {name: each.T.ravel() for name, each in values.items()})


@step(
    {
        "lvs": "The singular value, share explained and permutation p of each mode.",
        "weights": "Each person's latent weights.",
        "courses": "Each state's salience over time, in the first mode.",
    },
    needs=Needs(0.3),
)
def state_pls(data: FromNpz, draws: int = 998, seed: int = 0) -> Outputs:
    """Find modes in which state expression and scores covary, and test them by permutation.

    Parameters
    ----------
    data
        From `state_expression`.
    draws
        Permutations of the people.
    seed
        Seed of the permutations.
    """
    import pandas as pd

    modes = _Modes(data)
    lvs, null = modes.lvs, score_pls_null(modes.brain, modes.scores, range(draws), seed)
    summary = {
        "lv": np.arange(len(lvs.singular)) + 1,
        "singular_value": lvs.singular,
        "explained": lvs.explained,
        "p": lv_p_values(lvs.singular, null),
    }
    brain, scores = (unit_series(x)[0] * np.sqrt(len(x) - 1) for x in (modes.brain, modes.scores))
    weights = modes.table(
        "subject",
        data["subjects"],
        isfc_weight=brain @ np.nan_to_num(lvs.brain).T,
        score_weight=scores @ lvs.design,
    )
    saliences = np.zeros(modes.varies.shape)
    saliences[modes.varies] = lvs.brain[:1].ravel()
    courses = pd.DataFrame(saliences).rename(columns=lambda state: f"state {state + 1}")
    courses.insert(0, "time", data["times"])
    return {"lvs": pd.DataFrame(summary), "weights": weights, "courses": courses}


@step(
    {
        "scores": "The scores' saliences, with 95% intervals.",
        "states": "The salience and bootstrap ratio of each state and window.",
    },
    needs=Needs(0.4),
)
def state_pls_bootstrap(data: FromNpz, draws: int = 998, seed: int = 0) -> Outputs:
    """Give those modes' saliences, and their stability over bootstraps of people.

    Parameters
    ----------
    data
        From `state_expression`.
    draws
        Bootstrap samples of the people; 0 for none.
    seed
        Seed of the samples.
    """
    modes = _Modes(data)
    lvs, (windows, states) = modes.lvs, np.nonzero(modes.varies)
    scores = modes.table("name", data["columns"], salience=lvs.design)
    cells = modes.table("state", states + 1, salience=lvs.brain.T)
    cells.insert(2, "time", np.tile(data["times"][windows], len(lvs.singular)))
    if draws and lvs.singular.size:
        ratios, designs = score_pls_bootstrap(
            modes.brain, modes.scores, lvs.design, range(draws), seed
        )
        low, high = np.quantile(designs, [0.025, 0.975], axis=0)
        scores = scores.assign(low=low.T.ravel(), high=high.T.ravel())
        cells["bootstrap_ratio"] = ratios.ravel()
    return {"scores": scores, "states": cells}
