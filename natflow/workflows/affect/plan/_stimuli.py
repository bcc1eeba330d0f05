"""Which labelled volumes respond to the same stimulus, for tests that generalise over stimuli."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from natflow.workflows.affect.plan._labels import Stretches, volume_spans
from natflow.workflows.affect.plan._layout import Layout

# Responses this close to the cut through a single film resemble those on its other side.
_GAP_SECONDS = 10.0
# An order of events that this share of the subjects had is the study's one order.
_NEARLY_ALL = 0.8


def number_stimuli(layout: Layout, by_run: Sequence[Stretches | None]) -> None:
    """Fill in each volume's block and stimulus, from the labelled events of each run.

    A stimulus is known by its name in the events. Without names, subjects who had the same
    classes in the same order are taken to have had the same stimuli.
    """
    rows: list[np.ndarray] = []
    levels, names, of_subject = [], [], defaultdict(list)
    for run, events in enumerate(by_run):
        if events is None:
            continue
        own = np.flatnonzero(layout.run == run)
        firsts, lasts = volume_spans(events, len(own), layout.run_trs[run], layout.lag)
        for event in np.argsort(events.onsets, kind="stable"):
            if (events.levels[event] >= 0).any():
                of_subject[layout.subject[own[0]]].append(len(rows))
                rows.append(own[firsts[event] : lasts[event]])
                levels.append(events.levels[event].tobytes())
                names.append(events.names[event] if events.names else None)
    identity: dict[int, Hashable] = dict(enumerate(zip(names, levels, strict=True)))
    if not all(names):
        orders = {s: b"".join(levels[block] for block in own) for s, own in of_subject.items()}
        usual, having = Counter(orders.values()).most_common(1)[0]
        is_locked = having >= max(2, _NEARLY_ALL * len(orders))
        locked = (own for s, own in of_subject.items() if is_locked and orders[s] == usual)
        identity = {block: place for own in locked for place, block in enumerate(own)}
    numbers = {key: number for number, key in enumerate(dict.fromkeys(identity.values()))}
    for block, volumes in enumerate(rows):
        layout.block[volumes] = block
        layout.stimulus[volumes] = numbers[identity[block]] if block in identity else -1


def split_films(layout: Layout) -> None:
    """Divide the labelled films into two parts: whole films, or the halves of a single one."""
    layout.level[layout.film < 0] = -1
    layout.trains[layout.film < 0] = False
    films = np.unique(layout.film[layout.trains])
    if len(films) == 1:
        rows = np.flatnonzero(layout.film == films[0])
        seconds = (layout.time[rows] - layout.film_lengths[films[0]] // 2) * layout.film_trs[
            films[0]
        ]
        layout.part[rows] = seconds >= 0
        layout.level[rows[np.abs(seconds) < _GAP_SECONDS]] = -1
        return
    # Dealing the films out in the order of their mean level gives both parts both classes.
    first = layout.level[:, 0]
    tilt = [
        np.mean((first == 1)[own]) - np.mean((first == 0)[own])
        for own in layout.film == films[:, None]
    ]
    for rank, film in enumerate(films[np.argsort(tilt, kind="stable")]):
        layout.part[layout.film == film] = rank % 2
