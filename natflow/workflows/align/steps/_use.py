"""Steps that use a saved hyperalignment, and check what it gains."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import traits

from natflow._errors import InputError
from natflow.interfaces._base import (
    FigureStep,
    SeriesOutputs,
    Step,
    StepInputs,
    StepOutputs,
    input_file,
    input_files,
    output_file,
)
from natflow.io._outputs import file_label
from natflow.io._tables import read_result_table
from natflow.methods.alignment._hyperalignment import Transform, held_out_fit, zscore
from natflow.methods.alignment._segment_matching import segment_accuracy
from natflow.methods.resampling._draws import feature_blocks
from natflow.spaces._maps import save_map
from natflow.spaces._space import read_space
from natflow.workflows.align._model import LazyTransforms, locate_features, take_columns
from natflow.workflows.align._model_file import MODEL_FILE, read_model, write_model
from natflow.workflows.align.steps._fit import FilmSeriesInputs, ModelOutputs, series_by_film

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALUES_PER_BLOCK = 10_000_000
# All segments are compared with each other, so an endless film is judged by its beginning.
MAX_SEGMENTS = 1000


class AlignToModelInputs(FilmSeriesInputs):
    model = input_file("a saved model, with a template for each of the films")
    space = input_file("the space of the series")


class NewSubjectsOutputs(ModelOutputs):
    fit = output_file("each subject's correlation with the template, on volumes held out (.tsv)")


class AlignToModel(Step):
    """Fit new subjects' transforms to a saved template."""

    input_spec = AlignToModelInputs
    output_spec = NewSubjectsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        model = read_model(self.inputs.model)
        columns = locate_features(model, read_space(self.inputs.space))
        films, subjects = series_by_film(self), list(dict.fromkeys(self.inputs.subjects))
        fits = []

        def fetch(number: int) -> Transform:
            own = {
                film: zscore(take_columns(np.load(paths[subjects[number]], mmap_mode="r"), columns))
                for film, paths in films.items()
                if subjects[number] in paths
            }
            transform = model.align(own)
            template = np.concatenate([model.template[film] for film in own])
            fits.append(held_out_fit(np.concatenate([*own.values()]), template, model.regions))
            return transform

        path = self._path(MODEL_FILE)
        write_model(path, replace(model, transforms=LazyTransforms(subjects, fetch)))
        table = pd.DataFrame({"subject": subjects, "template_r": fits})
        return {"model": str(path), "fit": self._save_table("fit", table)}


class ApplyTransformInputs(StepInputs):
    series = input_file("time x feature array (.npy)")
    subject = traits.Str(mandatory=True, desc="whose series it is")
    model = input_file("a model that holds this subject's transform")
    space = input_file("the space of the series")


class ApplyTransform(Step):
    """Z-score a series and take it into the shared space."""

    input_spec = ApplyTransformInputs
    output_spec = SeriesOutputs

    def _compute(self) -> dict[str, Any]:
        model, series = read_model(self.inputs.model), np.load(self.inputs.series, mmap_mode="r")
        if self.inputs.subject not in model.transforms:
            raise InputError(f"{self.inputs.model}: has no transform for {self.inputs.subject}")
        columns = locate_features(model, read_space(self.inputs.space))
        shared = model.project(take_columns(series, columns), model.transforms[self.inputs.subject])
        aligned = np.zeros(series.shape, np.float32)
        aligned[:, columns[columns >= 0]] = shared[:, columns >= 0]
        return {"series": self._save_array("series", aligned)}


class MatchSegmentsInputs(FilmSeriesInputs):
    aligned = input_files("the same series in the shared space, from apply_transform")
    segment = traits.Range(1, value=6, usedefault=True, desc="volumes in a segment")
    second_half = traits.Bool(False, usedefault=True, desc="use the second half of each film")


class MatchSegmentsOutputs(StepOutputs):
    table = output_file("accuracy by film and subject, with and without alignment (.tsv)")
    isc = output_file("two maps: mean ISC without and with alignment (.npy)")


