"""Linking time courses to the film's regressors."""

from pathlib import Path
from typing import Any

from natflow.interfaces._kinds import Count, FromTable, Positive
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.clustering._course_correlation import (
    shift_correlations,
    shuffle_correlations,
    windowed_regressor,
)
from natflow.study._raters import ratings_files
from natflow.workflows.states.steps._sequences import window_times
from natflow.workflows.states.steps._sizes import PANDAS_GB


def _tables(ratings: dict[str, Any] | None) -> list[Path]:
    paths = [path for sources in (ratings or {}).values() for path, *_ in sources]
    return [file for path in paths for file in ratings_files(Path(path))]


@step(
    {"regressors": "A row per window: its time, then a column per regressor."},
    needs=Needs(PANDAS_GB, small=True),
    companions=_tables,
)
def window_regressors(
    ratings: dict[str, Any],
    n_volumes: Count,
    tr: Positive,
    window: Count,
    step: Count = 1,
    lag: float = 5.0,
) -> Outputs:
    """Delay a film's regressors, and average them within the windows.

    Parameters
    ----------
    ratings
        For each column, the tables to average, as (file, first volume kept, volumes in all).
    n_volumes
        The volumes that each run keeps.
    tr
        Seconds between volumes.
    window, step
        Volumes in a window, and from one window to the next.
    lag
        The haemodynamic delay, in seconds.
    """
    import pandas as pd

    from natflow.study._ratings import read_ratings

    columns = {}
    for name, sources in ratings.items():
        each = [
            read_ratings(path, name, n_volumes=n_volumes, tr=tr, start=start, file_volumes=length)
            for path, start, length in sources
        ]
        mean = pd.DataFrame(each).mean().to_numpy()
        columns[name] = windowed_regressor(mean, window, step, lag / tr)
    table = pd.DataFrame(columns)
    table.insert(0, "time", tr * window_times(window, step, len(table)))
    return {"regressors": table}


@step(
    {"table": "r and family-wise p for each course and regressor."},
    needs=Needs(0.3),
    file_names={"table": "r"},
)
def correlate_regressors(
    courses: FromTable,
    regressors: FromTable,
    as_published: bool = False,
    draws: int = 998,
    seed: int = 0,
) -> Outputs:
    """Correlate time courses with regressors, controlling the family-wise error.

    Parameters
    ----------
    courses, regressors
        Tables with a row per window: its time, then a column for each.
    as_published
        Shuffle the time points, instead of shifting them.
    draws
        The least number of shuffles.
    seed
        Seed of the shuffles.
    """
    import pandas as pd

    x, y = (table.iloc[:, 1:].to_numpy(float) for table in (courses, regressors))
    r, p = shuffle_correlations(x, y, draws, seed) if as_published else shift_correlations(x, y)
    pairs = pd.MultiIndex.from_product([courses.columns[1:], regressors.columns[1:]])
    table = pairs.to_frame(index=False, name=["course", "regressor"])
    return {"table": table.assign(r=r.ravel(), p_fwe=p.ravel())}
