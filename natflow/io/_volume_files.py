"""NIfTI, MGH, Analyze and AFNI images, streamed a few volumes at a time."""

import math
import os
import re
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
from natflow.io._matlab import MatFile, is_version_4

_SECONDS_PER_UNIT = {8: 1.0, 16: 1e-3, 24: 1e-6}
_AFNI_MILLISECONDS = 77001
_DATA_FILE = re.compile(r"\.(img|brik)(\.gz)?$", re.IGNORECASE)
_PAIRED = re.compile(r"(.*)\.(hdr|img|head|brik)(\.gz)?", re.IGNORECASE)


def image_files(path: Path) -> tuple[Path, ...]:
    """Return an image's one file, or its header and data, and the .mat that SPM adds to Analyze."""
    if not (paired := _PAIRED.fullmatch(path.name)):
        return (path,)
    stem, ending, packed = paired[1], paired[2], paired[3] or ""
    if ending.lower() in ("head", "brik"):
        endings = ".HEAD", ".BRIK" + ".gz" * (not os.path.lexists(path.with_name(f"{stem}.BRIK")))
        if ending.lower() == "brik":
            endings = ".HEAD", f".{ending}{packed}"
    else:
        endings = (
            (f".HDR{packed}", f".IMG{packed}")
            if ending.isupper()
            else (f".hdr{packed}", f".img{packed}")
        )
    files = [path.with_name(stem + ending) for ending in endings]
    for file in files:
        if not os.path.lexists(file):
            raise InputError(
                f"{path}: its other half, {file.name.removesuffix('.gz')}, must lie beside it"
            )
        require_content(file)
    matrices = path.with_name(f"{stem}.mat")
    return (*files, matrices) if endings[0] != ".HEAD" and matrices.is_file() else tuple(files)


def _require_sound_mat(path: Path) -> None:
    """Read a file once before nibabel hands it to SciPy, which a damaged one would crash."""
    with reading(path):
        if path.stat().st_size and not is_version_4(path):
            file = MatFile(path)
            for name in file.variables:
                file.read(name)


class VolumeFile:
    """A checked image of one or more volumes; opening it reads only the header."""

    def __init__(self, path: Path) -> None:
        import nibabel

        require_content(path)
        self.path = path
        self.files = image_files(path)
        self._data = next((f for f in self.files if _DATA_FILE.search(f.name)), path)
        with reading(path):
            for matrices in (file for file in self.files if file.suffix == ".mat"):
                _require_sound_mat(matrices)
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
                require_bytes(self._data, stored.offset + self.n_volumes * self._volume_bytes)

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
        if hasattr(header, "info"):
            return VoxelGrid(self.shape, affine, 4 if "MNI" in header.get_space() else 2)
        if "sform_code" not in header:
            return VoxelGrid(self.shape, affine)
        return VoxelGrid(self.shape, affine, int(header["sform_code"] or header["qform_code"]))

    @property
    def lacks_orientation(self) -> bool:
        """Whether this is an Analyze image without SPM's .mat, so that left is a convention."""
        return self._data.name.lower().endswith((".img", ".img.gz")) and (
            len(self.files) == 2 and "sform_code" not in self._image.header
        )

    @property
    def tr(self) -> float | None:
        """The repetition time in seconds, if the header states one."""
        header = self._image.header
        if file_format(self.path) == "mgh":
            step = float(header["tr"])
            return None if step == 1 else plausible_tr(step)
        if hasattr(header, "info"):
            with reading(self.path):
                step = float(header.info.get("TAXIS_FLOATS", (0, 0))[1])
                is_ms = header.info.get("TAXIS_NUMS", (0, 0, 0))[2] == _AFNI_MILLISECONDS
            return plausible_tr(step / 1000 if is_ms else step)
        step = float(header["pixdim"][4])
        unit = int(header["xyzt_units"]) & 56 if "xyzt_units" in header else 0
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
        is_packed = self._data.suffix.lower() in (".gz", ".mgz")
        with reading(self._data), (igzip.open if is_packed else open)(self._data, "rb") as file:
            file.seek(stored.offset + start * self._volume_bytes)
            for first in range(start, stop, length):
                count = min(length, stop - first)
                data = file.read(count * self._volume_bytes)
                if len(data) < count * self._volume_bytes:
                    raise truncated(self._data)
                block = np.frombuffer(data, stored.dtype).reshape(count, -1)
                if voxels is not None:
                    block = block.take(voxels, axis=1)
                if (stored.slope, stored.inter) != (1, 0):
                    block = block * float(stored.slope) + float(stored.inter)
                if (factors := getattr(stored, "scaling", None)) is not None:
                    block = block * factors[first : first + count, None]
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
