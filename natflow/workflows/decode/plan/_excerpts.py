"""The excerpts of a study: its events, its runs, or pieces of either."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from natflow._errors import InputError
from natflow.study._checks import missing_tr
from natflow.study._events import Events, read_events
from natflow.study._names import natural_order
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.decode.plan._sounds import Sound, find_sound, sound_named

_NAME_COLUMNS = ("excerpt", "stim_file")
# The response to an event that starts later than this before the run's end is not recorded.
_RESPONSE_DELAY = 4.0
_LEAST_PIECE_VOLUMES = 2


class OtherEvent(NamedTuple):
    """An event that the GLM models, but that is not decoded."""

    onset: float
    duration: float
    label: str


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """One subject's view of one stimulus.

    Attributes
    ----------
    stimulus : str
        Its name, the same for every subject.
    event, piece : int
        Its event's row in the run's events (None for a run without events), and which piece of it.
    onset, duration : float
        Seconds; volumes, if the run has no TR.
    first, volumes : int
        Its stretch of the run's series.
    """

    run: Run
    label: str
    stimulus: str
    event: int | None
    piece: int = 0
    onset: float
    duration: float
    first: int
    volumes: int
    sound: Sound | None = None


@dataclass
class ExcerptList:
    """A study's excerpts in the order of its runs, and what was found on the way."""

    classes: tuple[str, ...] = ()
    excerpts: list[Excerpt] = field(default_factory=list)
    others: dict[Run, list[OtherEvent]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    excluded: list[tuple[str, str]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def by_run(self) -> dict[Run, list[Excerpt]]:
        """Return the excerpts of each run that has any."""
        found: dict[Run, list[Excerpt]] = {}
        for excerpt in self.excerpts:
            found.setdefault(excerpt.run, []).append(excerpt)
        return found


def _labels_if_readable(path: Path, column: str) -> set[str | None]:
    try:
        return set(read_events(path).labels(column))
    except InputError:
        return set()


def _events_in_use(study: Study, settings: DecodeSettings) -> dict[Run, Events]:
    """Return the runs' events, or none if the classes asked for are conditions alone."""
    paths = {run.events for run in study.runs if run.events}
    column, wanted = settings.class_column, set(settings.classes)
    if wanted and wanted <= set(study.conditions):
        labels = {name for path in paths for name in _labels_if_readable(path, column)}
        if not wanted & labels:
            return {}
    tables = {path: read_events(path) for path in paths}
    if lacking := sorted(str(path) for path, e in tables.items() if not e.table.has(column)):
        raise InputError(
            f"{lacking[0]}: has no column {column!r} for the events' classes; name that column "
            "with --class-column, or name conditions with --classes"
        )
    return {run: tables[run.events] for run in study.runs if run.events}


def _classes(study: Study, events: dict[Run, Events], settings: DecodeSettings) -> tuple[str, ...]:
    labels = {name for e in events.values() for name in e.labels(settings.class_column) if name}
    bare = dict.fromkeys(run.condition for run in study.runs if run not in events)
    known = list(dict.fromkeys([*sorted(labels, key=natural_order), *bare]))
    if unknown := [name for name in settings.classes if name not in known]:
        raise InputError(
            f"{study.source}: has no class {name!r}; it has {', '.join(known[:20])}"
            for name in unknown
        )
    # Runs without events, such as rest, are no class beside the events of others unless named.
    return settings.classes or tuple(name for name in known if name in labels or not events)


def _pieces(whole: Excerpt, seconds: float) -> Iterator[Excerpt]:
    """Yield as many whole pieces as fit, each of the same number of volumes."""
    if not seconds:
        yield whole
        return
    tr = whole.run.tr or 1.0
    volumes = round(seconds / tr)
    for piece in range(whole.volumes // volumes):
        offset, duration = piece * volumes * tr, volumes * tr
        yield replace(
            whole,
            piece=piece,
            onset=whole.onset + offset,
            duration=duration,
            first=whole.first + piece * volumes,
            volumes=volumes,
            sound=whole.sound and Sound(whole.sound.path, offset, duration),
        )


class _Lister:
    def __init__(self, study: Study, settings: DecodeSettings, classes: tuple[str, ...]) -> None:
        self.study, self.settings = study, settings
        self.found = ExcerptList(classes)
        self.seen: Counter[tuple[str, str]] = Counter()

    def _numbered(self, run: Run, label: str) -> str:
        """Name a stimulus that has no name by its place among the subject's of that class."""
        self.seen[run.subject, label] += 1
        return f"{label} {self.seen[run.subject, label]}"

    def _add(self, whole: Excerpt, what: str) -> float:
        """Add an excerpt or its pieces; return the seconds that they take up."""
        pieces = list(_pieces(whole, self.settings.excerpt_seconds))
        needed = self.settings.cnn_volumes or 0
        if not pieces:
            self.found.excluded.append((what, "shorter than --excerpt-seconds"))
        elif pieces[0].volumes < needed:
            self.found.excluded.append((what, f"shorter than the {needed} of --cnn-volumes"))
            return 0.0
        self.found.excerpts += pieces
        return sum(piece.duration for piece in pieces)

    def add_run(self, run: Run) -> None:
        stems = [f"{run.condition}_{run.run}", run.condition]
        folder = self.settings.stimuli if self.settings.audio else None
        path = sound_named(folder, stems) if folder else None
        name = path.name if path else self._numbered(run, run.condition)
        whole = Excerpt(
            run=run,
            label=run.condition,
            # A repeated run may be the same film again, so pieces go by their time alone.
            stimulus=run.condition if self.settings.excerpt_seconds else name,
            event=None,
            onset=0.0,
            duration=run.n_volumes * (run.tr or 1.0),
            first=0,
            volumes=run.n_volumes,
            sound=Sound(path, 0.0, 0.0) if path else None,
        )
        self._add(whole, f"{run.subject}, {run.condition}")

    def _sound_folders(self, events: Path) -> list[Path]:
        if self.settings.stimuli:
            return [self.settings.stimuli]
        source = self.study.source
        beside = [source if source.is_dir() else source.parent, events.parent]
        return [*beside, *(folder / "stimuli" for folder in (*beside, *events.parents[1:5]))]

    def add_events(self, run: Run, events: Events) -> None:
        table, tr, found = events.table, run.tr or 1.0, self.found
        labels, end = events.labels(self.settings.class_column), run.n_volumes * tr
        nothing: list[str | None] = [None] * len(table)
        names = next((table.text(c) for c in _NAME_COLUMNS if table.has(c)), nothing)
        files = table.text("stim_file") if table.has("stim_file") else nothing
        others = found.others.setdefault(run, [])
        outside = 0
        for row in map(int, events.onsets.argsort(kind="stable")):
            onset, duration = float(events.onsets[row]), float(events.durations[row])
            label, used = labels[row] or "", 0.0
            if label in found.classes:
                name, what = names[row] or self._numbered(run, label), f"{label} at {onset:g} s"
                what += f" ({run.subject}, {table.path.name})"
                if onset < -tr or onset + max(duration, _RESPONSE_DELAY + tr) > end + tr:
                    found.excluded.append((what, f"not wholly within the run's {end:g} s"))
                    outside += 1
                else:
                    volumes = min(round(duration / tr), run.n_volumes)
                    first = max(round((onset + self.settings.lag) / tr), 0)
                    file = files[row] if self.settings.audio else None
                    path = find_sound(file, self._sound_folders(table.path)) if file else None
                    whole = Excerpt(
                        run=run,
                        label=label,
                        stimulus=name,
                        event=row,
                        onset=onset,
                        duration=duration,
                        first=min(first, run.n_volumes - volumes),
                        volumes=volumes,
                        sound=Sound(path, 0.0, duration) if path else None,
                    )
                    before = len(found.excerpts)
                    used = self._add(whole, what)
                    if len(found.excerpts) > before and duration - used < tr:
                        continue
            if onset + used < end:
                others.append(OtherEvent(onset + used, duration - used, label))
        if 2 * outside > sum(label in found.classes for label in labels):
            found.problems.append(
                f"{table.path}: most of its events lie past the end of the run, which lasts "
                f"{end:g} s ({run.n_volumes} volumes of {tr:g} s); onsets and durations are "
                "seconds from the first kept volume, so check their unit, the TR, start and stop"
            )


def list_excerpts(study: Study, settings: DecodeSettings) -> ExcerptList:
    """Return the excerpts of the classes to decode; raise InputError if none can be listed."""
    events = _events_in_use(study, settings)
    classes = _classes(study, events, settings)
    used = [run for run in study.runs if run in events or run.condition in classes]
    timed = used if settings.excerpt_seconds else events
    problems = list(missing_tr(timed, "placing the excerpts"))
    longest_tr = max((run.tr or 0 for run in used), default=0)
    if 0 < settings.excerpt_seconds < _LEAST_PIECE_VOLUMES * longest_tr:
        problems.append(
            f"--excerpt-seconds {settings.excerpt_seconds:g}: is under two volumes of "
            f"{longest_tr:g} s"
        )
    if problems:
        raise InputError(problems)
    lister = _Lister(study, settings, classes)
    for run in used:
        if run in events:
            lister.add_events(run, events[run])
        else:
            lister.add_run(run)
    found = lister.found
    if max(lister.seen.values(), default=0) > 1 and (events or not settings.excerpt_seconds):
        assumed = (
            "each subject's first, second, ... excerpt of a class is taken to be the same "
            "stimulus. If the stimuli or their order differed"
            if len(study.subjects) > 1
            else "each is taken to be a stimulus of its own. If any were repeated"
        )
        found.notices.append(
            f"Excerpts have no names, so {assumed}, name them in an 'excerpt' column of the "
            "events: the p-values and the accuracies on new excerpts depend on it."
        )
    if not settings.classes:
        found.excluded += [
            (f"{run.subject}, {run.condition}", "has no events")
            for run in study.runs
            if run not in events and run.condition not in classes
        ]
    return found
