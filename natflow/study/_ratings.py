"""Continuous ratings of a stimulus: a row per volume, or rows with an onset in seconds."""

from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._tables import Table, column_key, read_table
from natflow.methods.series._ratings import convolve_hrf, hold_ratings, resample_ratings
from natflow.study._run import Run

ONSET_ALIASES = dict.fromkeys(("time", "time_(s)", "time_s", "onset_(s)", "seconds"), "onset")
_MAX_OVERHANG = 100


def rating_columns(path: str | Path) -> list[str]:
    """Return the columns of a ratings table that hold ratings."""
    clocks = {"onset", "duration", *ONSET_ALIASES}
    return [name for name in read_table(path).numeric_columns() if column_key(name) not in clocks]


def read_ratings(
    path: str | Path,
    column: str,
    *,
    n_volumes: int,
    tr: float | None = None,
    start: int = 0,
    file_volumes: int | None = None,
    hrf: bool = False,
) -> np.ndarray:
    """Return one rating for each of the ``n_volumes`` kept from ``start`` on; NaN in gaps."""
    table = read_table(path, (column,), ONSET_ALIASES)
    values = table.numbers(column)
    if np.isnan(values).all():
        raise InputError(f"{path}: the column {column!r} has no ratings")
    if not tr and (hrf or table.has("onset")):
        raise InputError(f"{path}: the run's TR is needed to place these ratings; pass --tr")
    if tr and table.has("onset"):
        ratings = _by_onset(table, values, n_volumes, tr, start)
    else:
        ratings = _by_row(table, values, n_volumes, start, file_volumes or start + n_volumes)
    known = ratings[~np.isnan(ratings)]
    if len(known) < max(3, n_volumes / 2):
        raise InputError(
            f"{path}: the ratings of {column!r} do not cover the run: only {len(known)} of its "
            f"{n_volumes} volumes have one"
        )
    if np.ptp(known) <= 1e-9 * np.abs(known).max():
        raise InputError(
            f"{path}: the ratings of {column!r} are constant ({known[0]:g}) over the run, so "
            "nothing can correlate with them"
        )
    return convolve_hrf(ratings, tr) if hrf and tr else ratings


def run_ratings(run: Run, column: str, hrf: bool = False) -> np.ndarray:
    """Return a run's rating at each kept volume."""
    if run.ratings is None:
        raise InputError(f"{run.where}: has no ratings; name their table in a 'ratings' column")
    return read_ratings(
        run.ratings,
        column,
        n_volumes=run.n_volumes,
        tr=run.tr,
        start=run.start,
        file_volumes=run.info.n_volumes,
        hrf=hrf,
    )


def _by_row(
    table: Table, values: np.ndarray, n_volumes: int, start: int, file_volumes: int
) -> np.ndarray:
    # An empty line is a missing rating only if the rows do not add up without it.
    places = np.array(table.lines) - table.header_line - 1
    with_blanks = np.full(places[-1] + 1, np.nan)
    with_blanks[places] = values
    for rows in (values, with_blanks):
        if len(rows) == n_volumes:
            return rows
        if len(rows) == file_volumes:
            return rows[start : start + n_volumes]
    whole = f" (its file has {file_volumes})" if file_volumes != n_volumes else ""
    raise InputError(
        f"{table.path}: the ratings do not cover the run: they have {len(values)} rows for its "
        f"{n_volumes} volumes{whole}; give a row per volume, or an 'onset' column in seconds"
    )


def _by_onset(
    table: Table, values: np.ndarray, n_volumes: int, tr: float, start: int
) -> np.ndarray:
    onsets = table.numbers("onset")
    if np.isnan(onsets).any():
        raise InputError(f"{table.where(int(np.isnan(onsets).argmax()))}: has no onset")
    order = np.argsort(onsets, kind="stable")
    onsets, values = onsets[order], values[order]
    if (repeats := np.flatnonzero(np.diff(onsets) == 0)).size:
        raise InputError(f"{table.where(order[repeats[0] + 1])}: repeats an earlier row's onset")
    durations = table.numbers("duration")[order] if table.has("duration") else np.zeros(1)
    held = bool((durations >= tr).all())
    step = float(np.median(np.diff(onsets))) if len(onsets) > 1 else 0.0
    length, last = n_volumes * tr, onsets[-1] + (durations[-1] if held else 0)
    # A table that outlasts the kept volumes by about those dropped is on the whole file's clock.
    if last > length + max(start * tr / 2 - tr, 0 if held else step / 2):
        onsets, last = onsets - start * tr, last - start * tr
    slack = max(2 * tr, 1.5 * step)
    if last - onsets[0] > _MAX_OVERHANG * (start + n_volumes) * tr:
        raise InputError(
            f"{table.path}: the onsets run to {last:g}, but the run lasts {length:g} s; give "
            "onsets in seconds"
        )
    if held:
        return hold_ratings(onsets, durations, values, n_volumes, tr)
    if len(onsets) < 2 or onsets[0] > slack or last < length - tr - slack:
        raise InputError(
            f"{table.path}: the ratings do not cover the run: they span {onsets[0]:g} to {last:g} "
            f"s of its {length:g} s; add rows with n/a where there are none"
        )
    return resample_ratings(onsets, values, n_volumes, tr)
