"""Freeing a work folder. It may hold other things too, so only what a run made is deleted."""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from natflow.execution._journal import WorkFolder
from natflow.execution._lock import OUTPUT_LOCK, hold_locks
from natflow.execution.slurm._earlier import clear_earlier_jobs


def _held_bytes(folder: Path) -> int:
    """Return what deleting a folder frees; a file with a name elsewhere too frees nothing."""
    paths = (os.path.join(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return sum(status.st_size for status in map(os.lstat, paths) if status.st_nlink == 1)


def _is_a_steps(folder: Path, names: list[str]) -> bool:
    return f"result_{folder.name}.pklz" in names or any(name.startswith("_0x") for name in names)


def _step_folders(work: WorkFolder) -> list[Path]:
    """Return the folders of all steps, also of earlier runs and of those that were killed."""
    found, named, workflows = [], work.steps(), work.workflows()
    for parent, folders, names in os.walk(work.path):
        folder = Path(parent)
        step = ".".join(parts := folder.relative_to(work.path).parts)
        if len(parts) > 1 and (_is_a_steps(folder, names) or step in named):
            found.append(folder)
            folders.clear()
        elif parts and {work.lock.name, OUTPUT_LOCK} & {*names}:
            folders.clear()  # It belongs to another analysis.
        elif len(parts) == 1 and parts[0] not in workflows:
            folders.clear()
    return found


def clean_work(work: WorkFolder, output_dir: Path | None, say: Callable[[str], None]) -> int:
    """Delete the steps' folders and the runner's records, and return the bytes freed."""
    with hold_locks([work.lock, *([output_dir / OUTPUT_LOCK] if output_dir else [])]):
        clear_earlier_jobs(work, say)
        folders = [*_step_folders(work), *filter(Path.is_dir, (work.logs, work.records))]
        freed = sum(map(_held_bytes, folders))
        for folder in folders:
            shutil.rmtree(folder)
            with suppress(OSError):
                for parent in folder.relative_to(work.path).parents[:-1]:
                    (work.path / parent).rmdir()
        return freed
