"""Real series for nulls: Song's rest, and the drifts of Haxby's raw runs."""

from functools import cache

import nibabel as nib
import numpy as np

from natflow.methods.series._artefacts import drift_strength, profile_run, transient
from natflow.methods.series._cleaning import clean


@cache
def song(folder, condition):
    paths = sorted((folder / "song" / "series").glob(f"*_{condition}.npy"))
    return np.array([np.load(path) for path in paths], np.float32)


def _trends(n_volumes):
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, n_volumes), 2)


@cache
def _haxby_trends(folder):
    """Return each run's linear and quadratic trend at each voxel, in SDs of what is left."""
    mask = nib.load(folder / "haxby" / "mask.nii.gz").get_fdata() > 0
    runs = nib.load(folder / "haxby" / "bold.nii.gz").get_fdata()[mask].T.reshape(12, 121, -1)
    fits = np.linalg.pinv(_trends(121)) @ runs
    return fits[:, 1:] / (runs - _trends(121) @ fits).std(axis=1, keepdims=True)


def rest(folder, rng, people=12, volumes=150, parcels=100):
    series = song(folder, "rest")
    chosen = series[rng.choice(len(series), people, replace=False)]
    starts = rng.integers(20, series.shape[1] - volumes, people)
    columns = rng.choice(series.shape[2], parcels, replace=False)
    return np.array([s[a : a + volumes, columns] for s, a in zip(chosen, starts, strict=True)])


def drifts(folder, rng, shape):
    trends = _haxby_trends(folder)
    voxels = rng.choice(trends.shape[2], shape[2], replace=False)
    return np.float32(_trends(shape[1])[:, 1:] @ trends[: shape[0], :, voxels])


def fading(n_volumes, size=3.0):
    return np.float32(size * np.exp(-np.arange(n_volumes) / 2))[:, None]


def settled(series):
    """Return short runs without the drift and the transient that a workflow would find."""
    profiles = [profile_run(run) for run in series]
    order, blanked = 2 * bool(drift_strength(profiles)), transient(profiles)[0]
    return np.array([clean(run, detrend=order, blanked=blanked) for run in series])
