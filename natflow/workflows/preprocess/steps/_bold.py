"""Steps on a BOLD run, whatever the engine."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    SeriesOutputs,
    SpaceStep,
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._volume_files import VolumeFile
from natflow.spaces._space import read_space

if TYPE_CHECKING:
    from natflow.methods.registration._warping import Image

_REFERENCE_VOLUMES = 20
_CARPET_ROWS = {"grey_matter": 300, "white_matter": 100, "csf": 30}
_MOST_OUTSIDE_VOXELS = 20_000


class MotionOutputs(StepOutputs):
    motion = output_file("volumes x 4 x 4: how the head has moved since the first, in mm (.npy)")


class CoregistrationOutputs(StepOutputs):
    coregistration = output_file("4 x 4, from the T1w image's mm to the reference's (.npy)")


class FirstStepInputs(StepInputs):
    plain_path = traits.Bool(
        False, usedefault=True, desc="refuse a work folder that FSL or SPM could misread"
    )


def require_plain_path(folder: Path) -> None:
    """Refuse a folder that a shell or MATLAB would take apart, since Nipype does not quote it."""
    if not re.fullmatch(r"[A-Za-z0-9_./+@-]+", str(folder)):
        raise InputError(
            f"{folder}: FSL and SPM cannot work under a path with spaces or special characters; "
            "give --work-dir a plain one"
        )


class _PrepareInputs(FirstStepInputs):
    echoes = input_files("the run's file, or one for each echo")
    echo_times = traits.List(traits.Float, desc="in seconds, if there are several echoes")
    echo_volumes = traits.Int(0, usedefault=True, desc="first volumes that give weights; 0: all")
    start = traits.Int(0, usedefault=True, desc="first volume to keep")
    stop = traits.Int(desc="first volume not to keep")
    slice_axis = traits.Enum(2, 0, 1, usedefault=True, desc="the axis that becomes the third")
    tr = traits.Float(desc="seconds, for the header")


class _PrepareOutputs(StepOutputs):
    bold = output_file("the kept volumes, with the echoes combined (.nii)")
    first_echo = output_file("the same volumes of the first echo (.nii)")


class PrepareBold(Step):
    input_spec = _PrepareInputs
    output_spec = _PrepareOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.workflows.preprocess._head_images import read_image

        if self.inputs.plain_path:
            require_plain_path(self._path(""))
        first = self.inputs.echoes[0]
        if not np.ptp(read_image(first, self.inputs.start).data):
            raise InputError(f"{first}: its first kept volume is flat; raise --drop-volumes")
        if len(self.inputs.echoes) == 1:
            return dict.fromkeys(("bold", "first_echo"), self._write("bold.nii", self._kept(first)))
        weights = self._weights()
        combined = (
            reduce(np.add, map(np.multiply, weights, frames))
            for frames in zip(*map(self._kept, self.inputs.echoes), strict=True)
        )
        return {
            "bold": self._write("bold.nii", combined),
            "first_echo": self._write("first_echo.nii", self._kept(first)),
        }

    def _kept(self, path: str) -> Iterator[np.ndarray]:
        from natflow.workflows.preprocess._head_images import read_frames

        return (
            frame.data for frame in read_frames(path, self.inputs.start, self._optional("stop"))
        )

    def _weights(self) -> np.ndarray:
        from natflow.methods.registration._echoes import paid_weights, temporal_snr
        from natflow.workflows.preprocess._head_images import read_frames

        def snr(path: str) -> np.ndarray:
            frames = self._kept(path)
            if self.inputs.echo_volumes:
                frames = (
                    frame.data for frame in islice(read_frames(path), self.inputs.echo_volumes)
                )
            return temporal_snr(frame.reshape(1, -1) for frame in frames)

        weights = paid_weights(np.array([*map(snr, self.inputs.echoes)]), self.inputs.echo_times)
        return weights.astype("f4").reshape(-1, *VolumeFile(Path(self.inputs.echoes[0])).shape)

    def _write(self, name: str, frames: Iterator[np.ndarray]) -> str:
        from natflow.workflows.preprocess._head_images import write_frames

        run = VolumeFile(Path(self.inputs.echoes[0]))
        axes = [
            *(axis for axis in range(3) if axis != self.inputs.slice_axis),
            self.inputs.slice_axis,
        ]
        n_volumes = (self._optional("stop") or run.n_volumes) - self.inputs.start
        return write_frames(
            self._path(name),
            (frame.transpose(axes) for frame in frames),
            (*(run.shape[axis] for axis in axes), n_volumes),
            run.grid.affine[:, [*axes, 3]],
            tr=self._optional("tr"),
        )


class _MovingRunInputs(StepInputs):
    bold = input_file("a run")
    motion = input_file("from estimate_motion")


class _ReferenceOutputs(StepOutputs):
    reference = output_file("the mean of some volumes, aligned with the first (.nii)")


class BoldReference(Step):
    input_spec = _MovingRunInputs
    output_spec = _ReferenceOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._warping import Image, follow_head
        from natflow.workflows.preprocess._head_images import read_image, write_image

        first, motion = read_image(self.inputs.bold), np.load(self.inputs.motion)
        points, total = first.points(), np.zeros(first.data.size)
        chosen = np.unique(np.linspace(0, len(motion) - 1, _REFERENCE_VOLUMES).astype(int))
        for index in chosen:
            total += follow_head(read_image(self.inputs.bold, index), motion[index], points)
        mean = Image(total.reshape(first.data.shape) / len(chosen), first.affine)
        return {"reference": write_image(self._path("reference.nii"), mean)}


class _RegisteredRunInputs(_MovingRunInputs):
    reference = input_file("from bold_reference")
    coregistration = input_file("from coregister")


def _sampled_run(inputs: Any, points: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each volume's values at points of the reference, a volume for each thread at a time."""
    from natflow.methods.registration._warping import follow_head
    from natflow.workflows.preprocess._head_images import read_frames

    def sample(item: tuple["Image", np.ndarray]) -> np.ndarray:
        return follow_head(*item, points)

    volumes = zip(read_frames(inputs.bold), np.load(inputs.motion), strict=True)
    with ThreadPoolExecutor(inputs.num_threads) as pool:
        while batch := list(islice(volumes, 4 * inputs.num_threads)):
            yield from pool.map(sample, batch)


