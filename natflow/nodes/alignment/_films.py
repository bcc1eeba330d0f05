"""An alignment of subjects' files of some films: fitted a few regions at a time, then gathered.

Shapes: S subjects, T volumes of the joined films, F features, V features of a region.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Bounds
from natflow.interfaces._node import DataSize
from natflow.interfaces._outputs import create_array, output_path
from natflow.methods.alignment._hyperalignment import (
    Transform,
    fill_missing_films,
    fit_region,
    region_members,
    unpack_rotations,
    zscore,
)
from natflow.methods.alignment._shared_response import ITERATIONS, group_basis
from natflow.methods.spaces._averaging import varying
from natflow.report._findings import count
from natflow.spaces._model import LazyTransforms, Model, model_in
from natflow.spaces._model_file import MODEL_FILE, write_model
from natflow.spaces._space import Space

USUAL_REGION = 1000
RegionSize = Annotated[int, Bounds(2)]
# 0 stands for hyperalignment, which keeps every dimension.
Components = Annotated[int, Bounds(0)]
# By film and subject, the files of that subject's runs in order.
Films = dict[str, dict[str, list[Path]]]
MODEL_OUTPUT = "The template, the transforms and any classifiers (.npz); see `read_model`."
HAXBY = (
    "Haxby JV, et al. (2011). A common, high-dimensional model of the representational space in "
    "human ventral temporal cortex. Neuron 72:404-416."
)
CHEN = (
    "Chen P-H, Chen J, Yeshurun Y, Hasson U, Haxby JV, Ramadge PJ (2015). A reduced-dimension "
    "fMRI shared response model. Advances in Neural Information Processing Systems 28:460-468."
)


def alignment_minutes(size: DataSize, region: int = USUAL_REGION, components: int = 0) -> float:
    """Return the time on one core to align ``size.runs`` subjects' joined films."""
    if components:
        return size.gb * (0.2 + ITERATIONS * components / 1000)
    region = min(region, size.features)
    return 3 * size.runs * size.features * region * (size.volumes + 2 * region) / 4e11


def transform_gb(size: DataSize, region: int = USUAL_REGION, components: int = 0) -> float:
    """Return the size of one subject's transform."""
    return 4e-9 * size.features * min(size.features, components or region)


def region_gb(size: DataSize, region: int = USUAL_REGION, components: int = 0) -> float:
    """Return the memory that fitting one region takes."""
    one = DataSize(size.runs, size.volumes, min(region, size.features))
    return 0.1 + 1.5 * one.gb + (2 * size.runs + 10) * transform_gb(one, region, components)


def procedure(components: int, max_region: int, noun: str) -> str:
    """Return how subjects were aligned, for a methods text."""
    how = "the three-pass orthogonal Procrustes procedure of hyperalignment (Haxby et al., 2011)"
    if components:
        how = (
            f"a deterministic shared response model (Chen et al., 2015) with {components} "
            f"standardised components and {ITERATIONS} iterations"
        )
    most = count(max_region, noun)
    if noun == "parcel":
        return f"{how}, in sets of at most {most}"
    return (
        f"{how}, separately in each contiguous cluster; clusters of over {most} were cut into "
        "compact pieces"
    )


def space_regions(space: Space, selected: np.ndarray | None, max_region: int) -> np.ndarray:
    """Return each feature's region from 1, or 0 if it is not selected."""
    from natflow.methods.alignment._regions import alignment_regions

    chosen = np.ones(space.n_features, bool) if selected is None else selected > 0
    if not chosen.any():
        raise InputError("no feature is selected, so there is nothing to align")
    return alignment_regions(chosen, space.adjacency(), space.coordinates(), max_region)


def by_film(series: Sequence[Path], subjects: Sequence[str], films: Sequence[str] | None) -> Films:
    """Sort series by film and subject, both in the order of first appearance."""
    found: Films = {}
    for path, subject, film in zip(series, subjects, films or ["film"] * len(series), strict=True):
        found.setdefault(film, {}).setdefault(subject, []).append(path)
    return found


