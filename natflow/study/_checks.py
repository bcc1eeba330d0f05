"""Checks across a study's runs. Each yields problems, by row and cause."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

from natflow.settings._base import AnalysisSettings
from natflow.spaces._series import series_files
from natflow.study._names import run_number, session_of
from natflow.study._run import Run
from natflow.study._study import Study

_Value = TypeVar("_Value", bound=Hashable)


def _commonest(values: Iterable[_Value]) -> _Value:
    return Counter(values).most_common(1)[0][0]


def _line(run: Run) -> str:
    return run.where.rpartition(", ")[2]


def runs_by_subject(runs: Iterable[Run]) -> dict[str, list[Run]]:
    """Return each subject's runs, in the order given."""
    found = defaultdict(list)
    for run in runs:
        found[run.subject].append(run)
    return dict(found)


def duplicate_runs(runs: Sequence[Run]) -> Iterator[str]:
    """Yield rows that repeat a run, or that give the same volumes to two subjects or runs."""
    seen: dict[tuple[str, str, str | None], Run] = {}
    by_file = defaultdict(list)
    for run in runs:
        first = seen.setdefault((run.subject, run.condition, run.run), run)
        if first is not run:
            yield (
                f"{run.where}: duplicate of {_line(first)} ({run.subject}, {run.condition}); "
                "remove it, or tell repeated runs apart in a 'run' column"
            )
        elif run.path.is_file():
            # Either hemisphere's file stands for the pair.
            path = series_files(run.path, run.info)[0] if run.info else run.path
            by_file[path.resolve()].append(run)
    for sharing in by_file.values():
        for first, run in pairwise(sorted(sharing, key=lambda run: run.start)):
            overlaps = first.stop is None or run.start < first.stop
            if overlaps and (run.subject != first.subject or run.condition == first.condition):
                is_pair = run.path.resolve() != first.path.resolve()
                advice = "; one row stands for both hemispheres" if is_pair else ""
                yield f"{run.where}: uses the same volumes of {run.path} as {_line(first)}{advice}"


def mixed_groups(study: Study) -> Iterator[str]:
    """Yield subjects that are in two groups."""
    for first, *others in runs_by_subject(study.runs).values():
        for run in others:
            if run.group != first.group:
                yield (
                    f"{run.where}: puts {run.subject} in group {run.group!r}, but {_line(first)} "
                    f"in {first.group!r}"
                )


def unequal_trs(study: Study) -> Iterator[str]:
    """Yield runs whose TR is not that of their condition."""
    for condition in study.conditions:
        known = [(run, run.tr) for run in study.runs_of(condition) if run.tr]
        usual = _commonest(round(tr, 4) for _, tr in known) if known else 0.0
        for run, tr in known:
            if abs(tr - usual) > 1e-3 * usual:
                yield (
                    f"{run.where}: has a TR of {tr:g} s, but other runs of {condition!r} have "
                    f"{usual:g} s"
                )


def preparation_problems(study: Study, settings: AnalysisSettings) -> Iterator[str]:
    """Yield runs that cannot be cleaned as the settings ask."""
    if settings.denoise or settings.scrub or settings.high_pass or settings.detrend:
        from natflow.study._confounds import confound_problems

        for run in study.runs:
            yield from confound_problems(run, settings)


def unequal_lengths(study: Study, conditions: Iterable[str] | None = None) -> Iterator[str]:
    """Yield subjects whose runs of a condition do not line up in time with the others'."""
    for condition in study.conditions if conditions is None else conditions:
        by_subject = runs_by_subject(study.runs_of(condition))
        incomplete = {run.subject for run in study._faulty if run.condition == condition}
        incomplete |= {
            s for s, runs in by_subject.items() if len({r.run for r in runs}) < len(runs)
        }
        complete = [runs for subject, runs in by_subject.items() if subject not in incomplete]
        if not complete:
            continue
        usual = _commonest(tuple(run.n_volumes for run in runs) for runs in complete)
        for runs in complete:
            if len(runs) != len(usual):
                yield (
                    f"{runs[0].where}: {runs[0].subject} has {len(runs)} run(s) of {condition!r}, "
                    f"but other subjects have {len(usual)}; {_how_to_choose(runs, len(usual))}"
                )
                continue
            for run, length in zip(runs, usual, strict=True):
                if run.n_volumes != length and not _is_transposed(run, length):
                    yield (
                        f"{run.where}: {run.path.name} gives {run.n_volumes} volumes, but other "
                        f"runs of {condition!r} have {length}; trim the runs to the same stretch "
                        f"with the start and stop columns of {run._table}"
                    )


def _how_to_choose(runs: Sequence[Run], usual: int) -> str:
    ways = [f"edit {runs[0]._table}", "leave the subject out with --participant-label"]
    if len({session_of(run.run) for run in runs}) > 1 and len(runs) > usual:
        ways.insert(0, "choose with --sessions")
    elif len({run_number(run.run) for run in runs}) > 1 or len(runs) < usual:
        ways.insert(0, "keep the runs that all have with --runs or --sessions")
    return f"{', '.join(ways[:-1])}, or {ways[-1]}"


def _is_transposed(run: Run, length: int) -> bool:
    """The space's check reports these, with the better advice."""
    return run.info.kind == "parcels" and run.info.n_features == length != run.info.n_volumes


def too_few_subjects(
    study: Study, minimum: int, conditions: Iterable[str] | None = None
) -> Iterator[str]:
    """Yield conditions with fewer than ``minimum`` subjects."""
    for condition in study.conditions if conditions is None else conditions:
        listed = (*study.runs, *study._faulty)
        n = len({run.subject for run in listed if run.condition == condition})
        if n < minimum:
            yield (
                f"{study.source}: too few subjects in condition {condition!r}: it has {n}, and "
                f"this analysis needs at least {minimum}"
            )


def missing_tr(runs: Iterable[Run], why: str) -> Iterator[str]:
    """Yield one problem if any run has no TR; ``why`` names what needs it."""
    if unknown := [run for run in runs if not run.tr]:
        more = f" (nor have {len(unknown) - 1} more runs)" if len(unknown) > 1 else ""
        how = "pass --tr" if unknown[0]._is_from_folder else "add a tr column or pass --tr"
        yield f"{unknown[0].where}: has no TR{more}, needed for {why}; {how}"


def unknown_conditions(study: Study, flag: str, names: Sequence[str]) -> Iterator[str]:
    """Yield the names that are no condition of the study."""
    listed = {run.condition for run in (*study.runs, *study._faulty)}
    for name in names:
        if name not in listed:
            yield (
                f"{study.source}: has no condition {name!r} for {flag}; it has "
                f"{', '.join(study.conditions[:20])}"
            )
