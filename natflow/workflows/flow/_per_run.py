"""A value for each of a study's runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

from natflow._errors import InputError
from natflow.interfaces._node import DataSize
from natflow.study._names import subject_key
from natflow.study._run import Run
from natflow.workflows.flow._graph import Handle, Port, as_port


@dataclass(frozen=True, eq=False, repr=False)
class PerRun:
    """One value for each run, as ``flow.runs`` and ``flow.each`` give them.

    Hand it to ``flow.each`` to go on run by run, or to ``flow.add`` for a step that takes them all.
    ``values["name"]`` picks another output of the step than its first.

    Attributes
    ----------
    runs : tuple of Run
        The runs, in the order of the study table.
    """

    runs: tuple[Run, ...]
    _source: Callable[[Run], Port | Handle]
    _size: Callable[[Sequence[Run]], DataSize]
    # Whether _size is that of these values, and not merely of the series that they came from.
    _is_exact: bool = False
    # The runs that a transform was fitted on, and that have passed through it since.
    _fitted: frozenset[Run] = frozenset()

    def of(
        self,
        *names: str,
        condition: str | None = None,
        group: str | None = None,
        subject: str | None = None,
    ) -> "PerRun":
        """Return the runs of some conditions, groups or subjects.

        Parameters
        ----------
        *names
            Conditions, groups or subjects. ``of("film", "patients")`` gives the patients' runs of
            the film, and ``of("film", "rest")`` the runs of both conditions.
        condition, group, subject
            For a name that is more than one of these.
        """
        wanted = {"condition": condition, "group": group, "subject": subject}
        chosen = {key: {_key(key, name)} for key, name in wanted.items() if name is not None}
        for name in map(str, names):
            chosen.setdefault(kind := self._kind_of(name), set()).add(_key(kind, name))
        runs = [r for r in self.runs if all(_key(k, getattr(r, k)) in chosen[k] for k in chosen)]
        if not runs:
            asked = [*names, *filter(None, wanted.values())]
            raise InputError(f"no run is of {' and '.join(map(repr, asked))}; {self._known()}")
        return replace(self, runs=tuple(runs))

    def _kind_of(self, name: str) -> str:
        kinds = [
            kind
            for kind in ("condition", "group", "subject")
            if any(_key(kind, getattr(run, kind)) == _key(kind, name) for run in self.runs)
        ]
        if not kinds:
            raise InputError(f"{name!r} is no condition, group or subject; {self._known()}")
        if kinds[1:]:
            raise InputError(
                f"{name!r} is a {' and a '.join(kinds)}; write of({kinds[0]}={name!r})"
            )
        return kinds[0]

    def _known(self) -> str:
        groups = ", ".join(dict.fromkeys(run.group for run in self.runs if run.group))
        conditions = ", ".join(dict.fromkeys(run.condition for run in self.runs))
        return f"the conditions are {conditions}" + f", and the groups {groups}" * bool(groups)

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[Port]:
        return (as_port(self._source(run)) for run in self.runs)

    @overload
    def __getitem__(self, key: str) -> "PerRun": ...
    @overload
    def __getitem__(self, key: int) -> Port: ...
    def __getitem__(self, key: str | int) -> "PerRun | Port":
        if not isinstance(key, str):
            return as_port(self._source(self.runs[key]))
        handles = {run: self._source(run) for run in self.runs}
        ports = {run: h[key] for run, h in handles.items() if isinstance(h, Handle)}
        if not ports:
            raise InputError(f"these runs have no output {key!r}; for a condition, use of({key!r})")
        return replace(self, _source=ports.__getitem__)

    def __repr__(self) -> str:
        return f"<PerRun: {len(self)} runs; {self._known()}>"


def _key(kind: str, name: str | None) -> str | None:
    return subject_key(str(name)) if kind == "subject" else name


def run_labels(values: PerRun) -> list[dict[str, Any]]:
    """Return each run's subject, condition, group and run."""
    fields = "subject", "condition", "group", "run"
    return [{field: getattr(run, field) for field in fields} for run in values.runs]


def matched(step: str, inputs: Mapping[str, PerRun]) -> dict[Run, dict[str, Run]]:
    """Return, for each run of the first input, the run to take of every input.

    Inputs of different runs, such as two conditions, are matched by subject.
    """
    (first_name, first), *others = inputs.items()
    rows = {run: {first_name: run} for run in first.runs}
    for name, other in others:
        has_all = set(first.runs) <= set(other.runs)
        by_subject = {run.subject: run for run in other.runs}
        if not has_all and len(by_subject) < len(other):
            raise InputError(
                f"{step}: the input '{name}' needs the runs of '{first_name}', or one run for each "
                "subject; choose a condition with .of()"
            )
        for run, row in rows.items():
            if not has_all and run.subject not in by_subject:
                raise InputError(
                    f"{step}: the input '{name}' has no run of {run.subject}, whom '{first_name}' "
                    "has; choose the subjects with participant_label="
                )
            row[name] = run if has_all else by_subject[run.subject]
    return rows