def film_lengths(films: Films) -> list[int]:
    """Return each film's number of volumes, which must be the same for everyone."""
    found = []
    for film, viewers in films.items():
        lengths = {s: sum(len(np.load(p, "r")) for p in paths) for s, paths in viewers.items()}
        shortest, longest = (pick(lengths, key=lengths.__getitem__) for pick in (min, max))
        if lengths[shortest] != lengths[longest]:
            raise InputError(
                f"{film!r} has {lengths[shortest]} volumes for {shortest}, but "
                f"{lengths[longest]} for {longest}; trim the runs to the same stretch"
            )
        found.append(lengths[shortest])
    return found


def refuse_flat_series(films: Films) -> None:
    """Refuse runs in which nothing varies."""
    problems = [
        f"{subject}: the run of {film!r} is flat or missing in every feature; remove its row"
        for film, viewers in films.items()
        for subject, paths in viewers.items()
        if not all(varying(np.load(path, "r")).any() for path in paths)
    ]
    if problems:
        raise InputError(problems)


def fit_regions(
    films: Films,
    subjects: Sequence[str],
    lengths: Sequence[int],
    regions: Sequence[np.ndarray],
    components: int,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Fit these regions on the films' first ``lengths`` volumes.

    Returns each subject's matrices end to end, in the file rotations.npy, and all else of the fit.
    """
    if components > sum(lengths):
        raise InputError(f"{components} components need as many volumes, not {sum(lengths)}")
    ends = np.cumsum([0, *(len(own) * min(len(own), components or len(own)) for own in regions)])
    packed = create_array("rotations", (len(subjects), int(ends[-1])))
    templates, bases = [np.empty((sum(lengths), 0), np.float32)], [np.empty(0, np.float32)]
    for members, first, last in zip(regions, ends, ends[1:], strict=False):
        matrices, template = fit_region(_joined(films, subjects, lengths, members), components)
        packed[:, first:last] = matrices.reshape(len(subjects), -1)
        templates.append(template)
        if components:
            bases.append(group_basis(matrices).ravel())
    packed.flush()
    about = {"subjects": subjects, "films": [*films], "lengths": lengths, "components": components}
    return packed, about | {"template": np.hstack(templates), "bases": np.concatenate(bases)}


def _joined(
    films: Films, subjects: Sequence[str], lengths: Sequence[int], members: np.ndarray
) -> np.ndarray:
    """Return a region's (S, T, V) z-scores over all films, with missing films filled in."""
    series = np.zeros((len(subjects), sum(lengths), len(members)), np.float32)
    seen = np.zeros(series.shape[:2], bool)
    for viewers, length, end in zip(films.values(), lengths, np.cumsum(lengths), strict=True):
        for subject, paths in viewers.items():
            place = subjects.index(subject), slice(end - length, end)
            runs = (zscore(np.load(path, "r")[:length].take(members, axis=1)) for path in paths)
            series[place], seen[place] = np.concatenate([*runs])[:length], True
    return fill_missing_films(series, seen)


def gather_model(
    space: Space,
    regions: np.ndarray,
    rotations: Sequence[Path],
    fits: Sequence[Mapping[str, Any]],
    preparation: Mapping[str, Any],
) -> Model:
    """Join what `fit_regions` gave for consecutive shares of the (F,) regions."""
    features, about = np.flatnonzero(regions), fits[0]
    regions, components = regions[features], int(about["components"])
    order = np.argsort(np.concatenate(region_members(regions)))
    template = np.hstack([fit["template"] for fit in fits])[:, order]
    films = np.split(template, np.cumsum(about["lengths"])[:-1])

    def unpacked(pieces: Iterable[np.ndarray]) -> tuple[np.ndarray, ...]:
        return unpack_rotations(np.concatenate([*pieces]), regions, components)

    bases = unpacked(fit["bases"] for fit in fits) if components else ()

    def fetch(subject: int) -> Transform:
        return Transform(regions, unpacked(np.load(p, "r")[subject] for p in rotations), bases)

    return model_in(
        space,
        features,
        regions=regions,
        template=dict(zip(map(str, about["films"]), films, strict=True)),
        transforms=LazyTransforms([*map(str, about["subjects"])], fetch),
        preparation=dict(preparation),
        components=components,
        bases=bases,
    )


def saved(model: Model) -> Path:
    """Write a model as the running step's output."""
    write_model(path := output_path(MODEL_FILE), model)
    return path
