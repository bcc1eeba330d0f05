"""The runs that the settings ask for, with their subjects' groups."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from natflow._errors import InputError
from natflow.settings._base import AnalysisSettings
from natflow.study._names import (
    natural_order,
    run_key,
    run_number,
    session_key,
    session_of,
    some,
    subject_key,
)
from natflow.study._participants import read_participants
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.study._table import Listed


def with_one_spelling(listed: list[Listed]) -> list[Listed]:
    """Spell each subject as their first row does, and run numbers plainly."""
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


def select(
    source: Path, listed: list[Listed], settings: AnalysisSettings, notices: list[str]
) -> list[Listed]:
    """Return the rows of the chosen conditions, subjects, sessions and runs."""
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
    names = [(run.subject, run.condition, run.run) for run, _ in selected]
    return [selected[index] for index in chosen_runs(source, names, settings, notices)]


def chosen_runs(
    source: Path,
    names: Sequence[tuple[str, str, str | None]],
    settings: AnalysisSettings,
    notices: list[str],
) -> list[int]:
    """Return which (subject, condition, run) are in the chosen sessions and runs."""
    numbered = {(s, c, session_of(run)) for s, c, run in names if run_number(run)}

    def number(subject: str, condition: str, run: str | None) -> str | None:
        """A subject's only run often has no number."""
        return run_number(run) or (
            None if (subject, condition, session_of(run)) in numbered else "1"
        )

    kept = list(range(len(names)))
    choices: list[tuple[str, Sequence[str], Callable[[str], str], list[str | None]]] = [
        ("session", settings.sessions, session_key, [session_of(run) for *_, run in names]),
        ("run", settings.runs, run_key, [number(*name) for name in names]),
    ]
    for what, asked, key, labels in choices:
        there = sorted({label for index in kept if (label := labels[index])}, key=natural_order)
        if absent := [name for name in asked if key(name) not in there]:
            raise InputError(
                f"{source}: has no {what} {absent[0]!r}; it has {some(there) or 'none'}"
            )
        if asked:
            before = dict.fromkeys(names[index][:2] for index in kept)
            kept = [index for index in kept if labels[index] in set(map(key, asked))]
            after = {names[index][:2] for index in kept}
            if lost := [f"{s} ({c})" for s, c in before if (s, c) not in after]:
                notices.append(
                    f"Subjects without {what} {' or '.join(asked)} were left out: {some(lost)}."
                )
    return kept


def with_groups(
    listed: list[Listed], study: Study, settings: AnalysisSettings, problems: list[str]
) -> tuple[list[Listed], Study]:
    """Give each run its subject's group, from another of their rows or the participants table."""
    study = replace(study, participants=settings.participants or study.participants)
    if study.runs and study.participants and settings.group_column:
        with suppress(InputError):  # a study that was loaded before may have other groups
            read_participants(study.participants, settings.group_column)
            listed = [Listed(replace(run, group=None), faults) for run, faults in listed]
    groups = {run.subject: run.group for run, _ in listed if run.group is not None}
    # Groups that are known already come from that column of the study table.
    column = None if groups else settings.group_column
    if study.participants is None and column:
        problems.append(
            f"{study.source}: has no column {column!r} for --group-column, and no participants "
            "table; give one with --participants"
        )
    if study.participants is not None:
        try:
            study = _add_groups(
                groups, [run for run, _ in listed], study, settings, column, problems
            )
        except InputError as error:
            notices = study.notices
            if settings.participants or column:
                problems += error.problems
            else:
                notices = (*notices, f"Groups and scores were not read: {error.problems[0]}.")
            study = replace(study, participants=None, notices=notices)
    grouped = [Listed(replace(r, group=r.group or groups.get(r.subject)), f) for r, f in listed]
    return grouped, study


def _add_groups(
    groups: dict[str, str],
    runs: list[Run],
    study: Study,
    settings: AnalysisSettings,
    column: str | None,
    problems: list[str],
) -> Study:
    assert study.participants is not None
    participants = read_participants(study.participants, column)
    subjects = list(dict.fromkeys(run.subject for run in runs))
    absent = [subject for subject in subjects if subject not in participants]
    if absent == subjects and settings.participants:
        problems.append(f"{study.participants}: has none of the subjects, such as {absent[0]}")
    elif absent:
        notice = f"{participants.table.path.name} has no row for {some(absent)}."
        study = replace(study, notices=(*study.notices, notice))
    if groups and (settings.group_column or (study.runs and not settings.participants)):
        return study
    for subject in subjects:
        stated = participants.group(subject)
        if stated is not None and groups.setdefault(subject, stated) != stated:
            problems.append(
                f"{study.participants}: puts {subject} in group {stated!r}, but the study "
                f"in {groups[subject]!r}"
            )
    return study