class _ResampleInputs(_RegisteredRunInputs):
    normalization = input_file("from the template to the T1w image")
    space = input_file("from template_space")


class _ResampleOutputs(SeriesOutputs):
    mask = output_file("the voxels of the space that have signal (.nii.gz)")
    reference = output_file("the reference on the space's whole grid (.nii.gz)")


class ResampleBold(SpaceStep):
    input_spec = _ResampleInputs
    output_spec = _ResampleOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.registration._tissue_regions import has_signal
        from natflow.methods.registration._transforms import apply
        from natflow.methods.registration._warping import Image, follow_head
        from natflow.workflows.preprocess._head_images import (
            MNI,
            read_image,
            read_normalization,
            write_image,
        )

        space, reference = read_space(self.inputs.space), read_image(self.inputs.reference)
        brain, affine = space.mask, space.grid.affine
        in_t1w = read_normalization(self.inputs.normalization).to_subject(
            Image(brain, affine).points()
        )
        points = apply(np.load(self.inputs.coregistration), in_t1w)
        moved = (follow_head(reference, np.eye(4), points) * reference.covers(points)).reshape(
            brain.shape
        )
        points = points[brain.ravel()]
        seen = reference.covers(points)
        if not seen.any():
            raise InputError(f"{self.inputs.bold}: does not overlap the brain once registered")

        def filled(values: np.ndarray) -> np.ndarray:
            row = np.zeros(len(seen), np.float32)
            row[seen] = values
            return row

        rows = map(filled, _sampled_run(self.inputs, points[seen]))
        mask = brain & has_signal(moved, moved[brain][seen])
        return {
            "series": self._save_series(rows, len(np.load(self.inputs.motion)), len(seen)),
            "mask": write_image(self._path("mask.nii.gz"), Image(mask, affine), MNI),
            "reference": write_image(self._path("boldref.nii.gz"), Image(moved, affine), MNI),
        }