class MatchSegments(Step):
    """Match each subject's film segments to the others' mean, with and without alignment."""

    input_spec = MatchSegmentsInputs
    output_spec = MatchSegmentsOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        aligned_file = dict(zip(self.inputs.series, self.inputs.aligned, strict=True))
        tables, maps = [], []
        for film, paths in series_by_film(self).items():
            before, isc_before, segments = self._match([*paths.values()], standardise=True)
            after, isc_after, _ = self._match([aligned_file[p] for p in paths.values()], False)
            about = {"condition": film, "subject": list(paths), "segments": segments}
            tables.append(pd.DataFrame(about | {"unaligned": before, "aligned": after}))
            maps.append([isc_before, isc_after])
        return {
            "table": self._save_table("segments", pd.concat(tables)),
            "isc": self._save_array("isc", np.array(maps, np.float32).mean(axis=0)),
        }

    def _match(self, paths: list[str], standardise: bool) -> tuple[np.ndarray, np.ndarray, int]:
        from natflow.methods.correlation._isc import isc

        n_volumes, n_features = np.load(paths[0], mmap_mode="r").shape
        first, length = n_volumes // 2 if self.inputs.second_half else 0, self.inputs.segment
        segments = min((n_volumes - first) // length, MAX_SEGMENTS)
        synchrony = np.empty(n_features)

        def blocks() -> Any:
            for columns in feature_blocks(n_features, _VALUES_PER_BLOCK // n_volumes // len(paths)):
                series = (np.load(path, mmap_mode="r")[:, columns] for path in paths)
                block = np.stack([(zscore(s) if standardise else s)[first:] for s in series])
                synchrony[columns] = isc(block)
                yield block[:, : segments * length]

        return segment_accuracy(blocks(), length), synchrony, segments


class WriteAlignedInputs(FilmSeriesInputs):
    space = input_file("the space of the series")
    trs = traits.List(traits.Float, desc="each series' TR; 0 if unknown")
    groups = traits.List(traits.Str, desc="each series' group")
    simulated = traits.Bool(False, usedefault=True, desc="mark the study as simulated")


class WriteAlignedOutputs(StepOutputs):
    files = traits.Dict(desc="the series and their study table, by name in the results folder")


class WriteAligned(Step):
    """Write aligned series as a study: NIfTI images for volumes, otherwise .npy arrays."""

    input_spec = WriteAlignedInputs
    output_spec = WriteAlignedOutputs

    def _compute(self) -> dict[str, Any]:
        import pandas as pd

        space, inputs = read_space(self.inputs.space), self.inputs
        films = self._optional("films") or ["film"] * len(inputs.series)
        files = {}
        for path, subject, film in zip(inputs.series, inputs.subjects, films, strict=True):
            person = file_label(subject.removeprefix("sub-"))
            stem = f"sub-{person}_condition-{file_label(film)}_desc-aligned_bold"
            if space.kind == "volume":
                image = save_map(space, np.load(path, mmap_mode="r"), self._path(stem), 0.0)[0]
                files[Path(image).name] = os.fspath(image)
            else:
                files[f"{stem}.npy"] = path
        table = pd.DataFrame({"subject": inputs.subjects, "condition": films, "path": list(files)})
        for column, values in (("tr", self._optional("trs")), ("group", self._optional("groups"))):
            if any(values or ()):
                table[column] = [value or None for value in values]
        if inputs.simulated:
            table["simulated"] = "yes"
        files["runs.tsv"] = self._save_table("runs", table)
        return {"files": {f"aligned/{name}": path for name, path in files.items()}}


class AlignmentGainFigureInputs(StepInputs):
    table = input_file("rows with the columns unaligned and aligned, and perhaps segments (.tsv)")
    by = traits.Str("condition", usedefault=True, desc="the column that names the panels")
    label = traits.Str("accuracy", usedefault=True, desc="what was measured")


class AlignmentGainFigure(FigureStep):
    """Draw each subject's accuracy with and without alignment."""

    input_spec = AlignmentGainFigureInputs

    def _draw(self) -> "Figure":
        from natflow.workflows.align.report._figures import gain_figure

        panels = {
            str(name): (
                rows["unaligned"].to_numpy(float),
                rows["aligned"].to_numpy(float),
                1 / rows["segments"].iloc[0] if "segments" in rows else 0.5,
            )
            for name, rows in read_result_table(self.inputs.table).groupby(
                self.inputs.by, sort=False
            )
        }
        return gain_figure(panels, self.inputs.label)
