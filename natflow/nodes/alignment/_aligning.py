"""Fitting an alignment on some runs, and applying it to others."""

from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Count, Map, RunLabels, Series, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, MapOutput, Outputs, output_path
from natflow.interfaces._step import step
from natflow.methods.alignment._defaults import USUAL_COMPONENTS
from natflow.methods.alignment._hyperalignment import (
    Method,
    region_members,
    zscore,
)
from natflow.nodes.alignment import _films
from natflow.nodes.alignment._films import USUAL_REGION, RegionSize
from natflow.report._findings import count, feature_noun, listing
from natflow.spaces._model import locate_features, take_columns
from natflow.spaces._model_file import read_model
from natflow.spaces._space import Space
from natflow.study._names import natural_order

_FITTED = {
    "model": _films.MODEL_OUTPUT,
    "regions": MapOutput("The region, from 1, within which each feature was aligned."),
    "about": "The result and the method in words.",
}
_ALIGNED = {
    "series": "The series in the shared space, with the same features as before.",
    "components": "For a shared response model, time x components: z-scored, region by region.",
}


def _fit_needs(method: str, components: int, max_region: int, size: DataSize = TYPICAL) -> Needs:
    fit = size, max_region, components * (method == "srm")
    gb = _films.region_gb(*fit) + 3 * (size.run_gb + _films.transform_gb(*fit))
    return Needs(gb, 0.1 + _films.alignment_minutes(*fit))


@step(_FITTED, needs=_fit_needs)
def fit_alignment(
    series: list[SeriesFile],
    space: Space,
    runs: RunLabels,
    method: Method = "procrustes",
    components: Count = USUAL_COMPONENTS,
    max_region: RegionSize = USUAL_REGION,
    selected: Map | None = None,
) -> Outputs:
    """Fit each subject's way into a shared space, by hyperalignment or a shared response model.

    Fit on one condition and apply the model to another: runs that it was fitted on agree
    afterwards even if they are noise. Each run is z-scored. If a subject lacks one of several
    conditions, the others' mean stands in for it.

    Parameters
    ----------
    series
        The runs of one or more conditions that everyone saw at the same times.
    space
        Where the features lie. Each contiguous cluster is aligned by itself.
    runs
        Each run's subject and condition; Flow sets this.
    method
        "procrustes" for hyperalignment, or "srm" for the shared response model.
    components
        With "srm", the number of shared series in each region.
    max_region
        A cluster of more features than this is cut into compact pieces.
    selected
        A map that is above zero at the features to align; by default all are.

    Examples
    --------
    >>> model = flow.add(nodes.fit_alignment(), series=flow.runs.of("part1"))
    """
    labels = runs["series"]
    order = sorted(range(len(series)), key=lambda i: natural_order(labels[i].get("run")))
    whose, what = ([str(labels[i][key]) for i in order] for key in ("subject", "condition"))
    films, subjects = (
        _films.by_film([series[i] for i in order], whose, what),
        [*dict.fromkeys(whose)],
    )
    if len(subjects) < 2:
        raise InputError(f"{Path.cwd().name}: the input 'series' needs at least two subjects")
    lengths, regions = _films.film_lengths(films), _films.space_regions(space, selected, max_region)
    members, components = region_members(regions), components * (method == "srm")
    if components > (most := min(sum(lengths), max(map(len, members)))):
        raise InputError(
            f"{Path.cwd().name}: the input 'components' is {components}, but these volumes and "
            f"regions allow at most {most}"
        )
    _films.refuse_flat_series(films)
    _, fit = _films.fit_regions(films, subjects, lengths, members, components)
    rotations = output_path("rotations.npy")
    model = _films.saved(_films.gather_model(space, regions, [rotations], [fit], {}))
    rotations.unlink()
    fitted_on = f"{listing(list(films))} ({count(sum(lengths), 'volume')})"
    how = _films.procedure(components, max_region, feature_noun(space.kind))
    about = {
        "finding": f"Aligned {len(subjects)} subjects on {fitted_on}, in "
        f"{count(len(members), 'region')}.",
        "methods": f"Subjects were aligned on {fitted_on} by {how}.",
        "references": [_films.CHEN if components else _films.HAXBY],
    }
    return {"model": model, "regions": regions, "about": AsJson(about)}


def _apply_needs(size: DataSize = TYPICAL) -> Needs:
    gb = 0.1 + 6 * size.run_gb + 2 * _films.transform_gb(size)
    return Needs(gb, 0.05 + size.run_gb, small=size.run_gb < 0.005, disk_gb=size.run_gb)


@step(_ALIGNED, needs=_apply_needs)
def apply_transform(series: Series, subject: str, model: Path, space: Space) -> Outputs:
    """Z-score one subject's series and take it into the shared space.

    Features that the model leaves out become zero. A shared response model's components are laid
    out on the features again by the group's mean map, so that the result can be shown on a brain.

    Parameters
    ----------
    series
        A time x feature series.
    subject
        Whose it is; `Flow.each` sets this.
    model
        From `fit_alignment`, or the model.npz of ``natflow align`` or ``natflow affect``.
    space
        Where the features lie.

    Examples
    --------
    >>> model = flow.add(nodes.fit_alignment(), series=flow.runs.of("part1"))
    >>> aligned = flow.each(nodes.apply_transform(), series=flow.runs.of("part2"), model=model)
    """
    fitted = read_model(model)
    if subject not in fitted.transforms:
        raise InputError(f"{model}: has no transform for {subject}, whom it was not fitted on")
    columns, transform = locate_features(fitted, space), fitted.transforms[subject]
    scores = zscore(take_columns(series, columns))
    aligned = np.zeros(series.shape, np.float32)
    aligned[:, columns[columns >= 0]] = transform.apply(scores)[:, columns >= 0]
    components = transform.components(scores) if fitted.components else None
    return {"series": aligned, "components": components}
