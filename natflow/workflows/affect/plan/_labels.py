"""Two-level labels of a run, from its events or from its ratings.

Shapes: T volumes, E events, L labels. A level is 1 for high, 0 for low and -1 for neither.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.study._events import Events

STIMULUS_COLUMNS = ("stimulus", "stim_file")
_LOW_AND_HIGH = (
    ("negative", "positive"),
    ("neg", "pos"),
    ("unpleasant", "pleasant"),
    ("low", "high"),
    ("-1", "1"),
)


class Stretches(NamedTuple):
    """Labelled stretches of a stimulus, in seconds, with their (E, L) levels."""

    onsets: np.ndarray
    durations: np.ndarray
    levels: np.ndarray
    # What was shown in each, if the events say so.
    names: Sequence[str | None] = ()


def find_levels(column: str, events: Sequence[Events]) -> tuple[str, str]:
    """Return the low and the high level of a column, as they are spelt in the events."""
    found = {_key(text): text for own in events for text in own.labels(column) if text is not None}
    numeric = all(_number(key) is not None for key in found)
    for low, high in _LOW_AND_HIGH:
        if low in found and high in found and (len(found) <= 3 or not numeric):
            return found[low], found[high]
    keys = sorted(found, key=lambda key: (_number(key) or 0, key))
    if len(keys) != 2:
        shown = ", ".join(found[key] for key in keys[:6]) + ", ..." * (len(keys) > 6)
        raise InputError(
            f"{events[0].table.path}: the column {column!r} needs two levels, but the events have "
            f"{len(keys)} ({shown or 'all are empty'}); name two with --labels {column}=LOW,HIGH"
        )
    return found[keys[0]], found[keys[1]]


def event_stretches(events: Events, levels: Mapping[str, Sequence[str]], tr: float) -> Stretches:
    """Return the events with their levels; one shorter than a volume lasts for a volume.

    An event with a third level, such as a neutral picture, is an example for no label.
    """
    codes = np.full((len(events.onsets), len(levels)), -1, np.int8)
    third = np.zeros(len(codes), bool)
    for label, (column, pair) in enumerate(levels.items()):
        code = {_key(name): level for level, name in enumerate(pair)}
        for event, text in enumerate(events.labels(column)):
            if text is not None:
                codes[event, label] = code.get(_key(text), -1)
                third[event] |= _key(text) not in code
    codes[third] = -1
    named = next(filter(events.table.has, STIMULUS_COLUMNS), None)
    names = events.table.text(named) if named else ()
    return Stretches(events.onsets, np.maximum(events.durations, tr), codes, names)


def rating_levels(ratings: np.ndarray, share: float) -> np.ndarray:
    """Return the levels of (T,) ratings, whose lowest and highest ``share`` are the classes."""
    known = ratings[np.isfinite(ratings)]
    lower, upper = np.quantile(known, [share, 1 - share])
    low, high = ratings <= lower, ratings >= upper
    if lower == upper:
        # The tied middle goes to a class only if that class would otherwise be empty.
        low = ratings < lower if known.min() < lower else low
        high = ratings > upper if known.max() > upper else high
    return np.select([high, low], [1, 0], -1).astype(np.int8)


def level_stretches(levels: np.ndarray, tr: float) -> Stretches:
    """Return the stretches over which (T, L) levels stay the same."""
    starts = np.flatnonzero(np.r_[True, (levels[1:] != levels[:-1]).any(axis=1)])
    return Stretches(starts * tr, np.diff(starts, append=len(levels)) * tr, levels[starts])


def volume_spans(stretches: Stretches, n_volumes: int, tr: float, lag: float) -> np.ndarray:
    """Return the (2, E) first volume that responds to each stretch, and the one after the last."""
    shown = np.arange(n_volumes) * tr - lag + 1e-6
    return np.searchsorted(shown, [stretches.onsets, stretches.onsets + stretches.durations])


def volume_levels(stretches: Stretches, n_volumes: int, tr: float, lag: float) -> np.ndarray:
    """Return the (T, L) levels of what was shown ``lag`` seconds before each volume.

    Where stretches of both levels overlap, the volume has neither.
    """
    firsts, lasts = volume_spans(stretches, n_volumes, tr, lag)
    has = np.zeros((2, n_volumes, stretches.levels.shape[1]), bool)
    for event, label in np.argwhere(stretches.levels >= 0):
        has[stretches.levels[event, label], firsts[event] : lasts[event], label] = True
    return np.where(has[0] == has[1], -1, has[1]).astype(np.int8)


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _key(text: str) -> str:
    number = _number(text)
    return text.casefold() if number is None else f"{number:g}"
