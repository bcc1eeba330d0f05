"""From a table or a BIDS folder to a checked study, with every problem reported at once."""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.io._cells import decode_text
from natflow.io._image_files import plausible_tr
from natflow.settings._base import AnalysisSettings
from natflow.spaces._series import SeriesInfo, inspect_series
from natflow.study._alignment import without_fitted
from natflow.study._checks import duplicate_runs, mixed_groups, preparation_problems, unequal_trs
from natflow.study._events import read_events
from natflow.study._memory import StudySource, on_disk
from natflow.study._names import natural_order, run_key, some, subject_key
from natflow.study._parcels import with_all_parcels
from natflow.study._participants import read_participants
from natflow.study._raters import ratings_in_folder
from natflow.study._run import Run
from natflow.study._space_checks import space_problems
from natflow.study._study import Study
from natflow.study._table import Listed, read_study_table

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
    return checked_study(path, settings or AnalysisSettings())


def checked_study(
    source: StudySource, settings: AnalysisSettings, check: Check | None = None
) -> Study:
    """Return the study as the settings select it; ``check`` adds an analysis's own problems."""
    study, listed, problems = _listing(on_disk(source), settings)
    listed = _select(study.source, _with_one_spelling(listed), settings)
    listed, study = _with_groups(listed, study, settings, problems)
    problems += duplicate_runs([run for run, faults in listed if run.subject and run.condition])
    notices = list(study.notices)
    infos: dict[Path, SeriesInfo | InputError] = {}
    listed = [item if item.problems else _inspect(item.run, infos) for item in listed]
    problems += [problem for item in listed for problem in item.problems]
    runs = [_with_tr(run, settings.tr, notices) for run, faults in listed if not faults]
    runs = with_all_parcels([_with_raters(run) for run in runs], notices)
    runs = [replace(run, _row=i) if run._row is None else run for i, run in enumerate(runs)]
    order = list(settings.conditions or dict.fromkeys(run.condition for run, _ in listed))
    runs.sort(
        key=lambda r: (order.index(r.condition), natural_order(r.subject), natural_order(r.run))
    )
    faulty = tuple(run for run, faults in listed if faults)
    study = replace(study, runs=tuple(runs), notices=tuple(dict.fromkeys(notices)), _faulty=faulty)
    try:
        study = without_fitted(study)
    except InputError as error:
        raise InputError([*problems, *error.problems]) from None
    if runs:
        problems += [*unequal_trs(study), *mixed_groups(study)]
        problems += _collect(lambda: space_problems(study.runs, settings))
        problems += _collect(lambda: preparation_problems(study, settings))
    if runs and check is not None:
        try:
            problems += _collect(lambda: check(study, settings))
        except (LookupError, ValueError):
            if not problems:  # otherwise the check merely tripped over the faulty rows
                raise
    if problems:
        raise InputError(problems)
    return study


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
    table = read_study_table(path)
    study = Study(source=path, runs=(), notices=tuple(table.notices), simulated=table.simulated)
    return study, table.listed, table.problems


def _with_one_spelling(listed: list[Listed]) -> list[Listed]:
    subjects: dict[str, str] = {}
    return [
        Listed(
            replace(
                run,
                subject=subjects.setdefault(subject_key(run.subject), run.subject),
                run=run.run and run_key(run.run),
            ),
            faults,
        )
        for run, faults in listed
    ]


def _select(source: Path, listed: list[Listed], settings: AnalysisSettings) -> list[Listed]:
    conditions = list(dict.fromkeys(run.condition for run, _ in listed if run.condition))
    subjects = {subject_key(run.subject) for run, _ in listed}
    problems = [
        f"{source}: has no condition {name!r}; it has {', '.join(conditions[:20])}"
        for name in settings.conditions
        if name not in conditions
    ]
    wanted = {subject_key(name): name for name in settings.participant_label}
    problems += [f"{source}: has no subject {n!r}" for k, n in wanted.items() if k not in subjects]
    selected = [
        item
        for item in listed
        if item.run.condition in ("", *(settings.conditions or conditions))
        and subject_key(item.run.subject) in (wanted or subjects)
    ]
    if problems or not selected:
        raise InputError(problems or f"{source}: has no run of these subjects and conditions")
    return selected


def _with_groups(
    listed: list[Listed], study: Study, settings: AnalysisSettings, problems: list[str]
) -> tuple[list[Listed], Study]:
    """Give each run its subject's group, from another of their rows or the participants table."""
    groups = {run.subject: run.group for run, _ in listed if run.group is not None}
    study = replace(study, participants=settings.participants or study.participants)
    if study.participants is not None:
        try:
            participants = read_participants(study.participants)
        except InputError as error:
            problems += error.problems
            study = replace(study, participants=None)
        else:
            subjects = list(dict.fromkeys(run.subject for run, _ in listed))
            absent = [subject for subject in subjects if subject not in participants]
            if absent == subjects and settings.participants:
                problems.append(
                    f"{study.participants}: has none of the subjects, such as {absent[0]}"
                )
            elif absent:
                notice = f"{participants.table.path.name} has no row for {some(absent)}."
                study = replace(study, notices=(*study.notices, notice))
            for subject in subjects:
                stated = participants.group(subject)
                if stated is not None and groups.setdefault(subject, stated) != stated:
                    problems.append(
                        f"{study.participants}: puts {subject} in group {stated!r}, but the study "
                        f"in {groups[subject]!r}"
                    )
    grouped = [Listed(replace(r, group=r.group or groups.get(r.subject)), f) for r, f in listed]
    return grouped, study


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
    if run.events is not None:
        try:
            read_events(run.events)
        except InputError as error:
            causes += error.problems
    return Listed(run, [c if c.startswith(run.where) else f"{run.where}: {c}" for c in causes])


def _with_raters(run: Run) -> Run:
    is_folder = run.ratings is not None and run.ratings.is_dir()
    return (
        replace(run, ratings=ratings_in_folder(run.ratings, run))
        if run.ratings and is_folder
        else run
    )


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
