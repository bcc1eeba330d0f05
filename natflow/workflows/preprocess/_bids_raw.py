"""The scans of a raw BIDS folder, checked, with the metadata that preprocessing needs."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.io._image_files import require_content
from natflow.io._tables import read_table
from natflow.io._volume_files import VolumeFile
from natflow.study._bids import is_raw, is_simulated, no_runs_advice, sidecar_tr, without_strays
from natflow.study._bids_index import NIFTI, BidsFile, BidsIndex, select_files
from natflow.study._events import has_no_events, read_events
from natflow.study._participants import read_participants
from natflow.study._raters import rater_patterns
from natflow.workflows.preprocess._settings import PreprocessSettings

_MIN_VOLUMES = 3
# Registration needs something like a head: not one slice, and not a header in metres.
_MIN_SLICES, _EXTENT_MM = 8, (20, 1000)


@dataclass(frozen=True, kw_only=True)
class Scan:
    """One raw BOLD run; ``stem`` is its path in the folder, without echo and suffix.

    ``start`` and ``stop`` bound the volumes to keep. ``slice_times`` follow the file's
    ``slice_axis``, and are empty if slice timing is not corrected.
    """

    subject: str
    task: str
    stem: str
    echoes: tuple[Path, ...]
    echo_times: tuple[float, ...]
    shape: tuple[int, ...]
    start: int
    stop: int
    tr: float | None
    slice_times: tuple[float, ...]
    slice_axis: int
    events: Path | None
    ratings: Path | None

    @property
    def name(self) -> str:
        return self.stem.rpartition("/")[2]

    @property
    def n_volumes(self) -> int:
        return self.stop - self.start


@dataclass(kw_only=True)
class RawStudy:
    """What a raw folder holds. It is complete only if ``problems`` is empty."""

    folder: Path
    participants: Path | None
    simulated: bool
    scans: list[Scan] = field(default_factory=list)
    t1w: dict[str, Path] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def read_raw_study(folder: str | Path, settings: PreprocessSettings) -> RawStudy:
    """Read the sidecars and headers of the selected subjects and tasks."""
    folder = Path(os.path.abspath(os.path.expanduser(folder)))
    index = BidsIndex(folder)
    files = [file for file in index.files("bold", NIFTI) if _is_unprocessed(file)]
    if index.files("bold", NIFTI) and not is_raw(index):
        raise InputError(f"{folder}: holds derivatives, not raw data; give it to an analysis")
    if not files:
        raise InputError(no_runs_advice(folder))
    study = RawStudy(folder=folder, participants=index.participants, simulated=is_simulated(folder))
    files = without_strays(files, study.notices)
    runs: dict[Any, list[BidsFile]] = defaultdict(list)
    for file in select_files(folder, files, settings.participant_label, settings.conditions):
        runs[file.acquisition].append(file)
    remarks: dict[str, list[str]] = defaultdict(list)
    for echoes in runs.values():
        notices: list[str] = []
        with _collecting(study.problems):
            study.scans.append(_scan(index, echoes, settings, notices))
            for notice in notices:
                remarks[notice].append(study.scans[-1].name)
    study.notices += [f"{text} ({_which(names, len(runs))})" for text, names in remarks.items()]
    _find_t1w(index, study, list(dict.fromkeys(subject for subject, _, _ in runs)))
    if study.participants is not None:
        try:
            read_participants(study.participants)
        except InputError as error:
            study.notices.append(f"Groups and scores were not copied: {error.problems[0]}.")
            study.participants = None
    if rater_patterns(folder):
        shift = f", and there lower StartTime by {settings.drop_volumes} times the TR"
        study.notices.append(
            "Ratings in _stim files are not copied. To use them, copy them and their JSON files "
            f"to the output{shift if settings.drop_volumes else ''}."
        )
    if any(folder.glob("sub-*/fmap")) or any(folder.glob("sub-*/ses-*/fmap")):
        study.notices.append("Field maps are not used: susceptibility distortion is not corrected.")
    return study


@contextmanager
def _collecting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def _is_unprocessed(file: BidsFile) -> bool:
    known = file.entities
    return known.get("part", "mag") == "mag" and not {"space", "desc"} & known.keys()


def _which(names: Sequence[str], total: int) -> str:
    if len(names) == total > 1:
        return f"All {total} runs."
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)


def _head_image(path: Path) -> VolumeFile:
    image = VolumeFile(path)
    if not image.grid.code:
        raise InputError(
            f"{path}: its header has neither qform nor sform, so left and right are unknown; "
            "convert it from DICOM again"
        )
    extent = image.grid.voxel_mm * image.shape
    if min(image.shape) < _MIN_SLICES or not all(
        _EXTENT_MM[0] <= e <= _EXTENT_MM[1] for e in extent
    ):
        raise InputError(
            f"{path}: has {image.grid}; registration needs at least {_MIN_SLICES} voxels and "
            f"{_EXTENT_MM[0]} to {_EXTENT_MM[1]} mm along each axis"
        )
    return image


def _find_t1w(index: BidsIndex, study: RawStudy, subjects: Sequence[str]) -> None:
    images: dict[str, list[Path]] = defaultdict(list)
    files = filter(_is_unprocessed, index.files("T1w", NIFTI))
    for file in sorted(files, key=lambda f: not f.is_regular or f.path.parent.name != "anat"):
        images[file.subject].append(file.path)
    for subject in subjects:
        if not images[subject]:
            study.problems.append(
                f"{study.folder / subject}: has no T1w image in anat/, which registration needs; "
                "add one, or name the other subjects with --participant-label"
            )
            continue
        study.t1w[subject] = path = images[subject][0]
        if len(images[subject]) > 1:
            study.notices.append(f"{subject} has several T1w images; {path.name} is used.")
        with _collecting(study.problems):
            if (n_volumes := _head_image(path).n_volumes) > 1:
                raise InputError(f"{path}: has {n_volumes} volumes, but a T1w image has one")


def _scan(
    index: BidsIndex, files: list[BidsFile], settings: PreprocessSettings, notices: list[str]
) -> Scan:
    first, problems = files[0], list[str]()
    if len({file.entities.get("echo") for file in files}) < len(files) or (
        len(files) > 1 and not all("echo" in file.entities for file in files)
    ):
        raise InputError(f"{first.path}: names the same run as {files[1].path.name}; keep one")
    images, sidecars = [], []
    for file in files:
        with _collecting(problems):
            images.append(_head_image(file.path))
        with _collecting(problems):
            sidecars.append(index.metadata(file))
    if problems:
        raise InputError(problems)
    image, metadata = images[0], sidecars[0]
    tr, stop, axis = None, image.n_volumes, 2
    echo_times = slice_times = tuple[float, ...]()
    with _collecting(problems):
        stop = _last_volume(image, settings)
    with _collecting(problems):
        echo_times = _echo_times(images, sidecars, notices)
    with _collecting(problems):
        tr = _repetition_time(first, image, metadata, settings.tr, notices)
        if settings.slice_timing:
            axis, slice_times = _slice_times(image, metadata, tr, notices)
    events, ratings = index.nearest(first, "events"), index.nearest(first, "ratings")
    events = None if events and has_no_events(events) else events
    if events is not None:
        with _collecting(problems):
            require_content(events)
            read_events(events)
    if ratings is not None:
        try:
            require_content(ratings)
            read_table(ratings)
        except InputError as error:
            notices.append(f"Ratings were not copied: {error.problems[0]}.")
            ratings = None
    if settings.drop_volumes and tr is None:
        tables = filter(None, (events, ratings))
        problems += [f"{table}: cannot be shifted without a TR; pass --tr" for table in tables]
    if problems:
        raise InputError(problems)
    relative = first.path.relative_to(index.folder).as_posix()
    return Scan(
        subject=first.subject,
        task=first.entities["task"],
        stem=re.sub(r"_echo-\d+|_part-mag|_bold\.nii(\.gz)?$", "", relative),
        echoes=tuple(file.path for file in files[: len(echo_times) or 1]),
        echo_times=echo_times,
        shape=image.shape,
        start=settings.drop_volumes,
        stop=stop,
        tr=tr,
        slice_times=slice_times,
        slice_axis=axis,
        events=events,
        ratings=ratings,
    )


def _last_volume(image: VolumeFile, settings: PreprocessSettings) -> int:
    start = settings.drop_volumes
    stop = start + settings.keep_volumes if settings.keep_volumes else image.n_volumes
    if stop > image.n_volumes or stop - start < _MIN_VOLUMES:
        raise InputError(
            f"{image.path}: has {image.n_volumes} volumes; a run needs {_MIN_VOLUMES} or more, "
            f"after --drop-volumes {start}"
            + f" and --keep-volumes {settings.keep_volumes}"
            * bool(settings.keep_volumes)
        )
    return stop


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e12


def _repetition_time(
    file: BidsFile,
    image: VolumeFile,
    metadata: dict[str, Any],
    given: float | None,
    notices: list[str],
) -> float | None:
    if "VolumeTiming" in metadata and "RepetitionTime" not in metadata:
        raise InputError(f"{file.path}: has VolumeTiming, but natflow needs evenly spaced volumes")
    tr = sidecar_tr(file, metadata, notices) or given or image.tr
    for other, source in ((given, "--tr"), (image.tr, "the header's")):
        if tr and other and not math.isclose(tr, other, rel_tol=1e-3):
            notices.append(f"A TR of {tr:g} s is used, although {source} is {other:g} s.")
    if tr is None:
        notices.append("No TR is stated, so steps that need it were skipped; pass --tr.")
    return tr


def _echo_times(
    images: Sequence[VolumeFile], sidecars: Sequence[dict[str, Any]], notices: list[str]
) -> tuple[float, ...]:
    if len(images) == 1:
        return ()
    first = images[0]
    for image in images[1:]:
        same_place = np.allclose(image.grid.affine, first.grid.affine, atol=0.01)
        if not same_place or (image.shape, image.n_volumes) != (first.shape, first.n_volumes):
            raise InputError(f"{image.path}: differs in grid or length from {first.path.name}")
    times: list[Any] = [sidecar.get("EchoTime") for sidecar in sidecars]
    if None in times:
        notices.append("Echoes were not combined, for want of EchoTime; the first is used alone.")
        return ()
    if not all(_is_number(time) and time > 0 for time in times) or len(set(times)) < len(times):
        raise InputError(
            f"{first.path}: its echoes' EchoTime is {times}; give each its own seconds"
        )
    return tuple(map(float, times))


def _slice_times(
    image: VolumeFile, metadata: dict[str, Any], tr: float | None, notices: list[str]
) -> tuple[int, tuple[float, ...]]:
    times, direction = metadata.get("SliceTiming"), metadata.get("SliceEncodingDirection")
    if times is None or tr is None:
        missing = "SliceTiming" if times is None else "a TR"
        notices.append(f"Slice timing was not corrected, for want of {missing}.")
        return 2, ()
    advice = "mend the sidecar, or pass --no-slice-timing"
    if direction not in (None, "i", "j", "k", "i-", "j-", "k-"):
        raise InputError(f"{image.path}: its SliceEncodingDirection is {direction!r}; {advice}")
    axis = "ijk".index(direction[0]) if direction else _header_slice_axis(image.path)
    if not isinstance(times, list) or not all(map(_is_number, times)):
        raise InputError(f"{image.path}: its SliceTiming is not a list of numbers; {advice}")
    if len(times) != image.shape[axis]:
        raise InputError(
            f"{image.path}: has {image.shape[axis]} slices but {len(times)} values of "
            f"SliceTiming; {advice}"
        )
    if min(times) < 0 or max(times) >= tr:
        raise InputError(
            f"{image.path}: its SliceTiming runs from {min(times):g} to {max(times):g}, but must "
            f"be seconds within the TR of {tr:g} s; {advice}"
        )
    if min(times) == max(times):
        notices.append("Slice timing was not corrected: all slices have the same time.")
        return 2, ()
    is_reversed = str(direction).endswith("-")
    return axis, tuple(map(float, times[::-1] if is_reversed else times))


def _header_slice_axis(path: Path) -> int:
    import nibabel

    axis = nibabel.load(path).header.get_dim_info()[2]
    return 2 if axis is None else int(axis)
