"""The file that stands for a run which a table names by a folder, a pattern or AFNI's prefix."""

import os
import re
from pathlib import Path

from natflow._errors import InputError
from natflow.io._image_files import file_format
from natflow.io._patterns import files_of, is_pattern
from natflow.io._volume_files import VolumeFile
from natflow.io._volume_sequence import numbered_like

_IMAGES = ("nifti", "mgh")
_HEADER = re.compile(r"\.(hdr|head)(\.gz)?$", re.IGNORECASE)


def is_image(path: Path) -> bool:
    return file_format(path) in _IMAGES and not _HEADER.search(path.name)


def _pattern(first: str, last: str) -> str:
    parts = zip(re.split(r"([0-9]+)", first), re.split(r"([0-9]+)", last), strict=True)
    return "".join(one if one == other else "*" for one, other in parts)


def first_file(path: Path) -> Path:
    """Return the one series of a folder or a pattern, or the first of its numbered volumes."""
    if os.path.lexists(header := Path(str(path).rstrip(".") + ".HEAD")):
        return header
    if not path.is_dir() and not is_pattern(path):
        return path
    is_wanted = is_image if path.is_dir() else lambda file: bool(file_format(file))
    files = files_of(path, is_wanted, "image" if path.is_dir() else "series")
    files = list(filter(is_image, files)) or files
    if len({file.parent for file in files}) > 1:
        raise InputError(f"{path}: matches files in several folders; give each run a row")
    beside, left, runs = os.listdir(files[0].parent), dict.fromkeys(files), list[list[Path]]()
    while left and len(runs) < 20:
        first = next(iter(left))
        runs.append(numbered_like(first, beside) if file_format(first) in _IMAGES else [first])
        if len(runs[-1]) < 3:
            runs[-1] = [first]
        elif not set(runs[-1]) <= set(files):
            raise InputError(
                f"{path}: matches only some of the volumes from {runs[-1][0].name} to "
                f"{runs[-1][-1].name}; name them all, and choose with the start and stop columns"
            )
        for file in runs[-1]:
            left.pop(file, None)
    # SPM leaves a mean image beside a run's volumes.
    runs = [run for run in runs if len(run) > 1] or runs
    if len(runs) > 1:
        names = [_pattern(run[0].name, run[-1].name) for run in runs]
        raise InputError(
            f"{path}: holds several series ({', '.join(names[:6])}); name one, such as "
            f"{files[0].parent / names[-1]}"
        )
    if len(runs[0]) > 1 and (volume := VolumeFile(runs[0][0])).n_volumes > 1:
        raise InputError(f"{path}: holds several runs, such as {volume.path.name}; give each a row")
    return runs[0][0]
