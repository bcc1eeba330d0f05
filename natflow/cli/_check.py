"""``natflow check``: what a study holds, and every problem with it."""

import argparse
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from natflow._commands import command_part
from natflow._errors import InputError
from natflow.cli._analyse import given_values
from natflow.cli._arguments import build_settings, values_for
from natflow.io._parcel_names import is_region
from natflow.study._doubts import copied_runs, doubts
from natflow.study._events import read_events
from natflow.study._loading import checked_study, read_study
from natflow.study._motion_files import read_confound_table
from natflow.study._ratings import rating_columns
from natflow.study._study import Study
from natflow.study._trimming import trimmed
from natflow.study._writing import write_study_table

_FINE, _DOUBTFUL = "No problems found.", "The analysis can run, but read the warnings first."
_FEATURES = {"volume": "voxels in the grid", "surface": "vertices", "parcels": "parcels"}


def check(options: argparse.Namespace) -> int:
    """Print what was found, or raise every problem."""
    target = options.target or "isc"
    given = given_values(options, target)
    if target == "preprocess" or (options.target is None and _is_raw(Path(given["study"]))):
        from natflow.workflows.preprocess._builder import describe_raw

        owner = command_part("preprocess", "settings")
        if options.write_table:
            raise InputError(
                f"{given['study']}: --write-table lists runs for an analysis, and raw data needs "
                "`natflow preprocess` first"
            )
        print(*describe_raw(given["study"], owner(**values_for(owner, given))), _FINE, sep="\n")
        return 0
    settings = build_settings(command_part(target, "settings"), given)
    needs = command_part(target, "check") if options.target else _usual_needs
    try:
        study = checked_study(given["study"], settings, needs)
    except InputError:
        if not options.write_table:
            raise
        study = trimmed(read_study(given["study"], settings)[0])
        _write_table(options.write_table, study)
        # The table's own problems name the lines to edit.
        chosen: dict[str, Any] = {"sessions": (), "runs": (), "group_column": _group_column(study)}
        settings = replace(settings, participants=study.participants, **chosen)
        try:
            checked_study(options.write_table, settings, needs)
        except InputError as error:
            print(f"Still to mend: {error}")
        return 0
    warnings = [*doubts(study), *copied_runs(study.runs), *_unreadable_tables(study)]
    print(*_describe(study), sep="\n")
    for notice in study.notices:
        if notice not in warnings:
            print(f"Note: {notice}")
    if options.write_table:
        _write_table(options.write_table, study)
    print(*(f"Warning: {text}" for text in warnings), _DOUBTFUL if warnings else _FINE, sep="\n")
    return 0


def _group_column(study: Study) -> str | None:
    """Naming the written table's column puts its groups before the participants table's."""
    has_groups = any(run.group for run in (*study.runs, *study._faulty))
    return "group" if study.participants and has_groups else None


def _write_table(path: Path, study: Study) -> None:
    runs = (*study.runs, *study._faulty)
    write_study_table(path, runs, study.simulated)
    command = ["natflow", "check", str(path)]
    if study.participants:
        command += ["--participants", str(study.participants)]
    if column := _group_column(study):
        command += ["--group-column", column]
    print(f"Wrote {len(runs)} runs. Edit the table, then run: {shlex.join(command)}")


def _unreadable_tables(study: Study) -> Iterator[str]:
    """Yield the first fault of each kind of table; it stops only an analysis that reads them."""
    readers: dict[str, Callable[[Path], object]] = {
        "events": read_events,
        "ratings": rating_columns,
        "confounds": read_confound_table,
    }
    for kind, read in readers.items():
        try:
            for path in dict.fromkeys(filter(None, (getattr(run, kind) for run in study.runs))):
                read(path)
        except InputError as error:
            yield f"An analysis that needs the {kind} will stop: {error.problems[0]}"


def _is_raw(study: Path) -> bool:
    if not study.is_dir():
        return False
    from natflow.study._bids import is_raw_bids

    return is_raw_bids(study)


def _usual_needs(study: Study, settings: Any) -> Iterable[str]:
    """Runs with events may each have their own length; other runs are compared in time."""
    by_events = all(run.events for run in study.runs) and not settings.contrast
    return () if by_events else command_part("isc", "check")(study, settings)


def _span(values: Iterable[float]) -> str:
    low, high = min(values := list(values)), max(values)
    return f"{low:,g}" if low == high else f"{low:,g} to {high:,g}"


def _describe(study: Study) -> Iterator[str]:
    info = study.runs[0].info
    n_features = sum(map(is_region, info.names)) or info.n_features
    yield (
        f"{study.source}: {len(study.subjects)} subjects, {len(study.runs)} runs, "
        f"{n_features:,} {_FEATURES.get(info.kind, 'features')}" + " (simulated)" * study.simulated
    )
    for condition in study.conditions:
        runs = study.runs_of(condition)
        trs = [run.tr for run in runs if run.tr]
        parts = [
            f"{len({run.subject for run in runs})} subjects",
            f"{len(runs)} runs of {_span(run.n_volumes for run in runs)} volumes",
            f"TR {_span(trs)} s" if trs else "no TR",
        ]
        for table in ("confounds", "events", "ratings"):
            if n := sum(getattr(run, table) is not None for run in runs):
                parts.append(f"{n} with {table}")
        absent = sorted(set(study.subjects) - {run.subject for run in runs})
        if 0 < len(absent) <= 5:
            parts.append(f"none of {', '.join(absent)}")
        yield f"  {condition}: {', '.join(parts)}"
    groups = Counter({run.subject: run.group for run in study.runs}.values())
    if study.groups:
        yield "  groups: " + ", ".join(f"{name or 'none'} ({n})" for name, n in groups.items())
