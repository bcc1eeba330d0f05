"""NIfTI and MGH files, streamed a few volumes at a time."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.io._grid import VoxelGrid
from natflow.io._image_files import (
    BLOCK_VALUES,
    file_format,
    names_hemisphere,
    plausible_tr,
    reading,
    require_bytes,
    require_content,
    require_numbers,
    require_size,
    truncated,
)

_SECONDS_PER_UNIT = {8: 1.0, 16: 1e-3, 24: 1e-6}


class VolumeFile:
    """A checked NIfTI or MGH file of one or more volumes; opening it reads only the header."""

    def __init__(self, path: Path) -> None:
        import nibabel

        require_content(path)
        self.path = path
        with reading(path):
            self._image: Any = nibabel.load(path)
            if isinstance(self._image, nibabel.Cifti2Image):
                raise InputError(f"{path}: is a CIFTI file; end its name with .dtseries.nii")
            shape = [int(size) for size in self._image.shape]
            self.shape = (*shape, 1, 1)[:3]
            # AFNI may put time on the fifth axis.
            if sum(size != 1 for size in shape[3:]) > 1 or min(shape) < 1:
                raise InputError(f"{path}: has dimensions {tuple(shape)}, not x, y, z and time")
            self.n_volumes, self.n_voxels = math.prod(shape[3:]), math.prod(self.shape)
            require_size(path, self.n_volumes, self.n_voxels)
            stored = self._image.dataobj
            require_numbers(path, stored.dtype)
            self._volume_bytes = self.n_voxels * stored.dtype.itemsize
            # nibabel has already unpacked an MGH file up to its footer, where the TR stands.
            if file_format(path) != "mgh" or not self._image.header["tr"]:
                require_bytes(path, stored.offset + self.n_volumes * self._volume_bytes)

    @property
    def is_overlay(self) -> bool:
        """Whether the values are a hemisphere's vertices, which FreeSurfer stores as an image."""
        is_line = self.shape[1] == 1 and self.shape[0] > 1
        is_mgh = file_format(self.path) == "mgh"
        return is_line and (names_hemisphere(self.path) or (is_mgh and self.shape[2] == 1))

    @property
    def grid(self) -> VoxelGrid:
        """Where the voxels lie."""
        affine = np.array(self._image.affine, dtype=float)
        if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-12:
            raise InputError(f"{self.path}: its header gives no usable voxel size or position")
        header = self._image.header
        if file_format(self.path) == "mgh":
            return VoxelGrid(self.shape, affine)
        return VoxelGrid(self.shape, affine, int(header["sform_code"] or header["qform_code"]))

    @property
    def tr(self) -> float | None:
        """The repetition time in seconds, if the header states one."""
        header = self._image.header
        if file_format(self.path) == "mgh":
            step = float(header["tr"])
            return None if step == 1 else plausible_tr(step)
        step, unit = float(header["pixdim"][4]), int(header["xyzt_units"]) & 56
        if unit in _SECONDS_PER_UNIT:
            return plausible_tr(step * _SECONDS_PER_UNIT[unit])
        # A 1 without a unit is what programs write when nobody told them the TR.
        return None if step == 1 or unit else plausible_tr(step)

    def blocks(
        self, start: int, stop: int, voxels: np.ndarray | None = None, length: int | None = None
    ) -> Iterator[np.ndarray]:
        """Yield (t, V) scaled values; ``voxels`` index a volume with its first axis fastest."""
        from isal import igzip  # unpacks two to three times as fast as gzip

        stored = self._image.dataobj
        length = length or max(1, BLOCK_VALUES // self.n_voxels)
        is_packed = self.path.suffix.lower() in (".gz", ".mgz")
        with reading(self.path), (igzip.open if is_packed else open)(self.path, "rb") as file:
            file.seek(stored.offset + start * self._volume_bytes)
            for first in range(start, stop, length):
                count = min(length, stop - first)
                data = file.read(count * self._volume_bytes)
                if len(data) < count * self._volume_bytes:
                    raise truncated(self.path)
                block = np.frombuffer(data, stored.dtype).reshape(count, -1)
                if voxels is not None:
                    block = block.take(voxels, axis=1)
                if (stored.slope, stored.inter) != (1, 0):
                    block = block * float(stored.slope) + float(stored.inter)
                yield block
            # gzip verifies its checksum only at the end.
            if is_packed:
                file.seek(stored.offset + self.n_volumes * self._volume_bytes)
                file.read(2**16)

    def single_volume(self, role: str) -> np.ndarray:
        """Return the one volume of a mask or an atlas."""
        if self.n_volumes != 1:
            raise InputError(f"{self.path}: has {self.n_volumes} volumes, but {role} has one")
        (block,) = self.blocks(0, 1)
        return block.astype(block.dtype.newbyteorder("=")).reshape(self.shape, order="F")
