"""Alignment as scikit-learn estimators.

Shapes: S subjects, T volumes, F features, C components.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from natflow.methods.alignment._defaults import USUAL_COMPONENTS
from natflow.methods.alignment._hyperalignment import (
    Transform,
    fit_region,
    fit_transform,
    region_members,
    subject_transforms,
    zscore,
)
from natflow.methods.alignment._segment_matching import segment_accuracy
from natflow.methods.series._axes import subject_series

_SEGMENT = 6


class _Alignment(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    regions: ArrayLike | None

    def _components(self, n_volumes: int, largest_region: int) -> int:
        return 0

    def fit(self, series: ArrayLike, y: Any = None) -> Self:
        """Fit each subject's way into the shared space.

        Parameters
        ----------
        series : (S, T, F) array, or list of (T, F) arrays
            Responses to one stimulus. Each feature is z-scored; missing values count as its mean.
        y
            Ignored.
        """
        series = subject_series(series)
        if len(series) < 2:
            raise ValueError("alignment needs at least two subjects")
        regions = self._numbered_regions(series.shape[2])
        every = region_members(regions)
        components = self._components(series.shape[1], max(map(len, every)))
        template, rotations = np.zeros(series.shape[1:], np.float32), []
        for members in every:
            scores = np.stack([zscore(own.take(members, axis=1)) for own in series])
            matrices, template[:, members] = fit_region(scores, components)
            rotations.append(matrices)
        self.transforms_ = subject_transforms(regions, rotations, components)
        self.template_, self.n_features_in_ = template, series.shape[2]
        return self

    def transform(self, series: ArrayLike) -> np.ndarray:
        """Z-score the same subjects' series of any stimulus, and return them in the shared space.

        Series that the alignment was fitted on agree afterwards even if they are noise, so measure
        synchrony or decode on other volumes.

        Parameters
        ----------
        series : (S, T, F) array, or list of (T, F) arrays
            In the order of the subjects in `fit`.
        """
        check_is_fitted(self)
        series = subject_series(series)
        if (len(series), series.shape[2]) != (len(self.transforms_), self.n_features_in_):
            raise ValueError(
                f"the alignment is of {len(self.transforms_)} subjects with {self.n_features_in_} "
                f"features, but these series have the shape {series.shape}"
            )
        pairs = zip(self.transforms_, map(zscore, series), strict=True)
        return np.stack([t.components(own) if t.bases else t.apply(own) for t, own in pairs])

    def score(self, series: ArrayLike, y: Any = None) -> float:
        """Return the share of six-volume segments that are matched to the others' mean.

        Parameters
        ----------
        series : (S, T, F) array, or list of (T, F) arrays
            Volumes that the alignment was not fitted on. Chance is 6 / T.
        y
            Ignored.
        """
        return float(np.nanmean(segment_accuracy([self.transform(series)], _SEGMENT)))

    def align(self, series: ArrayLike) -> Transform:
        """Return the transform of a new subject.

        Parameters
        ----------
        series : (T, F) array
            Their response to the stimulus that the alignment was fitted on.
        """
        check_is_fitted(self)
        if (series := np.asarray(series)).shape != self.template_.shape:
            raise ValueError(f"series needs the shape {self.template_.shape}, not {series.shape}")
        first = self.transforms_[0]
        return fit_transform(zscore(series), self.template_, first.regions, first.bases)

    def _numbered_regions(self, n_features: int) -> np.ndarray:
        labels = np.ones(n_features, int) if self.regions is None else np.asarray(self.regions)
        if labels.shape != (n_features,) or labels.dtype.kind not in "biu" or labels.max() < 1:
            raise ValueError(f"regions needs a whole number for each of {n_features} features")
        return np.where(labels > 0, np.searchsorted(np.unique(labels[labels > 0]), labels) + 1, 0)


class Hyperalignment(_Alignment):
    """Rotate each subject's features so that their responses agree (Haxby et al. 2011).

    `transform` returns (S, T, F) series.

    Parameters
    ----------
    regions : (F,) int array, optional
        Each feature's region, from 1; 0 leaves it out. Regions are aligned one by one, and the
        time grows with the cube of their size. By default all features are one region.

    Attributes
    ----------
    transforms_ : list of Transform
        One for each subject.
    template_ : (T, F) array
        The shared response.

    Examples
    --------
    >>> aligned = Hyperalignment().fit(first_film).transform(second_film)
    """

    def __init__(self, regions: ArrayLike | None = None) -> None:
        self.regions = regions


class SharedResponseModel(_Alignment):
    """Reduce each subject's features to a few series that all share (Chen et al. 2015).

    This is the deterministic model. `transform` returns (S, T, C) z-scored components, those of
    each region in turn.

    Parameters
    ----------
    components : int
        How many series are shared in each region; a smaller region keeps as many as it has.
    regions : (F,) int array, optional
        Each feature's region, from 1; 0 leaves it out. By default all features are one region.

    Attributes
    ----------
    transforms_ : list of Transform
        One for each subject. Its ``apply`` lays the components out on the features.
    template_ : (T, F) array
        The shared response, laid out on the features.

    Examples
    --------
    >>> model = SharedResponseModel(components=20).fit(first_film)
    >>> components, matched = model.transform(second_film), model.score(second_film)
    """

    def __init__(
        self, components: int = USUAL_COMPONENTS, regions: ArrayLike | None = None
    ) -> None:
        self.components = components
        self.regions = regions

    def _components(self, n_volumes: int, largest_region: int) -> int:
        most = min(n_volumes, largest_region)
        if not isinstance(self.components, int | np.integer) or not 1 <= self.components <= most:
            raise ValueError(
                f"components must be a whole number from 1 to {most}, not {self.components}: there "
                f"are {n_volumes} volumes, and {largest_region} features in the largest region"
            )
        return int(self.components)
