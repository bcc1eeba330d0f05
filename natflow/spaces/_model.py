"""A fitted shared space with its classifiers, and its use on new subjects.

Shapes: T volumes, F features of the study, K features of the model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from natflow._errors import InputError
from natflow.methods.alignment._hyperalignment import Transform, fit_transform, zscore
from natflow.methods.decoding._affect_classifier import Classifier
from natflow.spaces._space import Space

# A new study's own mask may differ a little at the edge of the brain.
_MAX_MISSING_SHARE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What ``natflow align`` and ``natflow affect`` save, as `read_model` gives it.

    Attributes
    ----------
    grid : str
        Describes the voxels, mesh or parcels that the model was fitted on.
    n_features : int
        F, the columns of that study's series: the voxels of its mask, in C order.
    features : (K,) int array
        Which of those columns the model uses, ascending.
    places : (K,) str array
        Where they lie: "x,y,z" in mm, a vertex's number, or a parcel's name.
    regions : (K,) int array
        The region, from 1, within which each was aligned.
    template : dict of (T, K) arrays
        The shared response to each film.
    transforms : mapping of Transform
        By subject.
    classifiers : dict of Classifier
        By label; empty after ``natflow align``.
    levels : dict
        The names of each label's low and high class.
    trained_on : tuple of str
        The films, if any, whose labelled stretches trained the classifiers.
    preparation : dict
        The settings that the series were prepared with.
    components : int
        The components in each region of a shared response model; 0 after hyperalignment.
    bases : tuple of arrays
        In a shared response model, each region's features x components map of the group.
    """

    grid: str
    n_features: int
    features: np.ndarray = field(repr=False)
    places: np.ndarray = field(repr=False)
    regions: np.ndarray = field(repr=False)
    template: Mapping[str, np.ndarray] = field(repr=False)
    transforms: Mapping[str, Transform] = field(repr=False)
    classifiers: Mapping[str, Classifier] = field(default_factory=dict, repr=False)
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    trained_on: tuple[str, ...] = ()
    preparation: Mapping[str, Any] = field(default_factory=dict)
    components: int = 0
    bases: tuple[np.ndarray, ...] = field(default=(), repr=False)

    def align(self, films: Mapping[str, ArrayLike], *, one_run: bool = False) -> Transform:
        """Fit a new subject's transform to their (T, F) series of one or more of the films.

        Each series is z-scored. If they were cut from ``one_run``, they are z-scored together,
        which keeps the differences between the films' means.
        """
        if not films or set(films) - set(self.template):
            raise InputError(
                f"give a series for one or more of the model's films ({', '.join(self.template)}), "
                f"not for {', '.join(films) or 'none'}"
            )
        series = [self._columns(own) for own in films.values()]
        for name, own in zip(films, series, strict=True):
            if len(own) != len(self.template[name]):
                raise InputError(
                    f"the series of {name!r} has {len(own)} volumes, but the model's film has "
                    f"{len(self.template[name])}"
                )
        template = np.concatenate([self.template[name] for name in films])
        scores = zscore(np.vstack(series)) if one_run else np.vstack([*map(zscore, series)])
        return fit_transform(scores, template, self.regions, self.bases)

    def project(self, series: ArrayLike, transform: Transform) -> np.ndarray:
        """Z-score a whole (T, F) run and return it in the shared space, as (T, K)."""
        return transform.apply(zscore(self._columns(series)))

    def decode(self, series: ArrayLike, transform: Transform) -> dict[str, np.ndarray]:
        """Return, by label, the (T,) probability of the high class in each volume of a run."""
        if not self.classifiers:
            raise InputError("this model has no classifiers; natflow affect saves one that does")
        aligned = self.project(series, transform)
        return {label: fitted.probability(aligned) for label, fitted in self.classifiers.items()}

    def _columns(self, series: ArrayLike) -> np.ndarray:
        series = np.asanyarray(series)
        if series.ndim != 2 or series.shape[1] not in (self.n_features, len(self.features)):
            raise InputError(
                f"a series of shape {series.shape} does not fit the model: it needs a row per "
                f"volume, and the study's {self.n_features} features or its own "
                f"{len(self.features)} as columns"
            )
        return series[:, self.features] if series.shape[1] == self.n_features else series


class LazyTransforms(Mapping[str, Transform]):
    """Transforms that are fetched one at a time, since a whole brain's fill the memory."""

    def __init__(self, subjects: Sequence[str], fetch: Callable[[int], Transform]) -> None:
        self._index = {subject: number for number, subject in enumerate(subjects)}
        self._fetch = fetch

    def __getitem__(self, subject: str) -> Transform:
        return self._fetch(self._index[subject])

    def __iter__(self) -> Any:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


def model_in(space: Space, features: np.ndarray, **fitted: Any) -> Model:
    """Return a model that was fitted on these features of a space."""
    where = {"grid": describe_grid(space), "places": feature_places(space)[features]}
    return Model(n_features=space.n_features, features=features, **where, **fitted)


def describe_grid(space: Space) -> str:
    """Return what two spaces must have in common for their features to be compared."""
    if space.kind == "parcels":
        return f"{space.n_columns or space.n_features} parcels"
    if space.kind == "surface":
        return f"a mesh of {space.counts.left} + {space.counts.right} vertices"
    return "voxels of " + " x ".join(f"{mm:.3g}" for mm in sorted(space.grid.voxel_mm)) + " mm"


def feature_places(space: Space) -> np.ndarray:
    """Return a text for each feature that does not depend on the mask or the file's layout."""
    places = [*space.names, *map(str, space.vertices)]
    if space.mask.any():
        points = space.voxels @ space.grid.affine[:3, :3].T + space.grid.affine[:3, 3]
        # The small offset keeps centres such as 1.25 mm clear of the rounding's border.
        rounded = np.round(points + 0.003, 1) + 0.0
        places += [f"{x:.1f},{y:.1f},{z:.1f}" for x, y, z in rounded.tolist()]
    return np.array(places)


def locate_features(model: Model, space: Space) -> np.ndarray:
    """Return the (K,) column of each of the model's features in a new space; -1 if absent."""
    if (grid := describe_grid(space)) != model.grid:
        raise InputError(
            f"the model was fitted on {model.grid}, but these runs have {grid}; prepare them as "
            "the model's study was"
        )
    column = {place: index for index, place in enumerate(feature_places(space).tolist())}
    columns = np.array([column.get(place, -1) for place in model.places.tolist()])
    if (missing := columns < 0).mean() > _MAX_MISSING_SHARE:
        raise InputError(
            f"the model uses {len(columns):,} features, but these runs lack {missing.sum():,} of "
            f"them, such as {model.places[missing][0]}; use the grid and mask of the model's study"
        )
    return columns


def take_columns(series: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return these columns of a (T, F) series; a column of -1 is all zero."""
    taken = np.asarray(series[:, np.maximum(columns, 0)])
    taken[:, columns < 0] = 0
    return taken
