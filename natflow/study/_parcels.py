"""Runs whose headers name different parcels."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from natflow.io._parcel_names import all_names, only_count_columns, places_of
from natflow.study._names import some
from natflow.study._run import Run


def _absent(names: Sequence[str], header: Sequence[str]) -> list[str]:
    return [name for name, place in zip(names, places_of(names, header), strict=True) if place < 0]


def _can_be_matched(headers: Sequence[tuple[str, ...]]) -> bool:
    """Headers that share under half of their names come from different atlases or programs."""
    fullest = max(headers, key=len)
    if not all(0 < len(header) == len(set(header)) for header in headers):
        return False
    # An atlas's names recur in its finer versions, where they mean other parcels.
    if len(fullest) - min(map(len, headers)) > max(2, len(fullest) // 5):
        return False
    # A default such as 0, 1, 2 identifies parcels only if another run shows a gap in it.
    defaults = [header for header in headers if only_count_columns(header)]
    if defaults and (len(defaults) == len(headers) or any(_absent(h, fullest) for h in headers)):
        return False
    return all(2 * len(_absent(header, fullest)) <= len(header) for header in headers)


def with_all_parcels(runs: list[Run], notices: list[str]) -> list[Run]:
    """Give every run the parcels that any has; those that its file lacks are read as missing."""
    headers = list(dict.fromkeys(run.info.names if run.info.is_array else () for run in runs))
    if len(headers) < 2 or not _can_be_matched(headers):
        return runs
    names = all_names(headers)
    absent = {header: _absent(names, header) for header in headers}
    lacking: dict[str, dict[str, None]] = defaultdict(dict)
    for run in runs:
        if absent[run.info.names]:
            lacking[run.subject] |= dict.fromkeys(absent[run.info.names])
    if lacking:
        each = [f"{subject} ({some(list(own), 3)})" for subject, own in lacking.items()]
        notices.append(
            f"Parcels were matched by name: there are {len(names):,} in all. A parcel that a run "
            f"lacks is missing for that run alone. Some are lacking in {some(each, 6)}."
        )
    return [replace(run, info=run.info.with_names(names)) for run in runs]


def naming_problems(runs: Sequence[Run]) -> Iterator[str]:
    """Yield runs of one width whose headers could not be matched with the others'."""
    named = [run for run in runs if run.info.names]
    if not named:
        return
    usual = Counter(run.info.names for run in named).most_common(1)[0][0]
    example = next(run for run in named if run.info.names == usual)
    for run in named:
        if run.info.names != usual:
            pairs = zip(run.info.names, usual, strict=True)
            own, other = next(pair for pair in pairs if pair[0] != pair[1])
            yield (
                f"{run.where or run.path}: {run.path.name} has column {own!r} where "
                f"{example.path.name} has {other!r}, and the two cannot be matched by name; "
                "head every run's columns with the names of one atlas"
            )
