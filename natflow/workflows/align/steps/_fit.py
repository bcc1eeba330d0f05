"""Fitting an alignment in chunks of regions. In ``size``, a run is one subject's joined films."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from natflow.interfaces._chunks import chunk_share
from natflow.interfaces._kinds import FromNpz, Map, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsNpz, Outputs
from natflow.interfaces._step import step
from natflow.methods.alignment._hyperalignment import (
    Transform,
    held_out_fit,
    region_members,
    zscore,
)
from natflow.nodes.alignment import _films
from natflow.nodes.alignment._films import MODEL_OUTPUT, USUAL_REGION, Components, RegionSize
from natflow.spaces._model import LazyTransforms, locate_features, take_columns
from natflow.spaces._model_file import read_model
from natflow.spaces._space import Space

NEW_SUBJECTS = {
    "model": MODEL_OUTPUT,
    "fit": "Each subject's correlation with the template, on volumes held out (.tsv).",
}
_CHUNK = {
    "rotations": "Subjects x the regions' matrices, end to end.",
    "template": "The regions' shared responses, and whose and which they are (.npz).",
}


@step({"regions": "Each feature's region from 1, or 0."}, needs=Needs(0.2, small=True))
def alignment_regions(
    space: Space, selected: Map | None = None, max_region: RegionSize = USUAL_REGION
) -> Outputs:
    """Divide the features into contiguous clusters, and large clusters into compact pieces.

    Parameters
    ----------
    space
        From `define_space`.
    selected
        A map that is above zero at the features to align; by default all are.
    max_region
        The most features in a piece.
    """
    return {"regions": _films.space_regions(space, selected, max_region)}


def _chunk_needs(
    components: int, size: DataSize = TYPICAL, max_region: int = USUAL_REGION
) -> Needs:
    fit = size, max_region, components
    return Needs(_films.region_gb(*fit) + 2 * size.run_gb, 0.1 + _films.alignment_minutes(*fit))


@step(_CHUNK, needs=_chunk_needs)
def hyperalign(
    series: list[SeriesFile],
    subjects: list[str],
    regions: Map,
    films: list[str] | None = None,
    components: Components = 0,
    first_half: bool = False,
    chunk: int = 0,
    n_chunks: int = 1,
) -> Outputs:
    """Fit a share of the regions; `fit_alignment` does them all in one node.

    Parameters
    ----------
    series
        A time x feature series for each subject and film. Each is z-scored, and a film that a
        subject lacks is filled with the others' mean.
    subjects, films
        Whose each series is, and of which film; by default all are of one film.
    regions
        From `alignment_regions`.
    components
        Fit a shared response model with this many components; 0 for hyperalignment.
    first_half
        Fit on the first half of each film.
    chunk, n_chunks
        Which share of the regions to fit, from 0, and of how many.
    """
    found, every = _films.by_film(series, subjects, films), region_members(regions)
    lengths = [length // 2 if first_half else length for length in _films.film_lengths(found)]
    if chunk == 0:
        _films.refuse_flat_series(found)
    share = [every[region] for region in chunk_share(len(every), chunk, n_chunks)]
    packed, fit = _films.fit_regions(found, [*dict.fromkeys(subjects)], lengths, share, components)
    return {"rotations": packed, "template": AsNpz(fit)}


def _save_needs(size: DataSize = TYPICAL) -> Needs:
    gb = _films.transform_gb(size)
    return Needs(4 * (size.run_gb + gb), 0.1 + size.runs * gb / 2, small=size.run_gb < 0.005)


@step({"model": MODEL_OUTPUT}, needs=_save_needs)
def save_alignment(
    rotations: list[Path],
    templates: list[FromNpz],
    regions: Map,
    space: Space,
    preparation: dict[str, Any] | None = None,
) -> Outputs:
    """Gather the chunks of `hyperalign` into a model file.

    Parameters
    ----------
    rotations, templates
        From every chunk, in order.
    regions
        From `alignment_regions`.
    space
        From `define_space`.
    preparation
        How the series were prepared, for the record.
    """
    model = _films.gather_model(space, regions, rotations, templates, preparation or {})
    return {"model": _films.saved(model)}


def fit_table(subjects: list[str], fits: list[tuple[float, float]]) -> Any:
    """Return a table of what `held_out_fit` gave for each subject."""
    import pandas as pd

    r, p = zip(*fits, strict=True)
    return pd.DataFrame({"subject": subjects, "template_r": r, "p": p})


def _new_needs(size: DataSize = TYPICAL) -> Needs:
    gb = 0.2 + 10 * size.run_gb + 3 * _films.transform_gb(size)
    return Needs(gb, 0.1 + _films.alignment_minutes(size))


@step(NEW_SUBJECTS, needs=_new_needs)
def align_to_model(
    series: list[SeriesFile],
    subjects: list[str],
    model: Path,
    space: Space,
    films: list[str] | None = None,
) -> Outputs:
    """Align new subjects to a saved template, on whichever of its films they saw.

    Parameters
    ----------
    series
        A time x feature series for each subject and film.
    subjects, films
        Whose each series is, and of which film; by default all are of one, named "film".
    model
        A saved model, with a template for each of the films.
    space
        The space of the series.
    """
    old, found = read_model(model), _films.by_film(series, subjects, films)
    columns, people, fits = locate_features(old, space), [*dict.fromkeys(subjects)], []

    def scores(paths: list[Path]) -> np.ndarray:
        return np.concatenate([zscore(take_columns(np.load(p, "r"), columns)) for p in paths])

    def fetch(number: int) -> Transform:
        who = people[number]
        own = {film: scores(viewers[who]) for film, viewers in found.items() if who in viewers}
        transform = old.align(own)
        template = np.concatenate([old.template[film] for film in own])
        fits.append(held_out_fit(np.concatenate([*own.values()]), template, old.regions, old.bases))
        return transform

    path = _films.saved(replace(old, transforms=LazyTransforms(people, fetch)))
    return {"model": path, "fit": fit_table(people, fits)}
