"""Ratings at the volumes of a run."""

from pathlib import Path
from typing import Any

from natflow.interfaces._node import SMALL
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step, takes_run
from natflow.study._raters import rater_files, ratings_files
from natflow.study._ratings import read_ratings
from natflow.study._run import Run


def _of_run(run: Run, table: Any = None, **_: Any) -> Outputs:
    kept = {"n_volumes": run.n_volumes, "start": run.start, "file_volumes": run.info.n_volumes}
    files: Outputs = {}
    if run.ratings and not table:
        first, *others = rater_files(run.ratings)
        files = {"table": first, "raters": others or None}
    return {"name": f"load_ratings_{run.label}", "tr": run.tr, **files, **kept}


def _sidecars(table: str | None, raters: list[str] | None) -> list[Path]:
    tables = [Path(file) for file in (table, *(raters or ())) if file]
    return [file for each in tables for file in ratings_files(each) if file != each]


@takes_run("run", _of_run)
@step({"ratings": "One rating per volume, NaN in gaps."}, needs=SMALL, companions=_sidecars)
def load_ratings(
    table: Path,
    column: str,
    n_volumes: int,
    start: int = 0,
    file_volumes: int | None = None,
    tr: float | None = None,
    hrf: bool = False,
    raters: list[Path] | None = None,
) -> Outputs:
    """Read one column of ratings and bring it to the volumes of a run.

    A study's ``run`` sets every input but ``column`` and ``hrf``, and the node's name.

    Parameters
    ----------
    table
        Ratings with a row per volume, or with an onset column in seconds, or a BIDS ``_stim`` file.
    column
        The rating to read.
    n_volumes, start
        How many volumes the run keeps, and the first of them.
    file_volumes
        Volumes in the run's file.
    tr
        Seconds between volumes; needed with onsets or ``hrf``.
    hrf
        Convolve with the haemodynamic response.
    raters
        Further raters' tables, which are averaged with ``table``.

    Examples
    --------
    >>> arousal = flow.each(nodes.load_ratings(column="arousal"), run=flow.runs)
    """
    ratings = read_ratings(
        table,
        column,
        n_volumes=n_volumes,
        tr=tr,
        start=start,
        file_volumes=file_volumes,
        hrf=hrf,
        raters=raters or (),
    )
    return {"ratings": ratings}
