"""Steps that fit a hyperalignment and save it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.methods.alignment._hyperalignment import (
    Transform,
    fill_missing_films,
    hyperalign,
    region_members,
    unpack_rotations,
    zscore,
)
from natflow.methods.resampling._draws import split_range
from natflow.spaces._space import read_space
from natflow.workflows.align._model import LazyTransforms, Model, describe_grid, feature_places
from natflow.workflows.align._model_file import MODEL_FILE, write_model


def max_region_trait() -> Any:
    """Return the trait that limits a region's size."""
    return traits.Range(2, value=1000, usedefault=True, desc="cut larger clusters into pieces")


def preparation_trait() -> Any:
    """Return the trait of the settings that a model records."""
    return traits.Dict(usedefault=True, desc="how the series were prepared, for the record")


class ModelOutputs(StepOutputs):
    model = output_file("template, transforms and any classifiers (.npz); see read_model")


class AlignmentRegionsInputs(StepInputs):
    space = input_file("from define_space")
    selected = input_file("boolean map of the features to align; by default all", False)
    max_region = max_region_trait()


class AlignmentRegionsOutputs(StepOutputs):
    regions = output_file("each feature's region from 1, or 0 (.npy)")


class AlignmentRegions(Step):
    """Divide the features into the regions that are aligned one by one."""

    input_spec = AlignmentRegionsInputs
    output_spec = AlignmentRegionsOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.methods.alignment._regions import alignment_regions

        space, path = read_space(self.inputs.space), self._optional("selected")
        selected = np.load(path) > 0 if path else np.ones(space.n_features, bool)
        if not selected.any():
            raise InputError("no feature is selected, so there is nothing to align")
        where = space.adjacency(), space.coordinates()
        regions = alignment_regions(selected, *where, self.inputs.max_region)
        return {"regions": self._save_array("regions", regions)}


class FilmSeriesInputs(StepInputs):
    series = input_files("time x feature arrays (.npy), one for each subject and film")
    subjects = traits.List(traits.Str, mandatory=True, desc="whose each series is")
    films = traits.List(traits.Str, desc="which film each series is; by default all are one film")


def series_by_film(step: Step) -> dict[str, dict[str, str]]:
    """Return a step's series by film and subject, both in the order of first appearance."""
    series = step.inputs.series
    films = step._optional("films") or ["film"] * len(series)
    found: dict[str, dict[str, str]] = {}
    for path, subject, film in zip(series, step.inputs.subjects, films, strict=True):
        found.setdefault(film, {})[subject] = path
    return found


class HyperalignInputs(FilmSeriesInputs):
    regions = input_file("from alignment_regions")
    first_half = traits.Bool(False, usedefault=True, desc="fit on the first half of each film")
    chunk = traits.Int(0, usedefault=True, desc="which share of the regions to align")
    n_chunks = traits.Int(1, usedefault=True, desc="into how many shares the regions are cut")


class HyperalignOutputs(StepOutputs):
    rotations = output_file("subject x the regions' matrices, end to end (.npy)")
    template = output_file("the regions' shared responses, and whose and which they are (.npz)")


