"""From a table or a BIDS folder to a checked study, with every problem reported at once."""

import json
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._cells import decode_text
from natflow.io._image_files import plausible_tr
from natflow.io._parcel_names import is_region
from natflow.settings._base import AnalysisSettings
from natflow.spaces._series import SeriesInfo, inspect_series
from natflow.study._alignment import without_fitted
from natflow.study._checks import duplicate_runs, mixed_groups, preparation_problems, unequal_trs
from natflow.study._doubts import doubts
from natflow.study._events import has_no_events
from natflow.study._memory import StudySource, on_disk
from natflow.study._names import natural_order, run_order, some
from natflow.study._parcels import with_all_parcels
from natflow.study._paths import why_missing
from natflow.study._raters import ratings_in_folder
from natflow.study._run import Run
from natflow.study._selection import select, with_groups, with_one_spelling
from natflow.study._space_checks import space_problems
from natflow.study._study import Study
from natflow.study._table import FILE_COLUMNS, Listed, read_study_table
from natflow.study._trimming import trimmed, without_joined_copies

Check = Callable[[Study, Any], Iterable[str]]
_MIN_VOLUMES = 3


def load_study(path: StudySource, settings: AnalysisSettings | None = None) -> Study:
    """Read a study and check its files' headers, without reading the series.

    Parameters
    ----------
    path : path, DataFrame or dict
        A table with a row per run, a folder of BIDS derivatives, a data frame with the table's
        columns, or ``{condition: subjects x time x features}``.
    settings : AnalysisSettings, optional
        Gives the conditions, subjects and space to read, the TR and the participants table.

    Raises
    ------
    InputError
        With every problem found, by row and cause.
    """
    settings = settings or AnalysisSettings()
    return _checked(*read_study(path, settings), settings, None)


def checked_study(
    source: StudySource, settings: AnalysisSettings, check: Check | None = None
) -> Study:
    """Return the runs that an analysis may use; ``check`` adds the analysis's own problems."""
    study, problems = read_study(source, settings)
    try:
        study = without_fitted(study)
    except InputError as error:
        raise InputError([*problems, *error.problems]) from None
    return _checked(study, problems, settings, check)


def _checked(
    study: Study, problems: list[str], settings: AnalysisSettings, check: Check | None
) -> Study:
    if study.runs:
        problems += [*unequal_trs(study), *mixed_groups(study)]
        problems += _collect(lambda: space_problems(study.runs, settings))
    shorter = trimmed(study)
    # An analysis that can take runs of any length keeps all their volumes.
    if shorter is study or problems or check is None or any(_faults(study, settings, check, [])):
        study = shorter
        problems += _faults(study, settings, check, problems)
    if problems:
        raise InputError(_with_way_out(study, problem) for problem in problems)
    return study


def read_study(source: StudySource, settings: AnalysisSettings) -> tuple[Study, list[str]]:
    """Return the selected runs with their headers, and what is wrong with single rows."""
    study, listed, problems = _listing(on_disk(source), settings)
    left_out: list[str] = []
    listed = select(study.source, with_one_spelling(listed), settings, left_out)
    listed, study = with_groups(listed, study, settings, problems)
    notices = [*study.notices, *left_out]
    infos: dict[Path, SeriesInfo | InputError] = {}
    listed = [item if item.problems else _inspect(item.run, infos) for item in listed]
    problems += duplicate_runs([run for run, faults in listed if run.subject and run.condition])
    problems += [problem for item in listed for problem in item.problems]
    runs = [_with_tr(run, settings.tr, notices) for run, faults in listed if not faults]
    runs = without_joined_copies([_with_tables(run) for run in runs], notices)
    runs = with_all_parcels(runs, notices)
    order = list(settings.conditions or dict.fromkeys(run.condition for run, _ in listed))

    def place(run: Run) -> tuple[Any, ...]:
        return order.index(run.condition), natural_order(run.subject), run_order(run.run)

    runs = [replace(run, _row=i) if run._row is None else run for i, run in enumerate(runs)]
    faulty = tuple(run for run, faults in listed if faults)
    study = replace(study, runs=tuple(sorted(runs, key=place)), _faulty=faulty)
    notices += [*_file_notices(study.runs), *doubts(study)]
    return replace(study, notices=tuple(dict.fromkeys(notices))), problems


