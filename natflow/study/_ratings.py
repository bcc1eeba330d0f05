"""Continuous ratings of a stimulus: a row per volume, or rows with an onset in seconds."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.io._bids_names import parse_name
from natflow.io._cells import read_rows
from natflow.io._numbers import looks_numeric
from natflow.io._tables import Table, column_key, no_such_column, read_table
from natflow.methods.series._ratings import (
    convolve_hrf,
    hold_ratings,
    mean_of_raters,
    resample_ratings,
)
from natflow.study._raters import rater_files
from natflow.study._recordings import SUFFIXES, Recording, describe_recording
from natflow.study._run import Run

ONSET_ALIASES = dict.fromkeys(("time", "time_(s)", "time_s", "onset_(s)", "seconds"), "onset")
_MAX_OVERHANG = 100


class _Volumes(NamedTuple):
    """The volumes that a run keeps of its file."""

    n: int
    tr: float | None
    start: int
    in_file: int


def _open(path: Path, required: tuple[str, ...] = ()) -> Table | Recording:
    if recording := describe_recording(path):
        return recording
    if parse_name(path.name).suffix in SUFFIXES:
        first = next(read_rows(path), None)
        if first and all(map(looks_numeric, first.cells)):
            raise InputError(
                f"{path}: has no header, and no JSON sidecar names its Columns and "
                "SamplingFrequency; put that file beside it or in a folder above it"
            )
    return read_table(path, required, ONSET_ALIASES)


def rating_columns(path: str | Path) -> list[str]:
    """Return the columns that hold ratings, in a table or in any of several raters' tables."""
    clocks, names = {"onset", "duration", *ONSET_ALIASES}, dict[str, str]()
    for source in map(_open, rater_files(path)):
        for name in source.columns if isinstance(source, Recording) else source.numeric_columns():
            names.setdefault(column_key(name), name)
    return [name for key, name in names.items() if key not in clocks]


def _sources(files: list[Path], column: str) -> list[Table | Recording]:
    """Return each rater's table. Recordings of other things, such as luminance, are passed over."""
    sources = [_open(file, (column,)) for file in files]
    kinds = [parse_name(source.path.name).entities.get("recording") for source in sources]
    having = [
        source.has(column)
        if isinstance(source, Table)
        else column_key(column) in map(column_key, source.columns)
        for source in sources
    ]
    wanted = set(compress(kinds, having)) or set(kinds)
    for source, kind, has in zip(sources, kinds, having, strict=True):
        if kind in wanted and not has:
            raise InputError(no_such_column(source.path, column, source.columns))
    return list(compress(sources, having))


def _of_rater(source: Table | Recording, column: str, volumes: _Volumes) -> np.ndarray:
    if isinstance(source, Recording):
        return _by_onset(source.path, *source.samples(column), None, volumes)
    values = source.numbers(column)
    if not source.has("onset"):
        return _by_row(source, values, volumes.n, volumes.start, volumes.in_file)
    onsets = source.numbers("onset")
    if np.isnan(onsets).any():
        raise InputError(f"{source.where(int(np.isnan(onsets).argmax()))}: has no onset")
    order = np.argsort(onsets, kind="stable")
    if (repeats := np.flatnonzero(np.diff(onsets[order]) == 0)).size:
        raise InputError(f"{source.where(order[repeats[0] + 1])}: repeats an earlier row's onset")
    durations = source.numbers("duration")[order] if source.has("duration") else np.zeros(1)
    return _by_onset(source.path, onsets[order], values[order], durations, volumes)


def read_ratings(
    path: str | Path,
    column: str,
    *,
    n_volumes: int,
    tr: float | None = None,
    start: int = 0,
    file_volumes: int | None = None,
    hrf: bool = False,
    raters: Sequence[Path] = (),
) -> np.ndarray:
    """Return one rating for each of the ``n_volumes`` kept from ``start`` on; NaN in gaps.

    The tables of a folder or a pattern, and those of further ``raters``, are averaged.
    """
    volumes = _Volumes(n_volumes, tr, start, file_volumes or start + n_volumes)
    if hrf and not tr:
        raise _needs_tr(path)
    files = [file for each in (path, *raters) for file in rater_files(each)]
    each = [_of_rater(source, column, volumes) for source in _sources(files, column)]
    ratings = mean_of_raters(np.array(each))
    if np.isnan(ratings).all():
        raise InputError(f"{path}: the column {column!r} has no ratings within the run")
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
        beside = f"put task-{run.condition}_stim.tsv.gz and its sidecar in the folder, or "
        raise InputError(
            f"{run.where}: has no ratings; {beside * run._is_from_folder}name them in a 'ratings' "
            f"column of {run._table}"
        )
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


def _needs_tr(path: str | Path) -> InputError:
    return InputError(f"{path}: the run's TR is needed to place these ratings; pass --tr")


def _by_onset(
    path: Path,
    onsets: np.ndarray,
    values: np.ndarray,
    durations: np.ndarray | None,
    volumes: _Volumes,
) -> np.ndarray:
    """A recording has no ``durations``; its sidecar vouches for a late start or an early end."""
    n_volumes, tr, start, _ = volumes
    if not tr:
        raise _needs_tr(path)
    if np.isnan(values).all():
        return np.full(n_volumes, np.nan)
    is_recording = durations is None and len(onsets) > 1
    durations = np.zeros(1) if durations is None else durations
    held = bool((durations >= tr).all())
    step = float(np.median(np.diff(onsets))) if len(onsets) > 1 else 0.0
    length, last = n_volumes * tr, onsets[-1] + (durations[-1] if held else 0)
    # A table that outlasts the kept volumes by about those dropped is on the whole file's clock.
    if last > length + max(start * tr / 2 - tr, 0 if held else step / 2):
        onsets, last = onsets - start * tr, last - start * tr
    slack = max(2 * tr, 1.5 * step)
    if last - onsets[0] > _MAX_OVERHANG * (start + n_volumes) * tr:
        raise InputError(
            f"{path}: the onsets run to {last:g}, but the run lasts {length:g} s; give "
            "onsets in seconds"
        )
    if held:
        return hold_ratings(onsets, durations, values, n_volumes, tr)
    if is_recording:
        times = np.arange(n_volumes) * tr
        is_covered = (times > onsets[0] - max(step, tr)) & (times < last + max(step, tr))
        return np.where(is_covered, resample_ratings(onsets, values, n_volumes, tr), np.nan)
    if len(onsets) < 2 or onsets[0] > slack or last < length - tr - slack:
        raise InputError(
            f"{path}: the ratings do not cover the run: they span {onsets[0]:g} to {last:g} "
            f"s of its {length:g} s; add rows with n/a where there are none"
        )
    return resample_ratings(onsets, values, n_volumes, tr)