class Hyperalign(Step):
    """Fit the rotations of a share of the regions."""

    input_spec = HyperalignInputs
    output_spec = HyperalignOutputs

    def _compute(self) -> dict[str, Any]:
        films, subjects = series_by_film(self), list(dict.fromkeys(self.inputs.subjects))
        lengths = [self._length(film, paths) for film, paths in films.items()]
        if self.inputs.chunk == 0:
            _refuse_flat_series(films)
        every = region_members(np.load(self.inputs.regions))
        shares = [*split_range(len(every), self.inputs.n_chunks), *[()] * self.inputs.n_chunks]
        regions = [every[region] for region in shares[self.inputs.chunk]]
        ends = np.cumsum([0, *(len(members) ** 2 for members in regions)])
        packed = self._create_array("rotations", (len(subjects), int(ends[-1])))
        templates = [np.empty((sum(lengths), 0), np.float32)]
        for members, first, last in zip(regions, ends, ends[1:], strict=False):
            rotations, template = hyperalign(_joined(films, subjects, lengths, members))
            packed[:, first:last] = rotations.reshape(len(subjects), -1)
            templates.append(template)
        packed.flush()
        about = {"subjects": subjects, "films": list(films), "lengths": lengths}
        template_file = self._save_arrays("template", template=np.hstack(templates), **about)
        return {"rotations": str(self._path("rotations.npy")), "template": template_file}

    def _length(self, film: str, paths: dict[str, str]) -> int:
        lengths = {subject: len(np.load(path, mmap_mode="r")) for subject, path in paths.items()}
        shortest, longest = (pick(lengths, key=lengths.__getitem__) for pick in (min, max))
        if lengths[shortest] != lengths[longest]:
            raise InputError(
                f"{film!r} has {lengths[shortest]} volumes for {shortest}, but "
                f"{lengths[longest]} for {longest}; trim the runs to the same stretch"
            )
        return lengths[shortest] // 2 if self.inputs.first_half else lengths[shortest]


def _refuse_flat_series(films: dict[str, dict[str, str]]) -> None:
    from natflow.methods.spaces._averaging import varying

    problems = [
        f"{subject}: the run of {film!r} is flat or missing in every feature; remove its row"
        for film, paths in films.items()
        for subject, path in paths.items()
        if not varying(np.load(path, mmap_mode="r")).any()
    ]
    if problems:
        raise InputError(problems)


def _joined(
    films: dict[str, dict[str, str]],
    subjects: Sequence[str],
    lengths: Sequence[int],
    members: np.ndarray,
) -> np.ndarray:
    """Return a region's (S, T, V) z-scores over all films, with missing films filled in."""
    series = np.zeros((len(subjects), sum(lengths), len(members)), np.float32)
    seen = np.zeros(series.shape[:2], bool)
    for paths, length, end in zip(films.values(), lengths, np.cumsum(lengths), strict=True):
        for subject, path in paths.items():
            place = subjects.index(subject), slice(end - length, end)
            series[place] = zscore(np.load(path, mmap_mode="r")[:length].take(members, axis=1))
            seen[place] = True
    return fill_missing_films(series, seen)


class SaveAlignmentInputs(StepInputs):
    rotations = input_files("from every chunk of hyperalign, in order")
    templates = input_files("from the same chunks")
    regions = input_file("from alignment_regions")
    space = input_file("from define_space")
    preparation = preparation_trait()


class SaveAlignment(Step):
    """Gather the chunks of a hyperalignment into a model file."""

    input_spec = SaveAlignmentInputs
    output_spec = ModelOutputs

    def _compute(self) -> dict[str, Any]:
        space, regions = read_space(self.inputs.space), np.load(self.inputs.regions)
        features = np.flatnonzero(regions)
        regions, chunks = regions[features], []
        for path in self.inputs.templates:
            with np.load(path) as stored:
                about = dict(stored)
            chunks.append(about["template"])
        template = np.hstack(chunks)[:, np.argsort(np.concatenate(region_members(regions)))]
        films = np.split(template, np.cumsum(about["lengths"])[:-1])

        def fetch(subject: int) -> Transform:
            rows = [np.load(path, mmap_mode="r")[subject] for path in self.inputs.rotations]
            return Transform(regions, unpack_rotations(np.concatenate(rows), regions))

        model = Model(
            grid=describe_grid(space),
            n_features=space.n_features,
            features=features,
            places=feature_places(space)[features],
            regions=regions,
            template=dict(zip(about["films"].tolist(), films, strict=True)),
            transforms=LazyTransforms(about["subjects"].tolist(), fetch),
            preparation=dict(self.inputs.preparation),
        )
        write_model(path := self._path(MODEL_FILE), model)
        return {"model": str(path)}