def _faults(
    study: Study, settings: AnalysisSettings, check: Check | None, known: list[str]
) -> list[str]:
    """Return what keeps the runs from being cleaned and analysed."""
    faults = list(_collect(lambda: preparation_problems(study, settings)))
    if study.runs and check is not None:
        try:
            faults += _collect(lambda: check(study, settings))
        except (LookupError, ValueError):
            if not known and not faults:  # otherwise the check merely tripped over faulty rows
                raise
    return faults


def _with_way_out(study: Study, problem: str) -> str:
    """Advice to edit a column must say how a folder gets one."""
    names_column = re.search(r"start and stop|\b(tr|run|group|events|ratings)'? column", problem)
    if not names_column or "--write-table" in problem or not study.source.is_dir():
        return problem
    return f"{problem} (`natflow check --write-table FILE` writes the folder's table to edit)"


def _collect(check: Callable[[], Iterable[str]]) -> Iterator[str]:
    try:
        yield from check()
    except InputError as error:
        yield from error.problems


def _listing(
    source: Study | str | Path, settings: AnalysisSettings
) -> tuple[Study, list[Listed], list[str]]:
    if isinstance(source, Study):
        return source, [Listed(run, []) for run in source.runs], []
    path = Path(os.path.abspath(os.path.expanduser(source)))
    if path.is_dir():
        from natflow.study._bids import is_simulated, read_bids_runs

        runs, participants, notices = read_bids_runs(path, settings)
        study = Study(
            source=path,
            runs=(),
            participants=participants,
            notices=tuple(notices),
            simulated=is_simulated(path),
        )
        return study, [Listed(run, []) for run in runs], []
    table = read_study_table(path, settings.group_column)
    study = Study(source=path, runs=(), notices=tuple(table.notices), simulated=table.simulated)
    return study, table.listed, table.problems


def _inspect(run: Run, infos: dict[Path, SeriesInfo | InputError]) -> Listed:
    if run.path not in infos:
        try:
            infos[run.path] = run.info or inspect_series(run.path)
        except InputError as error:
            infos[run.path] = error
    info = infos[run.path]
    causes = list(info.problems) if isinstance(info, InputError) else []
    if not isinstance(info, InputError):
        run = replace(run, info=info)
        if max(run.start, run.stop or 0) > info.n_volumes:
            name, index = ("stop", run.stop) if run.stop else ("start", run.start)
            causes.append(f"{name} is {index}, but {run.path} has {info.n_volumes} volumes")
        elif run.n_volumes < _MIN_VOLUMES:
            kept = max(run.n_volumes, 0)
            causes.append(f"keeps {kept} volumes of {run.path}; a run needs {_MIN_VOLUMES} or more")
    return Listed(run, [c if c.startswith(run.where) else f"{run.where}: {c}" for c in causes])


def _with_tables(run: Run) -> Run:
    """Find a run's own ratings in a folder of all runs', and forget events that list none."""
    if run.ratings is not None and run.ratings.is_dir():
        run = replace(run, ratings=ratings_in_folder(run.ratings, run))
    return replace(run, events=None) if run.events and has_no_events(run.events) else run


def _file_notices(runs: Sequence[Run]) -> Iterator[str]:
    if censored := [run.info.n_censored for run in runs if run.info.n_censored]:
        yield (
            f"XCP-D took up to {max(censored)} high-motion volumes out of {len(censored)} of the "
            "runs. They were interpolated, to keep the runs in step with the stimulus."
        )
    if others := [name for run in runs[:1] for name in run.info.names if not is_region(name)]:
        yield f"Columns that are no brain region were left out: {some(others)}."
    named = (getattr(run, column) for run in runs for column in FILE_COLUMNS)
    paths = dict.fromkeys(path for path in named if path is not None)
    if absent := [str(path) for path in paths if why_missing(str(path), path)]:
        yield f"The study names files that do not exist and were not needed: {some(absent, 3)}."


def _with_tr(run: Run, given: float | None, notices: list[str]) -> Run:
    """The study's own TR comes first, then --tr, a sidecar and the header."""
    in_file = _sidecar_tr(run.path) or run.info.tr
    tr = run.tr or given or in_file
    for other, source in ((given, "--tr"), (in_file, "the files' own")):
        if other and tr and not math.isclose(tr, other, rel_tol=1e-3):
            notices.append(f"A TR of {tr:g} s is used, although {source} is {other:g} s.")
    return replace(run, tr=tr)


def _sidecar_tr(path: Path) -> float | None:
    sidecar = path.with_name(path.name.split(".")[0] + ".json")
    try:
        seconds = float(json.loads(decode_text(sidecar.read_bytes()))["RepetitionTime"])
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return plausible_tr(seconds)