class _ConfoundInputs(_RegisteredRunInputs):
    tissues = input_files("probabilities of CSF, grey and white matter, in the T1w image's mm")
    tr = traits.Float(desc="seconds; without it there are no cosine columns")


class _ConfoundOutputs(StepOutputs):
    confounds = output_file("a table with fMRIPrep's column names (.tsv)")
    sidecar = output_file("the table's units and components (.json)")
    carpet = output_file("the series of some voxels of each tissue (.npz)")
    quality = output_file("motion, temporal SNR and overlap (.json)")


class ComputeConfounds(Step):
    input_spec = _ConfoundInputs
    output_spec = _ConfoundOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        from natflow.methods.registration._echoes import temporal_snr
        from natflow.methods.registration._nuisance_signals import (
            OUTLIER_MM,
            REGIONS,
            confound_columns,
        )
        from natflow.methods.registration._tissue_regions import tissue_regions
        from natflow.methods.registration._transforms import grid_centre, motion_parameters
        from natflow.workflows.preprocess._head_images import read_image

        reference = read_image(self.inputs.reference)
        tissues = [read_image(path) for path in self.inputs.tissues]
        masks = tissue_regions(reference, tissues, np.load(self.inputs.coregistration))
        series = self._region_series(reference, masks)
        centre = grid_centre(reference.data.shape, reference.affine)
        motion = motion_parameters(np.load(self.inputs.motion), centre)
        columns = confound_columns(series, motion, self._optional("tr"))
        displacement = columns["framewise_displacement"][1:]
        quality = {
            "mean_fd": displacement.mean(),
            "max_fd": displacement.max(),
            "moved_share": np.sum(displacement > OUTLIER_MM) / len(motion),
            "tsnr": np.median(temporal_snr(row[None] for row in series["global_signal"])),
            "signal_share": masks["global_signal"].sum() / masks["anatomical_brain"].sum(),
            "unsteady_volumes": sum(name.startswith("non_steady") for name in columns),
            "empty_regions": [name for name in REGIONS if name not in columns],
        }
        carpet = {name: _thinned(series[name].T, rows) for name, rows in _CARPET_ROWS.items()}
        return {
            "confounds": self._save_table("confounds", pd.DataFrame(columns)),
            "sidecar": self._save_json("confounds", _column_notes(columns)),
            "carpet": self._save_arrays("carpet", **carpet),
            "quality": self._save_json("quality", quality),
        }

    def _region_series(
        self, reference: "Image", masks: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        brain = masks["global_signal"]
        outside = _thinned(reference.points(masks["out_of_brain"]), _MOST_OUTSIDE_VOXELS)
        points = np.vstack([reference.points(brain), outside])
        values = np.fromiter(_sampled_run(self.inputs, points), (np.float32, len(points)))
        inside, beyond = np.split(values, [brain.sum()], axis=1)
        tissues = {name: inside[:, masks[name][brain]] for name in _CARPET_ROWS}
        return {"global_signal": inside, "out_of_brain": beyond, **tissues}


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _column_notes(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    notes: dict[str, Any] = {"framewise_displacement": {"Units": "mm"}}
    for axis in "xyz":
        notes |= {f"trans_{axis}": {"Units": "mm"}, f"rot_{axis}": {"Units": "rad"}}
    component = {"Method": "aCompCor", "Mask": "combined", "Retained": True}
    return notes | {name: component for name in columns if name.startswith("a_comp_cor")}
