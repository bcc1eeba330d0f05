"""``natflow clean``: give back the room that an analysis's cache takes."""

from pathlib import Path

from natflow._errors import InputError
from natflow.execution._clean import clean_work
from natflow.execution._disk import amount
from natflow.execution._journal import WorkFolder, work_folder_of
from natflow.execution._lock import OUTPUT_LOCK
from natflow.io._outputs import SUMMARY


def clean(folder: Path, work_dir: Path | None) -> int:
    """Empty the work folder of a results folder, and say how much that freed."""
    work = WorkFolder(work_dir) if work_dir else work_folder_of(folder)
    is_results = (folder / SUMMARY).is_file() or (folder / OUTPUT_LOCK).is_file()
    works = [work] * work.lock.is_file()
    usual = WorkFolder(folder / "work")
    if not work_dir and usual.path != work.path and usual.lock.is_file():
        works.append(usual)  # from before the work was moved elsewhere
    if not works and (work_dir or not is_results):
        raise InputError(
            f"{work_dir or folder}: no natflow run was found; give the folder that followed -o"
        )
    if not work_dir and work.path != usual.path and is_results:
        owner = (work.about() or {}).get("output_dir")
        if owner and Path(owner).exists() and not Path(owner).samefile(folder):
            raise InputError(
                f"{work.path}: was last used for {owner}; clean that, or name it with --work-dir"
            )
    for each in works:
        freed = clean_work(each, folder if is_results else None, print)
        print(f"Freed {amount(freed / 1e9)} in {each.path}.")
    if not works:
        print(f"Nothing to free: {folder} has no work folder.")
    if (arrays := usual.path / "from_memory").is_dir():
        print(f"Kept {arrays}: it holds the study itself, which was given as arrays.")
    return 0
