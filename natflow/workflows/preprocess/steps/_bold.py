"""Steps on a BOLD run, whatever the engine."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs, output_path, stream_series
from natflow.interfaces._step import step
from natflow.io._volume_files import VolumeFile
from natflow.methods.registration._echoes import paid_weights, temporal_snr
from natflow.methods.registration._tissue_regions import has_signal
from natflow.methods.registration._transforms import apply
from natflow.methods.registration._warping import Image, follow_head
from natflow.spaces._space import Space
from natflow.workflows.preprocess._head_images import (
    MNI,
    read_frames,
    read_image,
    write_frames,
    write_image,
)
from natflow.workflows.preprocess.steps._kinds import Matrix, Motion, ToSubject, require_plain_path

_REFERENCE_VOLUMES = 20


def _volumes(path: Path, start: int, stop: int | None) -> Iterator[np.ndarray]:
    return (frame.data for frame in read_frames(path, start, stop))


def _prepare_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.1, 0.05 + size.run_gb, disk_gb=size.run_gb)


@step(
    {
        "bold": "The kept volumes, with the echoes combined.",
        "first_echo": "The same volumes of the first echo.",
    },
    needs=_prepare_needs,
)
def prepare_bold(
    echoes: list[Path],
    echo_times: Sequence[float] = (),
    echo_volumes: int = 0,
    start: int = 0,
    stop: int | None = None,
    slice_axis: Literal[2, 0, 1] = 2,
    tr: float | None = None,
    plain_path: bool = False,
) -> Outputs:
    """Drop volumes, and combine echoes by their echo time and temporal SNR.

    Parameters
    ----------
    echoes
        The run's file, or one for each echo.
    echo_times
        In seconds, if there are several echoes.
    echo_volumes
        Weigh the echoes by the files' first so many volumes; 0 for the kept ones.
    start, stop
        The volumes to keep, from 0 and ``stop`` excluded.
    slice_axis
        The axis along which the slices lie. It becomes the third.
    tr
        Repetition time in seconds, for the header.
    plain_path
        Refuse a work folder whose path FSL or SPM could misread.
    """
    if plain_path:
        require_plain_path()
    if not np.ptp(read_image(echoes[0], start).data):
        raise InputError(f"{echoes[0]}: its first kept volume is flat; raise --drop-volumes")
    run, axes = VolumeFile(echoes[0]), [*(a for a in range(3) if a != slice_axis), slice_axis]
    shape = (*(run.shape[axis] for axis in axes), (stop or run.n_volumes) - start)

    def write(name: str, frames: Iterator[np.ndarray]) -> str:
        turned = (frame.transpose(axes) for frame in frames)
        return write_frames(output_path(name), turned, shape, run.grid.affine[:, [*axes, 3]], tr=tr)

    if len(echoes) == 1:
        bold = write("bold.nii", _volumes(echoes[0], start, stop))
        return {"bold": bold, "first_echo": bold}
    weighing = (0, min(echo_volumes, run.n_volumes)) if echo_volumes else (start, stop)
    snr = [temporal_snr(v.reshape(1, -1) for v in _volumes(echo, *weighing)) for echo in echoes]
    weights = paid_weights(np.array(snr), echo_times).astype("f4").reshape(-1, *run.shape)
    together = zip(*(_volumes(echo, start, stop) for echo in echoes), strict=True)
    combined = (reduce(np.add, map(np.multiply, weights, frames)) for frames in together)
    return {
        "bold": write("bold.nii", combined),
        "first_echo": write("first_echo.nii", _volumes(echoes[0], start, stop)),
    }


@step({"reference": "The mean of some volumes, aligned with the first."}, needs=Needs(0.2))
def bold_reference(bold: Path, motion: Motion) -> Outputs:
    """Average twenty volumes of a run, corrected for motion.

    Parameters
    ----------
    bold
        A run.
    motion
        From ``estimate_motion``.
    """
    first = read_image(bold)
    points, total = first.points(), np.zeros(first.data.size)
    chosen = np.unique(np.linspace(0, len(motion) - 1, _REFERENCE_VOLUMES).astype(int))
    for index in chosen:
        total += follow_head(read_image(bold, index), motion[index], points)
    mean = Image(total.reshape(first.data.shape) / len(chosen), first.affine)
    return {"reference": write_image(output_path("reference.nii"), mean)}


def sampled_run(
    bold: Path, motion: np.ndarray, points: np.ndarray, threads: int
) -> Iterator[np.ndarray]:
    """Yield each volume's values at (N, 3) points of the reference, a few volumes at a time."""
    volumes = zip(read_frames(bold), motion, strict=True)
    with ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(volumes, 4 * threads)):
            yield from pool.map(lambda item: follow_head(item[0], item[1], points), batch)


def _resample_needs(size: DataSize = TYPICAL) -> Needs:
    threads = 4 if size.run_gb > 0.05 else 1
    return Needs(0.2 + size.features * 1e-6, 0.1 + 3 * size.run_gb, threads, disk_gb=size.run_gb)


@step(
    {
        "series": "The run as a time x voxel series.",
        "mask": "The voxels of the space that have signal.",
        "reference": "The reference on the space's whole grid.",
    },
    needs=_resample_needs,
)
def resample_bold(
    bold: Path,
    motion: Motion,
    reference: Path,
    coregistration: Matrix,
    normalization: ToSubject,
    space: Space,
    num_threads: int = 1,
) -> Outputs:
    """Apply motion, coregistration and normalization in one cubic interpolation.

    Parameters
    ----------
    bold
        A run.
    motion, reference, coregistration
        From ``estimate_motion``, ``bold_reference`` and ``coregister``.
    normalization
        From the template to the T1w image.
    space
        From ``template_space``.
    num_threads
        Volumes to resample at once.
    """
    mean, kept, affine = read_image(reference), space.mask, space.grid.affine
    points = apply(coregistration, normalization.to_subject(Image(kept, affine).points()))
    moved = (follow_head(mean, np.eye(4), points) * mean.covers(points)).reshape(kept.shape)
    points = points[kept.ravel()]
    seen = mean.covers(points)
    if not seen.any():
        raise InputError(f"{bold}: does not overlap the brain once registered")

    def filled(values: np.ndarray) -> np.ndarray:
        row = np.zeros(len(seen), np.float32)
        row[seen] = values
        return row

    rows = map(filled, sampled_run(bold, motion, points[seen], num_threads))
    mask = kept & has_signal(moved, moved[kept][seen])
    return {
        "series": stream_series(rows, len(motion), len(seen)),
        "mask": write_image(output_path("mask.nii.gz"), Image(mask, affine), MNI),
        "reference": write_image(output_path("boldref.nii.gz"), Image(moved, affine), MNI),
    }
