"""Whole images and transforms, as preprocessing reads and writes them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from natflow.io._volume_files import VolumeFile
from natflow.methods.registration._warping import Image, Normalization

SCANNER, MNI = 1, 4
_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def read_frames(path: str | Path, start: int = 0, stop: int | None = None) -> Iterator[Image]:
    """Yield a file's volumes one at a time, as float32 with 0 for what is not finite."""
    file = VolumeFile(Path(path))
    affine = file.grid.affine
    for block in file.blocks(start, stop or file.n_volumes, length=1):
        data = np.nan_to_num(block.astype(np.float32), copy=False, posinf=0, neginf=0)
        yield Image(data.reshape(file.shape, order="F"), affine)


def read_image(path: str | Path, index: int = 0) -> Image:
    """Return one volume of a file."""
    return next(read_frames(path, index, index + 1))


def write_frames(
    path: Path,
    frames: Iterable[np.ndarray],
    shape: Sequence[int],
    affine: np.ndarray,
    *,
    code: int = SCANNER,
    tr: float | None = None,
    dtype: type = np.float32,
) -> str:
    """Write a NIfTI file of this 3-D or 4-D shape, holding only one volume at a time."""
    from isal import igzip
    from nibabel import Nifti1Header

    header = Nifti1Header()
    header.set_data_dtype(dtype)
    header.set_data_shape(shape)
    header.set_qform(affine, code)
    header.set_sform(affine, code)
    header.set_xyzt_units("mm", "sec" if tr else None)
    header["pixdim"][4] = tr or 1
    header.set_slope_inter(1, 0)
    is_packed = path.suffix == ".gz"
    with igzip.IGzipFile(path, "wb", 1, mtime=0) if is_packed else open(path, "wb") as file:
        header.write_to(file)
        for frame in frames:
            file.write(frame.astype(dtype, copy=False).tobytes(order="F"))
    return str(path)


def write_image(path: Path, image: Image, code: int = SCANNER) -> str:
    """Write one volume: masks and labels as bytes, anything else as float32."""
    dtype = np.float32 if image.data.dtype.kind == "f" else np.uint8
    return write_frames(path, [image.data], image.data.shape, image.affine, code=code, dtype=dtype)


def write_normalization(path: Path, normalization: Normalization) -> str:
    """Write a normalization as .npz."""
    arrays = {name: value for name, value in vars(normalization).items() if value is not None}
    np.savez(path, format_version=1, **arrays)
    return str(path)


def read_normalization(path: str | Path) -> Normalization:
    """Read a file that ``write_normalization`` wrote."""
    with np.load(path, allow_pickle=False) as stored:
        return Normalization(stored["affine"], stored.get("warp"), stored.get("grid"))


def write_itk_affine(path: Path, target_to_source: np.ndarray) -> str:
    """Write the ITK transform that resamples an image from the source to the target."""
    matrix = _TO_LPS @ target_to_source @ _TO_LPS
    numbers = " ".join(f"{value:.9g}" for value in (*matrix[:3, :3].ravel(), *matrix[:3, 3]))
    path.write_text(
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )
    return str(path)


def write_itk_warp(path: Path, warp: np.ndarray, grid: np.ndarray) -> str:
    """Write (X, Y, Z, 3) RAS displacements as an ITK displacement field."""
    from nibabel import Nifti1Image

    image = Nifti1Image((warp * _TO_LPS.diagonal()[:3]).astype("f4")[:, :, :, None], grid)
    image.header.set_intent("vector")
    image.set_qform(grid, MNI)
    image.set_sform(grid, MNI)
    image.to_filename(path)
    return str(path)
