"""Each run's states over time."""

from collections.abc import Sequence

import numpy as np

from natflow.interfaces._kinds import Array, Positive
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.clustering._state_metrics import transition_counts
from natflow.workflows.states.steps._sizes import PANDAS_GB


def window_times(window: float, step: float, n_windows: int) -> np.ndarray:
    """Return the middle of each window, in seconds."""
    return window / 2 + step * np.arange(n_windows)


@step(
    {
        "sequences": "Each run's state, from 1, in each window.",
        "transitions": "How often each state gives way to each other.",
    },
    needs=Needs(PANDAS_GB, small=True),
)
def state_sequences(
    labels: Array,
    subjects: list[str],
    window: Positive,
    step: Positive,
    groups: Sequence[str] = (),
    repeats: Sequence[str] = (),
) -> Outputs:
    """Tabulate each run's states over time, and the transitions between states.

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
    repeats
        Which viewing each run is.
    """
    import pandas as pd

    (n_runs, n_windows), states = labels.shape, np.array(labels).ravel()
    about = {
        "subject": subjects,
        "run": repeats or ["1"] * n_runs,
        "group": groups or ["all"] * n_runs,
    }
    table = pd.DataFrame({name: np.repeat(each, n_windows) for name, each in about.items()})
    table["time"] = np.tile(window_times(window, step, n_windows), n_runs)
    table["state"] = pd.Series(states + 1, dtype="Int64").mask(states < 0)
    counts = transition_counts(labels, int(states.max()) + 1)
    before, after = np.nonzero(counts)
    changes = {"from": before + 1, "to": after + 1, "count": counts[before, after]}
    return {"sequences": table, "transitions": pd.DataFrame(changes)}
