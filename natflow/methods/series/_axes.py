"""The order of a study's axes: subjects, time, features."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

# Fewer volumes than this are no film, so a shorter first axis is taken to be subjects.
_SHORTEST_FILM = 40
_ADVICE = "for BrainIAK's time x voxel x subject, pass numpy.moveaxis(series, -1, 0)"


def _runs_like_time(series: np.ndarray) -> bool:
    """Tell whether neighbours along the first axis are more alike than those further apart."""
    sample = np.nan_to_num(series[:400, :200, :20].astype(float))
    near = np.mean(np.diff(sample, axis=0) ** 2, axis=(1, 2))
    far = np.mean((sample[10:] - sample[:-10]) ** 2, axis=(1, 2))
    return bool(np.mean(near) < 0.8 * np.mean(far) and np.median(near) < 0.8 * np.median(far))


def subject_series(series: ArrayLike) -> np.ndarray:
    """Return series as an (S, T, F) array, minding those whose axes are in BrainIAK's order.

    An array with more subjects than features is refused if its first axis behaves like time, and
    otherwise gets a warning. A list of subjects' arrays is never in doubt.
    """
    is_listed = isinstance(series, list | tuple)
    if isinstance(series, list | tuple) and len(shapes := {np.shape(own) for own in series}) > 1:
        raise ValueError(f"the subjects' series need one shape, but have {sorted(shapes)[:4]}")
    array = np.asarray(series)
    if array.ndim != 3:
        raise ValueError(f"series must be subjects x volumes x features, not {array.shape}")
    n_subjects, _, n_features = array.shape
    if not is_listed and n_subjects >= _SHORTEST_FILM and 2 <= n_features < n_subjects:
        doubt = f"series must be subjects x volumes x features, and has the shape {array.shape}"
        if _runs_like_time(array):
            raise ValueError(f"{doubt}, whose first axis behaves like time; {_ADVICE}")
        warnings.warn(
            f"{doubt}: {_ADVICE}. If these are {n_subjects} subjects, pass list(series).",
            stacklevel=3,
        )
    return array
