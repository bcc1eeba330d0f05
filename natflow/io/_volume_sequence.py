"""A run that is stored as a file for each volume, as SPM does. Its first file stands for it."""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._image_files import BLOCK_VALUES, require_size
from natflow.io._patterns import natural_order
from natflow.io._volume_files import VolumeFile

_NUMBER = re.compile(r"[0-9]+")
# Numbers that tell people or runs apart, however many files have them.
_NO_VOLUME = re.compile(r"(sub|subj|subject|ses|run|echo)[-_]?$", re.IGNORECASE)


def _numbers(name: str) -> list[int]:
    return [int(digits) for digits in _NUMBER.findall(name)]


def numbered_like(path: Path, names: Sequence[str]) -> list[Path]:
    """Return the files that differ from ``path`` only in the numbers that count the volumes."""
    words, own = _NUMBER.split(path.name), _numbers(path.name)
    alike = {n: _numbers(n) for n in sorted(names, key=natural_order) if _NUMBER.split(n) == words}

    def changed(name: str) -> set[int]:
        return {place for place, number in enumerate(alike[name]) if number != own[place]}

    # Scanners count a volume twice in a name. The run's number stands before those counters.
    changes = [places for name in alike if (places := changed(name))]
    changes = [c for c in changes if not any(_NO_VOLUME.search(words[place]) for place in c)]
    counters = max(changes, key=lambda places: (min(places), -len(places)), default=set())
    return [path.with_name(name) for name in alike if changed(name) <= counters]


class VolumeSequence:
    """Numbered 3-D images of one grid, with the interface of a ``VolumeFile``."""

    def __init__(self, first: VolumeFile, paths: Sequence[Path]) -> None:
        require_size(first.path, len(paths), first.n_voxels)
        _require_no_gap(paths)
        self._volumes = [first, *map(VolumeFile, paths[1:])]
        self.grid, self.tr = first.grid, first.tr
        self.shape, self.n_voxels, self.n_volumes = first.shape, first.n_voxels, len(paths)
        self.files = tuple(file for volume in self._volumes for file in volume.files)
        for volume in self._volumes:
            if volume.n_volumes != 1:
                raise InputError(f"{volume.path}: has several volumes, unlike {paths[0].name}")
            if volume.shape != self.shape or not np.allclose(
                volume.grid.affine, self.grid.affine, atol=1e-3
            ):
                raise InputError(
                    f"{volume.path}: does not lie on the grid of {paths[0].name}; give the "
                    "volumes that were resliced or normalised (SPM's r or w files)"
                )

    def blocks(
        self, start: int, stop: int, voxels: np.ndarray | None = None, length: int | None = None
    ) -> Iterator[np.ndarray]:
        """Yield (t, V) values, each volume scaled by its own header."""
        length = length or max(1, BLOCK_VALUES // self.n_voxels)
        for first in range(start, stop, length):
            volumes = self._volumes[first : min(first + length, stop)]
            yield np.concatenate([b for volume in volumes for b in volume.blocks(0, 1, voxels)])


def _require_no_gap(paths: Sequence[Path]) -> None:
    steps = np.diff([_numbers(path.name) for path in paths], axis=0)
    steps = steps[:, np.flatnonzero(steps[0])[:1]].ravel()
    for (before, after), step in zip(pairwise(paths), steps, strict=False):
        if step != steps.min():
            raise InputError(f"{before}: is followed by {after.name}, so a volume is missing")


def open_volumes(path: Path) -> VolumeFile | VolumeSequence:
    """Open a 4-D image, or the run of 3-D images that begins with this one."""
    file = VolumeFile(path)
    if file.n_volumes == 1 and not file.is_overlay:
        paths = numbered_like(path, os.listdir(path.parent))
        if len(paths) > 2 and paths[0] == path:
            return VolumeSequence(file, paths)
    return file
