"""The record of the latest run in a work folder, which ``natflow status`` reads.

Each process appends to a file of its own, because appends from several hosts can get lost.
"""

import json
import shutil
from collections import Counter
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.execution._failure import Failure
from natflow.io._json import read_json, write_json

FORMAT_VERSION = 1
FINISHED = ("cached", "done")
UNDER_WAY = ("queued", "running")
_POINTER = ".natflow-work.json"

Event = dict[str, Any]


class WorkFolder:
    """The places in a work folder that belong to the runner."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.lock = self.path / ".natflow-lock"
        # A workflow's name cannot hold a dot, so no node's folder can get in the way of these.
        self.records = self.path / "run.records"
        self.logs = self.path / "run.logs"

    def log(self, step: str) -> Path:
        """Return the file that takes a step's output."""
        return self.logs / f"{step.encode()[-200:].decode(errors='ignore')}.log"

    def progress(self, step: str) -> Path:
        """Return the file in which a running step tells how far it is."""
        return self.records / f"{self.log(step).stem}.progress"

    def workflows(self) -> set[str]:
        """Return the names of the workflows that have run here, which are their folders'."""
        listed = (self.about() or {}).get("workflows", ())
        return {*listed, *(event["step"].partition(".")[0] for event in self.events("runner"))}

    def begin(self, workflow: str, **about: Any) -> None:
        """Replace the last run's records and logs with the start of a new run."""
        about["workflows"] = sorted({workflow, *self.workflows()})
        for folder in (self.records, self.logs):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(exist_ok=True)
        write_json(self.records / "run.json", {"format_version": FORMAT_VERSION, **about})

    def about(self) -> dict[str, Any] | None:
        """Return what ``begin`` was told, or None if nothing has run here."""
        try:
            about = read_json(self.records / "run.json")
            version = about["format_version"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if version != FORMAT_VERSION:
            raise InputError(f"{self.path}: has format version {version!r}; upgrade natflow")
        return about

    def leave_to_slurm(self) -> None:
        """Note that the run's jobs are meant to go on without a runner."""
        (self.records / "left-to-slurm").touch()

    def is_left_to_slurm(self) -> bool:
        """Tell whether ``leave_to_slurm`` was called in the latest run."""
        return (self.records / "left-to-slurm").exists()

    def events(self, writer: str) -> list[Event]:
        """Return what one process has recorded, without a last line that was cut short."""
        events = []
        with suppress(OSError, ValueError):
            for line in (self.records / f"{writer}.jsonl").read_bytes().splitlines():
                events.append(json.loads(line))
        return events

    def steps(self) -> dict[str, Event]:
        """Return all that is known of each step: first from the runner, then from its job."""
        steps: dict[str, Event] = {}
        for event in self.events("runner"):
            steps.setdefault(event["step"], {}).update(event)
        for task in {step["task"] for step in steps.values() if _is_with_job(step)}:
            for event in self.events(task):
                if steps.get(event["step"], {}).get("task") == task:
                    steps[event["step"]].update(event)
        return steps


def _is_with_job(step: Event) -> bool:
    return "task" in step and step["state"] in UNDER_WAY


def point_to_work(output_dir: Path, work: WorkFolder) -> None:
    """Note in the output folder where its work is done, unless that is the usual place."""
    if work.path == (output_dir / "work").resolve():
        (output_dir / _POINTER).unlink(missing_ok=True)
    else:
        write_json(output_dir / _POINTER, {"format_version": FORMAT_VERSION, "path": work.path})


def work_folder_of(folder: Path) -> WorkFolder:
    """Return the work folder last used for an output folder; a work folder is its own."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return WorkFolder(Path(read_json(folder / _POINTER)["path"]))
    return WorkFolder(folder if WorkFolder(folder).records.is_dir() else folder / "work")


def failure_of(event: Event) -> Failure:
    """Return the failure that an event of the state ``failed`` records."""
    return Failure(event["step"], event["cause"], event["log"], tuple(event["problems"]))


class Journal:
    """One process's record of steps: waiting, queued, running, cached, done or failed."""

    def __init__(self, work: WorkFolder, writer: str) -> None:
        self.work, self._path = work, work.records / f"{writer}.jsonl"
        self.states: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.failures: list[Failure] = []

    def record(self, steps: str | list[str], state: str, **details: Any) -> None:
        """Note the new state of one step or of several."""
        lines = []
        for step in [steps] if isinstance(steps, str) else steps:
            if step in self.states:
                self.counts[self.states[step]] -= 1
            self.states[step] = state
            self.counts[state] += 1
            lines.append(json.dumps({**details, "step": step, "state": state}) + "\n")
        # On a full disk the step's own failure is the thing to report.
        with suppress(OSError), self._path.open("a") as file:
            file.writelines(lines)

    def resume(self) -> None:
        """Go on from what another process has recorded under this name."""
        self.states = {event["step"]: event["state"] for event in self.work.events(self._path.stem)}
        self.counts = Counter(self.states.values())

    def fail(self, failure: Failure) -> None:
        """Note that a step failed."""
        self.failures.append(failure)
        details = asdict(failure)
        self.record(details.pop("step"), "failed", **details)
