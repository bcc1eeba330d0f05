"""``natflow status``: how far an analysis is."""

from collections import Counter
from pathlib import Path

from natflow._errors import InputError
from natflow.execution._failure import describe_failures
from natflow.execution._journal import FINISHED, WorkFolder, work_folder_of
from natflow.execution._status import Status, read_status
from natflow.io._outputs import SUMMARY

_MOST_NAMED = 10


def _describe(status: Status) -> list[str]:
    counts = Counter(status.steps.values())
    finished = sum(counts[state] for state in FINISHED)
    shown = ("cached", "running", "queued", "failed", "waiting")
    others = "".join(f", {counts[state]} {state}" for state in shown if counts[state])
    lines = [f"{finished} of {len(status.steps)} steps finished{others} ({status.plugin})"]
    running = [step for step, state in status.steps.items() if state == "running"]
    lines += [f"  running {step}" for step in running[:_MOST_NAMED]]
    if status.failures:
        lines.append(describe_failures(status.failures))
    lines += status.notes
    if status.state in ("failed", "stopped"):
        lines.append("Run the same command again to go on from here.")
    return lines


def print_status(output_dir: str | Path, work_dir: str | Path | None = None) -> int:
    """Print the state of the latest run. Return 0 if it has finished or is running, else 1."""
    folder = Path(output_dir)
    status = read_status(WorkFolder(Path(work_dir)) if work_dir else work_folder_of(folder))
    if status is None and (work_dir or not (folder / SUMMARY).is_file()):
        raise InputError(
            f"{work_dir or folder}: no natflow run was found; give the folder that followed -o"
        )
    state = status.state if status else "finished"
    print(f"{folder}: {state}", *(_describe(status) if status else ()), sep="\n")
    if state == "finished" and (folder / "report.html").is_file():
        print(f"Report: {folder / 'report.html'}")
    return 0 if state in ("finished", "running") else 1
